"""Lets HiGHS live with its other users in the same process."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def own_threads() -> Iterator[None]:
    """HiGHS keeps the pool of threads of its first solve, and fails a later one that asks for another number."""
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
