"""Compiles hot loops with numba, and keeps the machine code on disk."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from simhub.base.reporter import current_reporter

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel would otherwise inherit `_nrt` from whichever caller compiled it first.
_DEFAULTS: dict[str, Any] = {"_nrt": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, with arithmetic in the order written."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so counts no references to the arrays that it is passed."""
    return _compile(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Compile with sums and minima reordered for speed. The function must never meet a NaN."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan", "contract"})


class _Compiling(event.Listener):
    """Adds up the time under the compiler's lock, on the same clock as the time that it is taken from."""

    seconds, _depth, _since = 0.0, 0, 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since = time.monotonic()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.monotonic() - self._since


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def working_clock() -> float:
    """Seconds that stand still while code compiles, so that a first run gets as far as later ones."""
    return time.monotonic() - _compiling.seconds


class _RepairingCache(FunctionCache):
    """A power cut can empty a file, and two processes can file different kernels under one name."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
            intact = found is None or tuple(found.signature.args) == tuple(sig)
        except Exception:
            found, intact = None, False
        if not intact:
            self.flush()
        if found is None or not intact:
            current_reporter().compiling()
        return found if intact else None


def _compile(function: Function, **options: Any) -> Function:
    root = _cache_root()
    config: Any = numba.config
    previous = config.CACHE_DIR
    if root is not None:
        config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        njit: Any = numba.njit
        compiled = njit(error_model="numpy", nogil=True, **(_DEFAULTS | options))(function)
        if root is not None and is_jitted(compiled):
            cast(Any, compiled)._cache = _RepairingCache(function)
        return cast(Function, compiled)
    finally:
        config.CACHE_DIR = previous


@cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module, of the modules whose kernels and named tuples it imports, and of its constants.

    numba watches only a kernel's own file, so it would keep stale code after an edit to anything that it uses.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    used = set()
    for name, value in sorted(vars(module).items()):
        if is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple)):
            used.add(value.__module__)
        elif name.isupper() and _is_plain(value):
            digest.update(f"{name}={value!r}".encode())
    for name in sorted(used - {module_name}):
        if name.startswith("simhub."):
            digest.update(_fingerprint(name).encode())
    return digest.hexdigest()[:12]


def _is_plain(value: object) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, Number)


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written: numba's own setting, the install, then the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(__file__).parent / "__pycache__" / "kernels", Path(user_cache) / "simhub"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen) / "simhub")
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
