"""Keeps simhub out of folders that hold other people's files, and two processes out of one folder."""

import hashlib
import json
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simhub.base.atomic import partial_path, pinned, write_bytes, write_failure, write_text
from simhub.base.errors import InputError
from simhub.base.reporter import Reporter

# What file managers drop into any folder that they show.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# The hashes of the files written to a folder, so that a second run replaces those and nothing else.
RECORD = ".simhub-designs"
LOCK = ".simhub-lock"


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder", str(folder), "Name a new or empty folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to", str(folder), "Name another folder.")


def require_free(folder: Path, ours: Collection[str] = ()) -> None:
    """Refuse a folder that cannot be made or written, or that holds files besides `ours`. Writes nothing."""
    require_writable(folder)
    held = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())
    for name in held:
        if name not in ours and Path(name).name not in _LITTER:
            raise InputError(
                f"the folder holds files that this command did not write, such as {name}",
                str(folder),
                "Nothing was changed. Name a new or empty folder.",
            )


class OwnFiles:
    """Refuses a folder with files, besides `others`, that simhub did not write or that were edited since."""

    def __init__(self, folder: Path, others: Collection[str] = (), run: str | None = None) -> None:
        """`run` names a run folder within, which its own manifest guards."""
        self._folder = folder
        if run:
            others = [*others, *(path.relative_to(folder).as_posix() for path in (folder / run).rglob("*"))]
        try:
            self._record = dict(json.loads((folder / RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            self._record = {}
        self._leftovers = [partial_path(Path(name)).as_posix() for name in (RECORD, *self._record)]
        require_free(folder, {RECORD, LOCK, *self._record, *self._leftovers, *others})
        for name in self._record:
            self._require_unedited(name)

    def remove_leftovers(self) -> None:
        """The halves of files that a killed attempt was writing."""
        for path in list(self._folder.rglob(".*.partial")):
            if path.relative_to(self._folder).as_posix() in self._leftovers:
                path.unlink()

    @classmethod
    def around(cls, path: Path, folder: Path | None, run: str | None = None) -> "OwnFiles | None":
        """For one more file after a job has ended: its output folder's, if `path` lies in that."""
        inside = folder is not None and path.parent.resolve().is_relative_to(folder.resolve())
        return cls(folder, run=run) if folder and inside else None

    def within(self, path: Path) -> Path | None:
        """The path as `write` takes it, or None if it is outside the folder."""
        inner, outer = path.parent.resolve() / path.name, self._folder.resolve()
        return self._folder / inner.relative_to(outer) if inner.is_relative_to(outer) else None

    def _require_unedited(self, name: str) -> None:
        path = self._folder / name
        if path.is_file() and _digest(path.read_bytes()) not in str(self._record.get(name, "")).split():
            fix = "Nothing was changed. Move it away, or name another folder."
            raise InputError("this file was edited after simhub wrote it", str(path), fix)

    def write(self, path: Path, content: str | bytes) -> None:
        """The record comes first, so that no file of ours is ever unrecorded."""
        data = content.encode() if isinstance(content, str) else content
        earlier = self._record.get(name := path.relative_to(self._folder).as_posix(), "")
        self._record[name] = " ".join(dict.fromkeys([*str(earlier).split(), _digest(data)]))
        self._require_unedited(name)  # while the job was at work
        write_text(self._folder / RECORD, json.dumps(self._record))
        write_bytes(path, data)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def locked(folder: Path, reporter: Reporter) -> Iterator[None]:
    """The system drops the lock when its holder dies, so a file that is left behind blocks nobody.

    A folder that is made here and stays empty is removed again. One that is moved stops the writing.
    """
    path, made = folder / LOCK, not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, reporter)
    except OSError as error:
        raise write_failure(error, path) from None
    try:
        with pinned(folder):
            yield
    finally:
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):  # or it is the lock of a newer folder
                path.unlink()
        os.close(descriptor)
        if made:
            with suppress(OSError):
                folder.rmdir()


def _acquire(path: Path, reporter: Reporter) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            fix = "Wait for it, stop it, or name another folder."
            raise InputError(
                "another simhub process is running in this folder", str(path.parent), fix
            ) from None
        except OSError:
            reporter.warn(f"The disk of {path.parent} has no file locks. Start no second run in that folder.")
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
