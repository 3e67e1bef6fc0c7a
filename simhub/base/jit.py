"""Compiles hot loops with numba, and keeps the machine code on disk."""

import gc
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
from numba.core import event, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

from simhub.base.reporter import current_reporter

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
# A kernel would otherwise inherit `_nrt` and `fastmath` from whichever caller compiled it first.
_DEFAULTS: dict[str, Any] = {"_nrt": True, "fastmath": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, with arithmetic in the order written."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so counts no references to the arrays that it is passed."""
    return _compile(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A lean kernel that is compiled into its callers, where a call would copy more arguments than it does work."""
    return _compile(function, _nrt=False, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """Compile with sums and minima reordered for speed. The function must never meet a NaN."""
    return _compile(function, fastmath={"reassoc", "nsz", "nnan", "contract"})


class _Compiling(event.Listener):
    """Adds up the time under the compiler's lock, on the same clock as the time that it is taken from.

    The garbage collector rests meanwhile, as it would go through the compiler's many objects again and again.
    """

    seconds, _depth, _since, _collecting = 0.0, 0, 0.0, False

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since, self._collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.monotonic() - self._since
            if self._collecting:
                gc.enable()


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def working_clock() -> float:
    """Seconds that stand still while code compiles, so that a first run gets as far as later ones."""
    return time.monotonic() - _compiling.seconds


class _RepairingCache(FunctionCache):
    """A power cut can empty a file, and two processes can file different kernels under one name."""

    def __init__(self, function: Any, folder: Path) -> None:
        previous, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            _CONFIG.CACHE_DIR = previous
        # The folder is named for the source's content, so where the file lies and when it was saved do not count.
        self._cache_file = IndexDataCacheFile(str(folder), self._impl.filename_base, source_stamp=0)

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


class _Cached(CPUDispatcher):
    """Opens its cache on first use, as most kernels are never used in any one run."""

    folder: Path | None = None

    def compile(self, sig: Any) -> Any:
        if self.folder is not None:
            self._cache, self.folder = _RepairingCache(self.py_func, self.folder), None
        return super().compile(sig)


class _Called(_Cached):
    """A kernel as other kernels call it. It needs no wrapper for Python, which takes long to compile for a tuple."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant argument would otherwise make a new signature, to be compiled all over again."""
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class _Kernel(_Cached):
    """A kernel as Python calls it. In compiled code it stands for `called`."""

    called: _Called

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.called)


def _compile(function: Function, **options: Any) -> Function:
    if _CONFIG.DISABLE_JIT:
        return function
    options = {"nopython": True, "error_model": "numpy", "nogil": True} | _DEFAULTS | options
    compiled: Any = _Kernel(function, {}, options)
    compiled.called = _Called(function, {}, options | {"no_cpython_wrapper": True})
    if (root := _cache_root()) is not None:
        folder = root / _fingerprint(function.__module__)
        compiled.folder, compiled.called.folder = folder / "entry", folder / "called"
    return cast(Function, compiled)


@cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module, of the modules whose kernels and named tuples it imports, and of its constants.

    numba watches only a kernel's own file, so it would keep stale code after an edit to anything that it uses.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    digest.update(Path(__file__).read_bytes())  # which holds the options that it is compiled with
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
