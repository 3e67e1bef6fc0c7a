"""Runs tasks in this process or in several."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Task = TypeVar("Task")
Done = TypeVar("Done")


def run_tasks(function: Callable[[Task], Done], tasks: Sequence[Task], workers: int | None) -> Iterator[Done]:
    """Results in the order of the tasks. By default a short job stays here, and a long one uses every core."""
    import loky

    if workers is None:
        workers = loky.cpu_count() if len(tasks) > 8 else 1
    # The first task runs here, so that its kernels are compiled once and the workers load them from disk.
    yield from map(function, tasks if workers == 1 else tasks[:1])
    if workers > 1 and len(tasks) > 1:
        # loky spawns its workers without importing __main__, so a script needs no guard.
        pool = loky.ProcessPoolExecutor(min(workers, len(tasks) - 1))
        try:
            yield from pool.map(function, tasks[1:])
        finally:
            pool.shutdown(kill_workers=True)
