"""A state of a network, and what any kind of routing can tell of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.design.design import Design
from simhub.core.instance import Instance


class State(NamedTuple):
    """What is down, and how much each resource can carry."""

    down: Flags  # [element]
    capacity: Floats  # [resource]


class Paths(NamedTuple):
    """How a state's flow is routed before any is rationed, a row per path. A pair that is cut off has none."""

    origin: Ints  # [path]: a site's position
    destination: Ints
    share: Floats  # of the pair's flow
    unit_cost: Floats
    resources: Ints  # [path, step]: those on the way, in order, and then -1


@dataclass(frozen=True)
class StateCost:
    """What one state loses and costs, per unit of time."""

    metrics: dict[str, float]
    served_flow: float
    routed_load: dict[str, float]  # by hub, before rationing
    spare_capacity: dict[str, float]  # by hub, after rationing
    unserved_from: Floats  # by site
    unserved_to: Floats

    def __getitem__(self, metric: str) -> float:
        return self.metrics[metric]


class Routing(Protocol):
    """One design on one instance, for code that need not know how it is routed.

    The hubs are the first elements, and the first resources, in site order.
    """

    instance: Instance
    design: Design
    hubs: list[str]
    hub_sites: Ints  # their positions
    group_of: Ints  # [site]: its element
    elements: int
    capacity: Floats  # [resource], when nothing limits it

    @property
    def replans(self) -> bool:
        """Whether flow may leave a regular route that has failed."""

    @property
    def can_reroute(self) -> bool:
        """Whether any state moves any flow off its regular route."""

    @property
    def spoke_elements(self) -> range:
        """The elements that cut off their own flow by being down, and change no other route."""

    def cut_sets(self) -> dict[frozenset[int], float]:
        """Sets of elements that cut sites off by being down together, with those sites' flow."""

    def state(
        self,
        down: Iterable[str] = (),
        capacity: Mapping[str, float] | None = None,
        down_links: Iterable[Sequence[str]] = (),
    ) -> State:
        """These sites and links down, and these capacities in place of their own."""

    def totals(self, states: Sequence[State], factor: float = 1.0) -> Floats:
        """[state, column], when `factor` times the usual flow is offered. `metrics` names the columns."""

    def metrics(self, totals: Floats) -> dict[str, Floats]:
        """Every metric by name, from totals in the last axis."""

    def cost(self, state: State) -> StateCost:
        """One state in full."""

    def paths(self, state: State) -> Paths:
        """Where each pair's flow goes."""

    def hubs_in_use(self, state: State) -> Ints | None:
        """[site]: the number of the hub that it is attached to, or -1. None where sites have no chains."""
