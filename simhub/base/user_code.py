"""A function of the user's own: found when it is allowed, sent to workers by value, and explained when it fails."""

import inspect
import io
import linecache
import marshal
import pickle
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import import_module, invalidate_caches
from importlib.util import decode_source
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any

from simhub.base.errors import CodeError, InputError, suggest
from simhub.base.fingerprint import Fingerprint, is_own

ALLOW = (
    "If you trust that code, add --allow-code. From Python, give Study.load, run or replay allow_code=True."
)


def call_text(call: object) -> str:
    """How a `call` is shown and stored: "cascade.py:cascade", or "<function cascade>" for a function itself."""
    return call if isinstance(call, str) else f"<function {called_name(call)}>"


def called_name(call: object) -> str:
    if isinstance(call, str):
        return call.rpartition(":")[2]
    inner = getattr(call, "func", call)  # of a partial
    return str(getattr(inner, "__name__", type(inner).__name__))


def file_of(call: object) -> str | None:
    """The file that a call names, unless it names a module."""
    home = call.rpartition(":")[0] if isinstance(call, str) else ""
    return home if home.lower().endswith(".py") else None


def refusal(text: str, place: str | None) -> InputError:
    return InputError(f"this would run the Python code {text!r}", place, ALLOW)


def failure(error: BaseException, doing: str, place: str | None) -> CodeError:
    """With the traceback from where it enters the user's code. An error of ours ends where it leaves that."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [at for at, frame in enumerate(frames) if is_own(frame.filename)]
    ours = isinstance(error, InputError)
    shown = frames[own[0] : own[-1] + 1 if ours else None] if own else []
    lines = ["Traceback (most recent call last):\n", *traceback.format_list(shown)] if shown else []
    if isinstance(error, InputError):
        return CodeError(str(error), place, "".join(lines).rstrip())
    text = "".join([*lines, *traceback.format_exception_only(error)]).rstrip()
    return CodeError(f"{doing} raised {type(error).__name__}", place, text)


class Code:
    """What a `call` names. Nothing is imported until `function` is asked for, and then only if it is `allowed`.

    A call that names a file comes with its `path`, and the `source` that was read there.
    """

    def __init__(
        self, call: Any, place: str, allowed: bool, path: Path | None = None, source: bytes = b""
    ) -> None:
        self.text, self.place = call_text(call), place
        self._allowed, self._path, self._source = allowed, path, source
        self._function: Callable[..., Any] | None = None if isinstance(call, str) else call
        self._sent: bytes | None = None
        self._files: set[str] = set()  # those that loading it imported

    @classmethod
    def stored(cls, text: str, files: Mapping[str, str], place: str) -> "Code":
        """Loads a call from the `files` that a run kept of it."""
        if (name := file_of(text)) is None:
            return cls(text, place, True)
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary).resolve()
            for own, content in files.items():
                if (path := (folder / own).resolve()).is_relative_to(folder):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_text(content, encoding="utf-8")
            name = PurePath(name).name
            code = cls(text, place, True, folder / name, files.get(name, "").encode())
            code._function = code._load()
        return code

    @property
    def function(self) -> Callable[..., Any]:
        if self._function is None:
            self._function = self._load()
        return self._function

    @property
    def digest(self) -> str:
        """It is worked out anew each time, as a notebook may have redefined what the function uses."""
        return Fingerprint(self.function).digest

    def files(self) -> dict[str, str]:
        """The text of the file that it names and of those that it imports from beside it, by relative path."""
        if self._path is None:
            return {}
        paths = sorted(map(Path, Fingerprint(self.function).files | self._files))
        return {
            path.relative_to(self._path.parent).as_posix(): "".join(linecache.getlines(str(path)))
            for path in paths
            if path.is_relative_to(self._path.parent)
        }

    def require_arguments(self, first: str, arguments: Mapping[str, Any]) -> None:
        """Refuse keys that the function does not take after the argument `first`, or needs and lacks."""
        function = self.function
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # a compiled function may not tell
            return
        try:
            signature.bind(None, **arguments)
        except TypeError as error:
            name, taken = called_name(function), list(signature.parameters)[1:]
            unknown = [key for key in arguments if key not in taken]
            fix = suggest(unknown[0], taken, "It takes") if unknown else ""
            call = ", ".join([first, *(f"{key}=..." for key in arguments)])
            raise InputError(f"{name}({call}) cannot be called: {error}", self.place, fix) from None

    def __getstate__(self) -> dict[str, Any]:
        """A worker has none of the user's files, so it is sent the function, with the source for tracebacks."""
        if self._function is None and (self._sent or not self._allowed):
            return vars(self)
        found = Fingerprint(self.function)
        sources = {file: linecache.getlines(file) for file in found.files}
        try:
            sent = _by_value((self.function, sources), found.modules)
        except Exception as error:
            fix = "Make that object inside the function, or use one worker."
            raise InputError(f"{self.text} cannot be sent to a worker: {error}", self.place, fix) from None
        return vars(self) | {"_function": None, "_sent": sent, "_source": b""}

    def _load(self) -> Callable[..., Any]:
        if self._sent is None and not self._allowed:
            raise refusal(self.text, self.place)
        home, _, name = self.text.rpartition(":")
        try:
            if self._sent is not None:
                function, sources = pickle.loads(self._sent)
                for file, lines in sources.items():
                    _keep_source(file, lines)
                return function
            module = import_module(home) if self._path is None else self._run_file(self._path)
        except (Exception, SystemExit) as error:
            if (
                isinstance(error, ModuleNotFoundError)
                and not self._path
                and home.startswith(error.name or ":")
            ):
                fix = f'For a file beside the study, write "{home}.py:{name}".'
                raise InputError(f"there is no module {home!r}", self.place, fix) from None
            raise failure(error, f"loading {self.text}", self.place) from error
        if not callable(found := getattr(module, name, None)):
            functions = [key for key, one in vars(module).items() if inspect.isfunction(one)]
            raise InputError(
                f"{home} has no function {name!r}", self.place, suggest(name, functions, "It has")
            )
        return found

    def _run_file(self, path: Path) -> ModuleType:
        module = ModuleType(f"_study_{path.stem}")
        module.__file__ = str(path)
        _keep_source(str(path), decode_source(self._source).splitlines(keepends=True))
        with _beside(path.parent, module, self._files):
            exec(compile(self._source, str(path), "exec", dont_inherit=True), vars(module))
        return module


def _by_value(content: object, modules: set[str]) -> bytes:
    """A pickle that needs none of these `modules` to be importable."""
    import cloudpickle

    class Pickler(cloudpickle.CloudPickler):
        """Keeps the file's name in compiled code, which cloudpickle's own way loses."""

        def reducer_override(self, part: object) -> Any:
            if isinstance(part, CodeType):
                return marshal.loads, (marshal.dumps(part),)
            return super().reducer_override(part)

    names = modules - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in filter(None, map(sys.modules.get, names)):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(file := io.BytesIO()).dump(content)
    return file.getvalue()


def _keep_source(file: str, lines: list[str]) -> None:
    """An entry without a time is never checked against the disk."""
    linecache.cache[file] = sum(map(len, lines)), None, lines, file


@contextmanager
def _beside(folder: Path, module: ModuleType, files: set[str]) -> Iterator[None]:
    """Lets a file import its neighbours, and then forgets them, so that no later study is given stale ones."""
    known, writing = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writing
        for name in set(sys.modules) - known:
            file = getattr(sys.modules[name], "__file__", None)
            if file and is_own(file) and Path(file).is_relative_to(folder):
                del sys.modules[name]
                files.add(file)
                if name != module.__name__ and file.endswith(".py"):
                    _keep_source(file, decode_source(Path(file).read_bytes()).splitlines(keepends=True))
