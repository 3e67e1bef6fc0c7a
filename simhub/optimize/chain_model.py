"""What a chain model gives the search methods."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simhub.core.arrays import Flags, Floats, Ints
from simhub.core.design import Design
from simhub.core.errors import InfeasibleError
from simhub.core.instance import Instance
from simhub.core.routing.router import Router
from simhub.core.text import count_of
from simhub.study.schema.designs import ModelSettings

if TYPE_CHECKING:
    from simhub.optimize.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Solution:
    """A design as arrays. Hubs are sites' positions; chains hold places in `hubs`, padded with -1."""

    hubs: Ints
    chains: Ints
    cost: float


class Prices(NamedTuple):
    """An instance as the kernels read it. Transposed copies keep their inner loops on adjacent memory."""

    flow: Floats  # [origin, destination]
    inflow: Floats  # [destination, origin]
    penalty: Floats  # [site, site]: the cost of losing the flow both ways, or a site's flow to itself
    collect: Floats  # [hub's site, site]
    transfer: Floats  # [hub's site, hub's site]
    deliver: Floats  # [hub's site, site]


class ChainModel(ABC):
    """An objective of the form: a constant of the hubs, plus a weighted sum of `cost(S)` over states S.

    `cost(S)` is transport and penalty cost with the hubs S down. Each site that is no hub picks one of
    `options`; a hub's chain is itself.
    """

    def __init__(self, instance: Instance, settings: ModelSettings) -> None:
        self.instance, self.settings = instance, settings
        if isinstance(settings.hubs, list):
            self.candidates = np.sort(instance.network.positions(settings.hubs))
            self.hub_count = len(settings.hubs)
        else:
            self.candidates, self.hub_count = np.flatnonzero(instance.hub.candidate), settings.hubs
        barred = [
            instance.network.sites[site] for site in self.candidates if not instance.hub.candidate[site]
        ]
        if barred:
            raise InfeasibleError(f"site {barred[0]!r} must be a hub, but hub.candidate rules it out")
        if self.hub_count > len(self.candidates):
            allowed = count_of(len(self.candidates), "site")
            raise InfeasibleError(
                f"no design has {count_of(self.hub_count, 'hub')}, as hub.candidate allows only {allowed}",
                fix="Ask for fewer hubs, or allow more candidates.",
            )

    @property
    @abstractmethod
    def states(self) -> Flags:
        """[state, place]: whether the hub in that place is down. The first state has all working."""

    @property
    @abstractmethod
    def options(self) -> Ints:
        """[option, level]: the chains that a site may have, as places."""

    @abstractmethod
    def weights(self, hub_sets: Ints) -> Floats:
        """[hub set, state]: each state's weight, which is never negative."""

    @abstractmethod
    def formulate(self) -> "Formulation":
        """The whole problem as a MILP."""

    @abstractmethod
    def milp_size(self) -> int:
        """Roughly how many variables that has."""

    def broken_rule(self, design: Design) -> str | None:
        """Which of the model's rules the design breaks, if any."""
        hubs = self.instance.network.positions(design.hubs)
        if len(hubs) != self.hub_count or not np.isin(hubs, self.candidates).all():
            return f"it must have {self.hub_count} hubs, all of them candidates"
        return None

    def recheck(self, design: Design) -> float:
        """The design's objective by the routing code, which shares nothing with the search."""
        router = Router(self.instance, design)
        hub_set = router.hub_sites[None]
        total = float(self.constants(hub_set)[0])
        for state, weight in zip(self.states, self.weights(hub_set)[0], strict=True):
            cost = router.price(compress(router.hubs, state), rationed=False)
            total += float(weight) * (cost["transport_cost"] + cost["penalty_cost"])
        return total

    def constants(self, hub_sets: Ints) -> Floats:
        return self.instance.hub.fixed_cost[hub_sets].sum(axis=1)

    def design(self, solution: Solution) -> Design:
        sites = self.instance.network.sites
        hubs = [sites[site] for site in solution.hubs]
        chains = [[hubs[place] for place in chain if place >= 0] for chain in solution.chains]
        return Design([sites[site] for site in sorted(solution.hubs)], dict(zip(sites, chains, strict=True)))

    @cached_property
    def can_strand(self) -> bool:
        """Whether some state leaves some option with no working hub."""
        return any(state[self.options].all(axis=1, where=self.options >= 0).any() for state in self.states)

    @cached_property
    def prices(self) -> Prices:
        network, tariff, penalty = self.instance.network, self.instance.tariff, self.instance.penalty
        transfer = tariff.transfer * network.cost
        np.fill_diagonal(transfer, 0.0)
        both_ways = penalty + penalty.T
        np.fill_diagonal(both_ways, penalty.diagonal())
        collect, deliver = tariff.collection * network.cost.T, tariff.distribution * network.cost
        arrays = network.flow, network.flow.T, both_ways, collect, transfer, deliver
        return Prices(*map(np.ascontiguousarray, arrays))
