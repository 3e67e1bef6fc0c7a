"""Opens the files that a study names, and remembers what they held."""

import codecs
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from simhub.core.errors import InputError, suggest

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass
class Inputs:
    """A study's files. `hashes` has the SHA-256 of each one read, under the name that the study gives it."""

    folder: Path = Path()
    hashes: dict[str, str] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def read_bytes(self, name: str, place: str | None) -> bytes:
        data = read_bytes(self.path(name), place)
        self.hashes[name] = hashlib.sha256(data).hexdigest()
        return data

    def read_text(self, name: str, place: str | None) -> str:
        return decode(self.read_bytes(name, place), name)


def read_bytes(path: Path, place: str | None = None) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        fix = "Paths in a study are relative to the study file." if place else "Check the path."
        raise InputError(f"there is no file {path}", place, hint if hint.endswith("?") else fix) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}", place) from None


def decode(data: bytes, name: str) -> str:
    """UTF-8, or whatever a byte-order mark declares, with every line ended by a line feed."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError("the text is not UTF-8", f"{name}, line {line}", "Save it as UTF-8.") from None
