"""How a long job tells its caller what is going on."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from simhub.base.errors import SimhubWarning


class Reporter:
    """Silent but for warnings. The command line has one that draws progress bars."""

    def warn(self, message: str) -> None:
        warnings.warn(message, SimhubWarning, stacklevel=2)

    def note(self, message: str) -> None:
        """Something worth knowing that is no fault."""

    def begin(self, task: str, total: int) -> None:
        """A stage with `total` steps has started."""

    def advance(self, steps: int) -> None:
        """That many more steps of the stage are done."""


GapWatcher = Callable[[float, float], None]
_watcher: ContextVar[GapWatcher | None] = ContextVar("gap watcher", default=None)


@contextmanager
def watching_gap(watcher: GapWatcher) -> Iterator[None]:
    """Within this, searches in this thread pass on their best cost and their bound. Either may be infinite."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_gap(cost: float, bound: float) -> None:
    if watcher := _watcher.get():
        watcher(cost, bound)


_listeners: list[Callable[[str], None]] = []


def listen_once(listener: Callable[[str], None]) -> None:
    _listeners[:] = [listener]


def compiling() -> None:
    while _listeners:
        _listeners.pop()("Compiling, which can take a minute. Later runs reuse the result.")
