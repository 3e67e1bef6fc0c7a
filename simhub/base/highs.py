"""Lets HiGHS live with its other users in the same process, and with Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def solving() -> Iterator[None]:
    """Surrounds every solve.

    HiGHS keeps the pool of threads of its first solve, and fails a later one that asks for another number.
    """
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    try:
        with _interrupts_raised_again():
            yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@contextmanager
def _interrupts_raised_again() -> Iterator[None]:
    """HiGHS stops if a signal's handler raises in one of its callbacks, but returns as from an error of its own."""
    if threading.current_thread() is not threading.main_thread():  # no other hears signals
        yield
        return
    raised: list[BaseException] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = {int(number): own for number in numbers if callable(own := signal.getsignal(number))}

    def watched(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in handlers:
            signal.signal(number, watched)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None
