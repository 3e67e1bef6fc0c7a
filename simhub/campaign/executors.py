"""Runs tasks in this process or in several."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed
from contextlib import ExitStack, contextmanager
from pickle import PicklingError
from typing import Any, Protocol, TypeVar

from simhub.base.errors import InputError, SimhubError, whole_number
from simhub.base.jit import working_clock
from simhub.base.reporter import Reporter

Task = TypeVar("Task")
Done = TypeVar("Done")
Results = Generator[tuple[Task, Done], None, None]

# Starting workers takes about this long.
ALONE_SECONDS = 2.0
# A worker's one job is all the parallelism there is; more threads in its libraries would only compete.
_ONE_THREAD = {name: "1" for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")}


class Executor(Protocol):
    """Where tasks run: in this process, in others, or on a cluster."""

    def in_order(
        self, function: Callable[[Task], Done], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Done]]:
        """Each task with its result. Only a few are under way at once, so that results never pile up."""

    def as_done(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Results[Task, Done]:
        """For tasks of very unequal length, whose results are small. Closing it stops those that are left."""


def run_ahead(
    submit: Callable[[Task], Any], wait: Callable[[Any], Done], tasks: Iterable[Task], room: Callable[[], int]
) -> Iterator[tuple[Task, Done]]:
    """Results in the order of the tasks, with up to `room()` tasks submitted."""
    under_way: deque[tuple[Task, Any]] = deque()
    for task in tasks:
        under_way.append((task, submit(task)))
        while len(under_way) >= room():
            first, future = under_way.popleft()
            yield first, wait(future)
    while under_way:
        first, future = under_way.popleft()
        yield first, wait(future)


def core_count() -> int:
    """The cores that this process may use, which a container or a batch system can limit."""
    import loky

    return 1 if multiprocessing.current_process().daemon else int(loky.cpu_count())


def usable_workers(workers: int | None, reporter: Reporter) -> int | None:
    """A worker of a `multiprocessing.Pool` may start no processes of its own."""
    if workers is None:
        return None
    if (count := whole_number(workers, "workers")) > 1 and multiprocessing.current_process().daemon:
        reporter.warn(
            f"This process belongs to a pool and may start no others, so workers={count} counts as 1."
        )
        return 1
    return count


class ThisProcess:
    """Runs each task when its result is asked for."""

    def in_order(
        self, function: Callable[[Task], Done], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Done]]:
        return ((task, function(task)) for task in tasks)

    def as_done(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Results[Task, Done]:
        yield from self.in_order(function, tasks)


class OnDemand(ThisProcess):
    """Starts processes for `as_done`, and only while it runs. By default it waits until the job has proved long."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers

    def as_done(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Results[Task, Done]:
        alone_until = working_clock() + (ALONE_SECONDS if self._workers is None else 0.0)
        most = self._workers or core_count()
        for index, task in enumerate(tasks):
            if (count := min(most, len(tasks) - index)) > 1 and working_clock() >= alone_until:
                with processes(count) as pool:
                    yield from pool.as_done(function, tasks[index:])
                return
            yield task, function(task)


class Lasting(ThisProcess):
    """As `OnDemand`, for a job of many rounds: processes that have started stay until `stack` is closed."""

    def __init__(self, stack: ExitStack, workers: int | None = None) -> None:
        self._stack, self._workers = stack, workers or core_count()
        self._alone_until = working_clock() + (ALONE_SECONDS if workers is None else 0.0)
        self._pool: Processes | None = None

    def as_done(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Results[Task, Done]:
        for index, task in enumerate(tasks):
            if min(self._workers, len(tasks) - index) > 1 and working_clock() >= self._alone_until:
                self._pool = self._pool or self._stack.enter_context(processes(self._workers))
                yield from self._pool.as_done(function, tasks[index:])
                return
            yield task, function(task)


class Processes:
    """Hands tasks to a pool of local workers."""

    def __init__(self, pool: Any, workers: int) -> None:
        self._pool, self._workers = pool, workers

    def in_order(
        self, function: Callable[[Task], Done], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Done]]:
        return run_ahead(
            lambda task: self._submit(function, task), Future.result, tasks, lambda: 3 * self._workers
        )

    def as_done(self, function: Callable[[Task], Done], tasks: Sequence[Task]) -> Results[Task, Done]:
        futures = {self._submit(function, task): task for task in tasks}
        yield from ((futures[future], future.result()) for future in as_completed(futures))

    def _submit(self, function: Callable[[Task], Done], task: Task) -> Any:
        with _interrupts_held():
            return self._pool.submit(function, task)


@contextmanager
def processes(workers: int) -> Iterator[Processes]:
    """Worker processes that end with the block, or with this process if it is killed."""
    import loky

    # loky spawns its workers without importing __main__, so a script needs no guard.
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield Processes(pool, workers)
    except BrokenExecutor:
        fix = "If memory ran out, use fewer workers. The same command carries on from here."
        raise SimhubError("a worker process was killed", fix=fix) from None
    except PicklingError as error:  # loky's, which has the reason only as the text of a traceback
        reason = str(error.__cause__).strip('"\n ').rpartition("\n")[2]
        raise InputError(reason.removeprefix(f"{InputError.__module__}.InputError: ")) from None
    finally:
        _shut_down(pool)


def _shut_down(pool: Any) -> None:
    """Kill the workers, and wait for the daemon thread that fed them, which loky leaves running.

    If that thread is the last to hold the queue, it frees the queue's semaphores. An exit can cut it off
    halfway, and the user then sees a warning of a leak.
    """
    queue = getattr(pool, "_call_queue", None)
    pool.shutdown(kill_workers=True)
    if feeder := getattr(queue, "_thread", None):
        feeder.join(timeout=1)  # it never ends if it was sending a large task to a killed worker


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts in this block inherits the mask, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker lifts the mask, so it must be running before a worker asks for it.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit as soon as it is gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        # Pyomo makes a lock on import. Under any other start method that is a named semaphore, which a
        # killed worker would leave behind, with a warning. Workers start no processes of their own.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=watch, daemon=True).start()
