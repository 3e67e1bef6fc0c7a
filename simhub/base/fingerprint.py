"""Tells whether a user's function, or anything of the user's that it reaches, has changed."""

import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from functools import cache, partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

# Lists, sets and dictionaries that were empty when first seen. A function fills these itself, as a log or a cache.
_scratch: dict[int, object] = {}


@cache
def is_own(file: str | None) -> bool:
    """Whether a source file is the user's, and so neither installed nor part of Python or of simhub."""
    if file is None or file.startswith("<frozen"):
        return False
    installed = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders = [
        *installed,
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]
    return not any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)


class Fingerprint:
    """Follows a function through the helpers, classes and values that it names.

    It takes the compiled code, which is what runs whatever has since become of its file.
    """

    def __init__(self, function: object) -> None:
        self.files: set[str] = set()  # of the user's own code
        self.modules: set[str] = set()
        self._hash, self._seen = hashlib.sha256(), dict[int, object]()
        self._follow(function, first=True)
        self.digest = self._hash.hexdigest()[:16]

    def _follow(self, value: Any, first: bool = False) -> None:
        if value is None or isinstance(value, Number | str | bytes | range | PurePath | Enum):
            self._hash.update(f"{value!r},".encode(errors="backslashreplace"))
        elif isinstance(value, tuple | frozenset | CodeType) or id(value) not in self._seen:
            self._seen[id(value)] = value
            self._hash.update(f"{type(value).__name__}(".encode())
            for part in self._parts(value, first):
                self._follow(part)
            self._hash.update(b")")

    def _parts(self, value: Any, first: bool) -> Iterator[Any]:
        if isinstance(value, list | set | dict) and not value:
            _scratch[id(value)] = value
        if id(value) in _scratch:
            return
        if isinstance(value, FunctionType):
            yield from self._function(value, first)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, ModuleType | type):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if self._owns(value if isinstance(value, ModuleType) else sys.modules.get(name), name):
                yield {key: own for key, own in vars(value).items() if _matters(key, own)} or None
                yield getattr(value, "__bases__", None)
            else:
                yield value.__name__
        elif isinstance(value, Mapping):
            yield from (part for item in value.items() for part in item)
        elif isinstance(value, list | tuple | set | frozenset):
            yield from value if isinstance(value, list | tuple) else sorted(value, key=repr)
        elif isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, MethodType | property):
            yield (
                (value.fget, value.fset) if isinstance(value, property) else (value.__func__, value.__self__)
            )
        else:
            yield from self._instance(value)

    def _function(self, function: FunctionType, first: bool) -> Iterator[Any]:
        code = function.__code__
        if own := is_own(code.co_filename):
            self.files.add(code.co_filename)
            self.modules.add(function.__module__)
        yield function.__qualname__
        if own or first:
            yield from (code, function.__defaults__, function.__kwdefaults__)
            yield [
                (name, function.__globals__[name]) for name in _names(code) if name in function.__globals__
            ]
        for cell in function.__closure__ or ():
            try:
                held = cell.cell_contents
            except ValueError:  # it is yet to be assigned
                continue
            if own or first or callable(held):
                yield held

    def _instance(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if hasattr(value, "__wrapped__"):
            yield value.__wrapped__
        elif hasattr(kind, "to_csv"):
            yield value.to_csv()
        elif hasattr(kind, "tobytes") and hasattr(kind, "dtype"):
            yield (
                value.tolist()
                if value.dtype.hasobject
                else (value.shape, hashlib.sha256(value.tobytes()).digest())
            )
        elif self._owns(sys.modules.get(kind.__module__), kind.__module__):
            yield from (kind, getattr(value, "__dict__", None))
        elif is_dataclass(value):
            yield [getattr(value, name) for name in value.__dataclass_fields__]
        elif isinstance(value, SimpleNamespace):
            yield vars(value)

    def _owns(self, module: ModuleType | None, name: str) -> bool:
        """A module that cannot be found again was loaded from beside a study."""
        file = getattr(module, "__file__", None)
        own = module is None or name == "__main__" or is_own(file)
        if own:
            self.modules.add(name)
            self.files.update(filter(None, [file]))
        return own


def _matters(name: str, value: object) -> bool:
    return not name.startswith("__") or isinstance(value, FunctionType)


def _names(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))
    return sorted({*code.co_names, *inner})
