"""Keeps users' text harmless where it is shown."""

import unicodedata

_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey and not show."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    return (
        unicodedata.category(letter) in {"Cc", "Cs", "Zl", "Zp"}
        or unicodedata.bidirectional(letter) in _DIRECTION_CONTROLS
    )


def count_of(count: int, noun: str) -> str:
    """'1 hub', '1,200 sites'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
