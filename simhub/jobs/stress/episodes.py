"""Follows closures through the simulator, one to a replication, with all else working."""

import math
from collections.abc import Sequence

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.design.design import Design
from simhub.core.routing.state import Routing, State
from simhub.core.world.world import World
from simhub.disrupt.closing import Down, calm_world, state_with
from simhub.disrupt.processes import UNHARMED, processes_of
from simhub.simulate.simulator import Simulator
from simhub.simulate.sources import Source, expected_changes, with_waits
from simhub.simulate.timeline import Transitions

ENDLESS = 1e5  # in multiples of `max_wait`
NOISE = 1e-9  # the share of an amount that rounding may leave over


class _Scripted:
    """A `Source` whose replication r has the elements of state r closed for `duration`, from the warm-up's end."""

    def __init__(self, world: World, router: Routing, states: Sequence[State], duration: float) -> None:
        self._world, self._duration, self.processes = world, duration, processes_of(world, router)
        self.expected_changes = expected_changes(self.processes, 0.0)
        effects = [effect for process in self.processes for effect in process.effects]
        cause = {effect.element: (number, effect.low) for number, effect in enumerate(effects)}
        self._held = []
        for down, _, kept in states:
            harmed = down if kept is None else np.append(down, kept < 1)
            self._held.append([cause[element] for element in np.flatnonzero(harmed).tolist()])

    def transitions(self, replications: Ints) -> Transitions:
        start, rows = [0], []
        for number in replications:
            held, warmup = self._held[number], self._world.warmup
            rows += [(warmup, cause, value) for cause, value in held]
            if self._duration < self._world.horizon:
                rows += [(warmup + self._duration, cause, UNHARMED) for cause, _ in held]
            start.append(len(rows))
        times, causes, values = np.array(rows, np.float64).reshape(-1, 3).T.copy()
        return Transitions(np.array(start), times, causes.astype(np.int32), values)


class Episodes:
    """Takes each of `closures` in turn, from a normal day on which any standing backlog has settled.

    The world has no scenarios or periods. A link that the design lacks closes to no effect. One more replication,
    the last, has no closure.
    """

    def __init__(
        self,
        world: World,
        design: Design,
        closures: Sequence[Down],
        duration: float,
        horizon: float,
        severity: float = 1.0,
    ) -> None:
        items = dict.fromkeys(item for down in closures for item in down)
        calm, self._duration = calm_world(world, items, horizon, severity), duration

        def source(router: Routing) -> Source:
            states = [state_with(router, down, severity) for down in (*closures, ())]
            return with_waits(_Scripted(calm, router, states, duration), calm, router)

        count = len(closures) + 1
        self._outcome = Simulator(calm, design, source=source).run(
            range(count), count if world.backlog else 0
        )

    def extra(self, metric: str) -> Floats:
        """By closure, the metric less its value without one."""
        values = self._outcome.replications[metric]
        gap = values[:-1] - values[-1]
        return np.where(abs(gap) <= 1e-14 * abs(values[-1]), 0.0, gap)

    def recovery_times(self) -> Floats:
        """From reopening until the backlog is, for good, no more than it was. Infinite if it never is."""
        *curves, (_, usual, _) = self._curves()
        found = []
        for time, backlog, _ in curves:
            excess = backlog - usual.max()
            above = np.flatnonzero(excess > NOISE * backlog.max())
            if not len(above) or (last := above[-1]) == len(time) - 1:
                found.append(math.inf if len(above) else 0.0)
                continue
            share = min(excess[last] / (excess[last] - excess[last + 1]), 1.0)
            found.append(max(time[last] + share * (time[last + 1] - time[last]) - self._duration, 0.0))
        return np.array(found)

    def first_losses(self) -> Floats:
        """When each closure has first lost more than a normal day would have. Infinite if it never has."""
        *curves, (_, _, usual) = self._curves()
        found = []
        for time, _, loss in curves:
            rate = loss[:-1] - usual.max()
            rate[abs(rate) <= NOISE * loss.max()] = 0.0
            lost = np.cumsum(rate * np.diff(time))
            over = np.flatnonzero(lost > 0)[:1]
            before = np.append(0.0, lost)[over]
            found.append(np.min(time[over] - before / rate[over], initial=math.inf))
        return np.array(found)

    def _curves(self) -> list[tuple[Floats, ...]]:
        """By replication: the times of the breakpoints, the backlog there, and the rate of loss from there on."""
        curve = self._outcome.curve
        assert curve is not None
        edges = np.flatnonzero(np.diff(curve["replication"])) + 1
        columns = (np.split(curve[name], edges) for name in ("time", "backlog", "unserved_flow"))
        return list(zip(*columns, strict=True))


def survival_times(world: World, design: Design, closures: Sequence[Down], severity: float = 1.0) -> Floats:
    """The longest that each closure can last and lose nothing more than a normal day. It may be infinite.

    Nothing that waits gets older once the closure ends, so this is when a closure without end first loses flow.
    """
    assert world.backlog is not None
    horizon = ENDLESS * (world.backlog.max_wait or 1.0)
    return Episodes(world, design, closures, math.inf, horizon, severity).first_losses()
