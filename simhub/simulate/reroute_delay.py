"""The rerouting delay. A site that waits for its next hub is cut off, just as if it were down itself."""

from collections.abc import Sequence

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.base.jit import kernel
from simhub.core.routing.attach import next_level
from simhub.core.routing.router import Router
from simhub.core.routing.state import Routing
from simhub.disrupt.processes import DOWN, UNHARMED, Effect, Process
from simhub.simulate.timeline import Transitions


class RerouteDelay:
    """`process` has an effect for each group of sites with a backup. Its causes follow those of `drawn`."""

    def __init__(self, router: Routing, drawn: Sequence[Process], delay: float) -> None:
        if router.design.allocation == "multiple" or not isinstance(router, Router):
            raise InputError(
                "a site waits for the next hub in its chain, but multiple allocation has no chains",
                "response.reroute_delay",
                "Use single allocation, or no delay.",
            )
        chains, sites = router.layout.chain, np.array(router.instance.network.sites)
        groups = np.flatnonzero((chains >= 0).sum(axis=1) > 1).tolist()
        members = {group: sites[router.group_of == group].tolist() for group in groups}
        effects = tuple(Effect(group, own[0], detail=", ".join(own)) for group, own in members.items())
        self.process = Process(("wait_end", "wait"), np.uint64(0), effects, 0.0, delay)
        self._chains, self._hubs, self._delay = chains[groups], len(router.hubs), float(delay)
        self._groups = np.array(groups, np.int64)
        self._element = np.array([e.element for process in drawn for e in process.effects], dtype=np.int64)

    def live(self) -> "LiveWaits":
        return LiveWaits(self._chains, self._groups, self._hubs, self._delay)

    def add_to(self, changes: Transitions, end: float) -> Transitions:
        """The changes, with the start and end of every wait before the time `end`."""
        room = 4 * len(changes.time)
        while True:
            out = Transitions(
                np.empty_like(changes.start), np.empty(room), np.empty(room, np.int32), np.empty(room)
            )
            count = _add_waits(changes, self._element, self._chains, self._hubs, self._delay, end, out)
            if count <= room:
                return Transitions(out.start, out.time[:count], out.cause[:count], out.value[:count])
            room = count


class LiveWaits:
    """The same waits, worked out while a replication is under way."""

    def __init__(self, chains: Ints, groups: Ints, hubs: int, delay: float) -> None:
        self._chains, self._groups, self._hubs, self._delay = chains, groups, hubs, delay
        self._now, self._latest = -np.inf, (np.zeros(len(chains), np.int64), np.full(len(chains), np.inf))
        self._before = self._latest

    def at(self, now: float, down: Sequence[int]) -> tuple[tuple[int, ...], float]:
        """The groups that wait with these elements down, and when the first wait ends.

        Changes in one instant count as one, so each is taken from where things stood before that instant.
        """
        if now > self._now:
            self._now, self._before = now, self._latest
        level, due = self._latest = self._before[0].copy(), self._before[1].copy()
        flags = np.zeros(self._hubs, np.bool_)
        flags[[element for element in down if element < self._hubs]] = True
        soonest = _respond_all(self._chains, flags, float(now), self._delay, level, due)
        return tuple(self._groups[due < np.inf].tolist()), soonest


@kernel
def _respond_all(chains: Ints, down: Flags, now: float, delay: float, level: Ints, due: Floats) -> float:
    soonest = np.inf
    for group in range(len(chains)):
        _respond(chains, group, down, now, delay, level, due)
        soonest = min(soonest, due[group])
    return soonest


@kernel
def _add_waits(
    changes: Transitions, element: Ints, chains: Ints, hubs: int, delay: float, end: float, out: Transitions
) -> int:
    """Returns how many rows `out` needs, and fills as many as it has."""
    start, time, cause, value = changes
    holds_down, holders, down = (
        np.empty(len(element), np.int64),
        np.empty(hubs, np.int64),
        np.empty(hubs, np.bool_),
    )
    level, due = np.empty(len(chains), np.int64), np.empty(len(chains))
    count = 0
    for replication in range(len(start) - 1):
        out.start[replication] = count
        holds_down.fill(0)
        holders.fill(0)
        down.fill(False)
        level.fill(0)
        due.fill(np.inf)
        change, last, soonest = start[replication], start[replication + 1], np.inf
        while change < last or soonest < end:
            now = min(time[change], soonest) if change < last else soonest
            while change < last and time[change] <= now:
                count = _put(out, count, now, cause[change], value[change])
                hub, held = element[cause[change]], int(value[change] < 0)
                if hub < hubs:
                    holders[hub] += held - holds_down[cause[change]]
                    holds_down[cause[change]], down[hub] = held, holders[hub] > 0
                change += 1
            soonest = np.inf
            for group in range(len(chains)):
                waited = due[group] < np.inf
                _respond(chains, group, down, now, delay, level, due)
                if waited != (due[group] < np.inf):
                    count = _put(out, count, now, len(element) + group, UNHARMED if waited else DOWN)
                soonest = min(soonest, due[group])
    out.start[-1] = count
    return count


@kernel
def _respond(
    chains: Ints, group: int, down: Flags, now: float, delay: float, level: Ints, due: Floats
) -> None:
    """`level` is the place in its chain that a group uses or has just lost, and `due` the end of its wait."""
    first, at = next_level(chains, group, 0, down), level[group]
    on_last = at < 0 or at + 1 == chains.shape[1] or chains[group, at + 1] < 0
    if not (on_last or 0 <= first <= at):
        due[group] = min(due[group], now + delay)
        if now < due[group]:
            return
    level[group], due[group] = first, np.inf


@kernel
def _put(out: Transitions, row: int, time: float, cause: int, value: float) -> int:
    if row < len(out.time):
        out.time[row], out.cause[row], out.value[row] = time, cause, value
    return row + 1
