"""Writes files whole or not at all, and never into a folder that has taken another's name."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from simhub.base.errors import SimhubError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_pinned: ContextVar[tuple[tuple[Path, os.stat_result], ...]] = ContextVar("pinned folders", default=())


@contextmanager
def pinned(folder: Path) -> Iterator[None]:
    """Within this, writing under `folder` fails once that name no longer leads to the folder that has it now."""
    descriptor = None
    with suppress(OSError):  # Windows opens no folders
        descriptor = os.open(folder, os.O_RDONLY)  # so that a new folder cannot be given its number
    try:
        token = _pinned.set((*_pinned.get(), (folder, folder.stat())))
    except OSError:
        raise _moved(folder) from None
    try:
        yield
    finally:
        _pinned.reset(token)
        if descriptor is not None:
            os.close(descriptor)


def require_unmoved(path: Path) -> None:
    for folder, was in _pinned.get():
        if path.is_relative_to(folder):
            with suppress(OSError):
                if os.path.samestat(was, folder.stat()):
                    continue
            raise _moved(folder)


def _moved(folder: Path) -> SimhubError:
    fix = "What was done is in that folder. Give its new name to the same command, which goes on from there."
    return SimhubError("the folder was moved or removed while simhub was writing to it", str(folder), fix)


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A hidden path to write to, which takes the name `path` once the block has ended well."""
    partial = partial_path(path)
    try:
        require_unmoved(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            _sync(partial, os.O_RDWR)
            require_unmoved(path)  # after a still later move, there is no `partial` here to rename
            os.replace(partial, path)
            with suppress(OSError):  # not every system can sync a folder
                _sync(path.parent, os.O_RDONLY)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        require_unmoved(path)
        raise write_failure(error, path) from None


def _sync(path: Path, flags: int) -> None:
    """Without this a power cut can leave a file that has its new name and no content."""
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def write_failure(error: OSError, path: Path | None) -> SimhubError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    full = error.errno in NO_ROOM
    fix = "Make room on the disk and run the same command again. What is done is kept." if full else None
    return SimhubError(f"cannot write: {reason}", None if path is None else str(path), fix)


def write_bytes(path: Path, content: bytes) -> None:
    """A file that holds this already is left alone."""
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with writing(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())
