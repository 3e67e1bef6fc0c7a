"""The timelines of a world with users' processes.

The built-in disruptions heed no process, so they are drawn and put in order as usual, and then played to the
processes in their environment. What those close and limit joins the timeline, which is priced like any other.
"""

import json
import math
from collections.abc import Generator, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Ints
from simhub.base.errors import CodeError, InputError
from simhub.base.user_code import Code, failure, refusal
from simhub.core.routing.state import Routing
from simhub.core.world.world import World
from simhub.disrupt.processes import UNHARMED, Effect, Process
from simhub.simulate.event_log import Columns
from simhub.simulate.live import environment
from simhub.simulate.live.environment import Environment, Stalled
from simhub.simulate.live.sim import Records, Sim
from simhub.simulate.live.state import LiveState, StateViews
from simhub.simulate.reroute_delay import RerouteDelay
from simhub.simulate.sources import Drawn
from simhub.simulate.timeline import Transitions, causes_of

# What a process does is not known beforehand. This many changes stand in, and only size the work.
USUAL_CHANGES = 100

Change = tuple[float, int, float]  # a time on the clock that starts with the warm-up, a cause, and its value


class Logged(NamedTuple):
    """Stands in for a process's code, with what it did in one logged replication: each time, site and value."""

    changes: Iterable[tuple[float, str, float]]


class Notes:
    """What the processes recorded in each replication, and what they changed in the logged ones."""

    def __init__(self, processes: Sequence[str], sites: Sequence[str], log_below: int) -> None:
        self._processes, self._sites, self._log_below = processes, sites, log_below
        self._rows: list[dict[str, float]] = []
        self._changes: list[tuple[int, str, str, float, float]] = []

    def add(self, replication: int, row: dict[str, float], changes: list[Change], first: int) -> None:
        """The processes' causes are numbered from `first`."""
        self._rows.append(row)
        for time, cause, value in changes if replication < self._log_below else ():
            process, site = divmod(cause - first, len(self._sites))
            self._changes.append((replication, self._processes[process], self._sites[site], time, value))

    def recorded(self) -> Columns:
        names = dict.fromkeys(name for row in self._rows for name in row)
        return {name: np.array([row.get(name, 0.0) for row in self._rows]) for name in names}

    def changes(self) -> Columns:
        """From these, `Logged` tells a replication again."""
        kinds = {"replication": np.int64, "process": object, "site": object, "clock": float, "limit": float}
        return {
            name: np.array([change[at] for change in self._changes], kind)
            for at, (name, kind) in enumerate(kinds.items())
        }


class Live:
    """A `Source`. Each process has a cause for every site, and these follow the built-in ones."""

    def __init__(self, world: World, router: Routing, engine: str) -> None:
        world.require_engine(engine)
        self._world, self._router, self._sites = world, router, world.instance.network.sites
        self._drawn = Drawn(world.without_processes(), router, world.without_processes().fastest_engine)
        own = (
            tuple(
                Effect(router.site_element(site), site, 0.0, UNHARMED, detail=one.name)
                for site in self._sites
            )
            for one in world.processes
        )
        self.processes = [
            *self._drawn.processes,
            *(Process(("process_end", "process"), np.uint64(0), effects, 0.0, 1.0) for effects in own),
        ]
        self.expected_changes = self._drawn.expected_changes + USUAL_CHANGES * len(world.processes)
        self._element: list[int] = causes_of(self.processes).element.tolist()
        self._first = len(self._element) - len(self._sites) * len(world.processes)
        self._limited = [bool(router.design.lanes) or site in router.hubs for site in self._sites]
        self._kinds: dict[str, str] = {}
        self.take_notes(0)

    def transitions(self, replications: Ints) -> Transitions:
        drawn = self._drawn.transitions(replications)
        given: list[Change] = list(zip(*(column.tolist() for column in drawn[1:]), strict=True))
        made, edges = list[list[Change]](), drawn.start.tolist()
        for at, number in enumerate(replications.tolist()):
            changes, row = self._replicate(number, given[edges[at] : edges[at + 1]])
            changes.sort(key=lambda change: (change[0], (change[1] - self._first) // len(self._sites)))
            made.append(changes)
            self._notes.add(number, row, changes, self._first)
        counts, numbers = list(map(len, made)), np.arange(len(replications))
        own = np.array([change for changes in made for change in changes]).reshape(-1, 3).T
        time, cause, value = (np.append(*columns) for columns in zip(drawn[1:], own, strict=True))
        order = np.lexsort([time, np.append(numbers.repeat(np.diff(edges)), numbers.repeat(counts))])
        start = drawn.start + np.cumsum([0, *counts])
        return Transitions(start, time[order], cause[order].astype(np.int32), value[order])

    def take_notes(self, log_below: int) -> Notes:
        """Of the replications from now on. Those numbered below `log_below` are logged."""
        self._notes = Notes([process.name for process in self._world.processes], self._sites, log_below)
        return self._notes

    @cached_property
    def _views(self) -> StateViews:
        return StateViews(self._router)

    @cached_property
    def _delay(self) -> RerouteDelay | None:
        delay = self._world.response.reroute_delay
        return RerouteDelay(self._router, self.processes, delay) if delay else None

    @cached_property
    def _factors(self) -> list[tuple[float, float]]:
        """Each time from which the flow has another factor, with one that never comes last."""
        world = self._world
        steps = world.profile.between(-world.warmup, world.horizon) if world.profile else ()
        return [*zip(*(column.tolist() for column in steps), strict=True), (math.inf, 1.0)]

    def _replicate(self, number: int, given: list[Change]) -> tuple[list[Change], dict[str, float]]:
        world, position, size = self._world, self._world.instance.network.position, len(self._sites)
        records = Records(float(world.horizon), self._kinds)
        if all(isinstance(process.code, Logged) for process in world.processes):
            return [
                (time, self._first + at * size + position(site), value)
                for at, process in enumerate(world.processes)
                for time, site, value in process.code.changes
            ], records.row()
        env = Environment(0.0 - world.warmup, world.horizon)
        state = LiveState(env, self._views, self._delay.live() if self._delay else None)
        run = _Replication(env, state, self._element, self._limited, world.warmup)
        for at, process in enumerate(world.processes):
            if not isinstance(process.code, Code):  # the world is a stored one
                raise refusal(process.call, None)
            function, change = process.code.function, partial(run.change, self._first + at * size)
            env.owner = process.name
            sim = Sim(
                process.name, world, self._router, number, env, state, self._views.regular, records, change
            )
            try:
                started = function(sim, **json.loads(process.arguments))
            except Exception as error:
                process.code.require_arguments("sim", json.loads(process.arguments))
                raise failure(error, "it", _place(process.name, number, env.now)) from error
            if not isinstance(started, Generator):
                fix = "A process yields SimPy's events, such as sim.env.timeout(1)."
                raise CodeError(
                    f"{process.call} is no generator. {fix}", _place(process.name, number, env.now)
                )
            env.process(started)
        try:
            run.play(given, self._factors, world.horizon)
        except (KeyboardInterrupt, MemoryError):
            raise
        except BaseException as raised:
            found, owner, time = (
                env.error if env.error and env.error[2] == env.now else (raised, env.owner, env.now)
            )
            raise failure(_explained(found), "it", _place(owner, number, time)) from found
        return list(run.changes), records.row()


class _Replication:
    """Keeps the processes and the built-in changes in step, and notes what the processes change."""

    def __init__(
        self, env: Environment, state: LiveState, element: list[int], limited: list[bool], warmup: float
    ) -> None:
        """`limited` says which sites can have a capacity."""
        self._env, self._state, self._element, self._limited = env, state, element, limited
        self._warmup, self._values = warmup, dict[int, float]()
        # The latest change's time, on the environment's clock and on the timeline's. They differ by rounding too.
        self._latest = -math.inf, -math.inf
        self.changes: list[Change] = []

    def change(self, first: int, site: int, value: float) -> None:
        cause, now = first + site, self._env.now
        if value >= 0 and not self._limited[site]:
            value = UNHARMED
        if value != self._values.get(cause, UNHARMED):
            if now != self._latest[0]:
                self._latest = now, max(now + self._warmup, self._latest[1])
            self._values[cause] = value
            self.changes.append((self._latest[1], cause, value))
            self._state.hold(self._element[cause], cause, value)

    def play(self, given: list[Change], factors: list[tuple[float, float]], end: float) -> None:
        """What is built in goes before whatever a process does at the same time."""
        env, state, warmup = self._env, self._state, self._warmup
        changes, steps = iter([*given, (math.inf, 0, 0.0)]), iter(factors)
        (clock, cause, value), (turn, factor) = next(changes), next(steps)
        peek, step, count, scheduled = env.peek, env.step, env.count, min(clock - warmup, turn)
        while True:
            time = scheduled if scheduled <= state.wait_ends else state.wait_ends
            if (due := peek()) < time and due < end:
                count()
                step()
                continue
            if time >= end:
                return
            env.move_to(time)
            while clock - warmup <= time:
                self._latest = time, max(clock, self._latest[1])
                state.hold(self._element[cause], cause, value)
                clock, cause, value = next(changes)
            if turn <= time:
                state.scale(factor)
                turn, factor = next(steps)
            if state.wait_ends <= time:
                state.follow_waits()
            scheduled = min(clock - warmup, turn)


def _place(process: str | None, replication: int, time: float) -> str:
    return f"process {process!r}, replication {replication}, time {time:g}"


def _explained(error: BaseException) -> BaseException:
    if not isinstance(error, Stalled):
        return error
    cause = f"simulated time made no progress in {environment.MOST_STEPS:,} events and calls of sim"
    fix = "Each turn of a loop must wait for something that takes time."
    return InputError(cause, fix=fix).with_traceback(error.__traceback__)
