"""Checks what a caller passes from Python, so that a slip is named at once, and briefly."""

import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from simhub.base.errors import InputError

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 80, 60


def brief(value: object) -> str:
    """Like `repr`, but on one short line, however large the value."""
    text = _BRIEF.repr(value)
    if len(text) <= 120 and "\n" not in text:
        return text
    return f"{'an' if (name := type(value).__name__)[0] in 'aeiouAEIOU' else 'a'} {name}"


def require(value: object, kind: Any, expected: str, place: str, fix: str | None = None) -> None:
    """`kind` is what `isinstance` takes, and `expected` says it in words."""
    if not isinstance(value, kind):
        raise InputError(f"expected {expected}, not {brief(value)}", place, fix)


def as_path(value: Any, place: str, expected: str = "a path", fix: str | None = None) -> Path:
    require(value, str | os.PathLike, expected, place, fix)
    return Path(value)


def as_items(value: Any, expected: str, place: str) -> list[Any]:
    """Any collection will do, but for text, which would be taken letter by letter."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"expected {expected}, not {brief(value)}", place)
    return list(value)


def as_table(value: Any, expected: str, place: str, fix: str | None = None) -> dict[Any, Any]:
    """A dictionary, or anything else with `items`, such as a Series."""
    if not callable(getattr(value, "items", None)):
        require(value, Mapping, expected, place, fix)
    return dict(value.items())
