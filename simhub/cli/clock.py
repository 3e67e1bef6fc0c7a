"""A line on the terminal that counts the seconds, wherever a command has long had nothing else to show."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

QUIET_SECONDS, TICK_SECONDS = 3.0, 0.25
WORKING = "Working"


class Clock:
    """It is drawn by a thread, so it needs no help from the code that is at work."""

    def __init__(self) -> None:
        self._lock, self._terminal = threading.RLock(), -1
        self._stage, self._since, self._shown, self._hidden = WORKING, 0.0, "", 0

    @contextmanager
    def running(self, descriptor: int = 2) -> Iterator[None]:
        if not os.isatty(descriptor):
            yield
            return
        # A descriptor of its own, as a solver's interface takes over the usual one during a solve.
        self._terminal, self._since, ended = os.dup(descriptor), time.monotonic(), threading.Event()
        threading.Thread(target=self._tick, args=(ended,), daemon=True).start()
        try:
            yield
        finally:
            with self.hidden():
                ended.set()
                os.close(self._terminal)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """What the line says meanwhile."""
        before, self._stage = self._stage, name
        try:
            yield
        finally:
            self._stage = before

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """For whatever else writes to the terminal. The count starts again after it."""
        with self._lock:
            self._hidden += 1
            self._draw("")
        try:
            yield
        finally:
            with self._lock:
                self._hidden, self._since = self._hidden - 1, time.monotonic()

    def _tick(self, ended: threading.Event) -> None:
        while not ended.wait(TICK_SECONDS):
            with self._lock:
                quiet = time.monotonic() - self._since
                if quiet >= QUIET_SECONDS and not self._hidden and not ended.is_set():
                    self._draw(f"{self._stage} {timedelta(seconds=int(quiet))}")

    def _draw(self, text: str) -> None:
        if text != self._shown:
            with suppress(OSError):
                os.write(self._terminal, f"\r{text.ljust(len(self._shown))}\r".encode())
            self._shown = text


CLOCK = Clock()
