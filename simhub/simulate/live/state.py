"""The network's state as it stands during a replication, priced when a process reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
import simpy

from simhub.base.errors import suggest
from simhub.core.routing.state import Routing
from simhub.disrupt.processes import DOWN, UNHARMED
from simhub.simulate.reroute_delay import LiveWaits

MOST_KEPT = 50_000


@dataclass(frozen=True)
class StateView:
    """One state of the network. Each metric of a state, such as `unserved_flow`, is an attribute too, as a rate.

    `down` has the sites that are down. By hub, `load` is the flow that is routed to it before any is rationed,
    and `capacity` what it can take. Both are 0 while it is down.
    """

    down: frozenset[str]
    load: Mapping[str, float]
    capacity: Mapping[str, float]
    _metrics: Mapping[str, float] = field(repr=False)

    def __getattr__(self, name: str) -> float:
        if name.startswith("_") or name not in self._metrics:
            known = () if name.startswith("_") else ("down", "load", "capacity", *self._metrics)
            raise AttributeError(f"a state has no {name!r}. {suggest(name, known, 'It has')}")
        return self._metrics[name]

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


class StateViews:
    """Prices each state once, for all of one design's replications."""

    def __init__(self, router: Routing) -> None:
        self._router, self._kept = router, dict[object, StateView]()
        self.regular = self.of({}, (), 1.0)

    def of(self, harmed: Mapping[int, float], waiting: tuple[int, ...], factor: float) -> StateView:
        """`harmed` has the least value that any cause holds each element at."""
        key = frozenset(harmed.items()), waiting, factor
        if (view := self._kept.get(key)) is None:
            if len(self._kept) >= MOST_KEPT:
                self._kept.clear()
            view = self._kept[key] = self._priced(harmed, waiting, factor)
        return view

    def _priced(self, harmed: Mapping[int, float], waiting: tuple[int, ...], factor: float) -> StateView:
        router, hubs = self._router, self._router.hubs
        closed = np.isin(router.group_of, [element for element, value in harmed.items() if value < 0])
        down = frozenset(router.instance.network.sites[at] for at in np.flatnonzero(closed))
        priced = router.priced(router.state_of({**harmed, **dict.fromkeys(waiting, DOWN)}), factor)
        metrics = {name: float(value) for name, value in router.metrics(priced.totals).items()}
        metrics["offered_flow"] *= factor
        capacity = zip(hubs, priced.capacity.tolist(), strict=False)
        return StateView(
            down,
            MappingProxyType(dict(zip(hubs, priced.load.tolist(), strict=False))),
            MappingProxyType({hub: 0.0 if hub in down else room for hub, room in capacity}),
            metrics,
        )


class LiveState:
    """What holds each element at this moment of one replication."""

    def __init__(self, env: simpy.Environment, views: StateViews, waits: LiveWaits | None) -> None:
        self._env, self._views, self._waits = env, views, waits
        self._causes: dict[int, dict[int, float]] = {}  # by element, the value of each cause that holds it
        self._harmed: dict[int, float] = {}
        self._waiting: tuple[int, ...] = ()
        self._factor = 1.0
        self._view: StateView | None = None
        self._changed: simpy.Event | None = None
        self.wait_ends = UNHARMED  # when the next site's wait for its backup does

    @property
    def view(self) -> StateView:
        if self._view is None:
            self._view = self._views.of(self._harmed, self._waiting, self._factor)
        return self._view

    @property
    def changed(self) -> simpy.Event:
        if self._changed is None:
            self._changed = simpy.Event(self._env)
        return self._changed

    def hold(self, element: int, cause: int, value: float) -> None:
        causes = self._causes.setdefault(element, {})
        causes[cause] = value
        if (least := min(causes.values())) != self._harmed.get(element, UNHARMED):
            if least == UNHARMED:
                del self._harmed[element]
            else:
                self._harmed[element] = least
            self._announce()
            self.follow_waits()

    def scale(self, factor: float) -> None:
        if factor != self._factor:
            self._factor = factor
            self._announce()

    def follow_waits(self) -> None:
        if self._waits is not None:
            down = [element for element, value in self._harmed.items() if value < 0]
            waiting, self.wait_ends = self._waits.at(self._env.now, down)
            if waiting != self._waiting:
                self._waiting = waiting
                self._announce()

    def _announce(self) -> None:
        event, self._changed, self._view = self._changed, None, None
        if event is not None:
            event.succeed()
