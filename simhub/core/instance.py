"""A network with its prices and its hubs' properties: all that is needed to cost a design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from simhub.base.arrays import Flags, Floats
from simhub.core.design.access_links import NO_LINKS, CandidateLinks, link_numbers
from simhub.core.design.design import Design
from simhub.core.network import Network
from simhub.core.units import NO_UNITS, Units

Load = Literal["throughput", "collected", "inbound"]


@dataclass(frozen=True)
class Tariff:
    """The factors on each leg's unit cost, and the price of a unit that is not served."""

    collection: float = 1.0
    transfer: float = 0.75
    distribution: float = 1.0
    penalty_factor: float = 0.0
    penalty_per_unit: float = 0.0
    amortize_over: float | None = None
    penalty_by_pair: float = 0.0  # this multiple of each pair's own price, which the network holds

    def default_penalty(self, network: Network) -> float:
        """A price per lost unit that no route on a complete backbone exceeds."""
        return (self.collection + self.transfer + self.distribution) * float(network.cost.max())

    def describe_penalty(self, units: Units = NO_UNITS) -> str:
        terms = []
        if self.penalty_factor:
            terms.append(f"{self.penalty_factor:g} × its direct unit cost")
        if self.penalty_by_pair:
            times = "" if self.penalty_by_pair == 1 else f"{self.penalty_by_pair:g} × "
            terms.append(f"{times}its pair's own penalty")
        if self.penalty_per_unit or not terms:
            terms.append(units.with_money(f"{self.penalty_per_unit:,.6g}"))
        return f"Each unserved unit is charged {' plus '.join(terms)}."


def _default(value: float) -> Any:
    return field(metadata={"default": value})


@dataclass(frozen=True, eq=False)
class HubValues:
    """What holds for each site, in site order, when it is a hub."""

    failure_probability: Floats = _default(0.0)
    repair_time: Floats = _default(1.0)
    capacity: Floats = _default(math.inf)
    capacity_floor: Floats = _default(1.0)
    degraded_probability: Floats = _default(0.0)
    degraded_time: Floats = _default(1.0)
    fixed_cost: Floats = _default(0.0)
    repair_cost: Floats = _default(0.0)
    fortify_cost: Floats = _default(0.0)
    fortify_rate: Floats = _default(0.0)
    candidate: Flags = _default(True)
    handling_cost: Floats = _default(0.0)
    # Where it is above 0, `failure_probability` follows from it and `repair_time`.
    time_between_failures: Floats = _default(0.0)
    open_cost: Floats = _default(0.0)
    close_cost: Floats = _default(0.0)

    @classmethod
    def of(cls, size: int, **given: ArrayLike) -> "HubValues":
        """Spread numbers over `size` sites, with the default for each value not given."""
        values: dict[str, Any] = {**HUB_DEFAULTS, **given}
        return cls(
            **{
                name: np.full(size, value, dtype=bool if name == "candidate" else np.float64)
                for name, value in values.items()
            }
        )

    @property
    def fortification(self) -> Floats:
        """The one-off cost of fortifying each site."""
        return self.fortify_cost + self.fortify_rate * self.failure_probability

    @property
    def prices_changes(self) -> bool:
        """Whether opening or closing a hub costs anything."""
        return bool(self.open_cost.any() or self.close_cost.any())

    def at_stated_time_up(self) -> "HubValues":
        """With the `failure_probability` that each `time_between_failures` gives."""
        up, down = self.time_between_failures, self.repair_time
        share = np.divide(down, up + down, out=self.failure_probability.copy(), where=up > 0)
        return replace(self, failure_probability=share)


HUB_DEFAULTS: dict[str, float] = {value.name: value.metadata["default"] for value in fields(HubValues)}


@dataclass(frozen=True, eq=False)
class Instance:
    """All that is needed to price a design in a given state. It knows nothing of time."""

    network: Network
    tariff: Tariff
    hub: HubValues
    load: Load = "throughput"
    candidate_links: CandidateLinks = NO_LINKS
    lane_scale: float = 1.0  # brings a lane's capacity to the unit of the flows

    @cached_property
    def penalty(self) -> Floats:
        """What losing each pair's whole flow costs."""
        per_unit = self.tariff.penalty_factor * self.network.cost + self.tariff.penalty_per_unit
        if self.network.penalty is not None:
            per_unit = per_unit + self.tariff.penalty_by_pair * self.network.penalty
        return self.network.flow * per_unit

    def fortification_cost(self, design: Design) -> float:
        """What the design's fortified hubs cost, once."""
        return float(self.hub.fortification[self.network.positions(design.fortified)].sum())

    def hub_change_cost(self, *hub_sets: Sequence[str]) -> float:
        """What opening and closing hubs costs, once, to go from each of these sets to the next."""
        total, at = 0.0, self.network.positions
        for before, after in pairwise(map(set, hub_sets)):
            total += float(self.hub.open_cost[np.sort(at(after - before))].sum())
            total += float(self.hub.close_cost[np.sort(at(before - after))].sum())
        return total

    def one_off_costs(self, design: Design) -> dict[str, float]:
        """What the design pays once, by what it is for, in words. What it does not pay is left out."""
        costs = {
            "fortification": self.fortification_cost(design),
            "changes of hubs": self.hub_change_cost(*design.earlier_hubs, design.hubs),
        }
        return {what: cost for what, cost in costs.items() if cost}

    def one_off_cost(self, design: Design) -> float:
        return sum(self.one_off_costs(design).values(), 0.0)

    def hubs_up_to(self, start: Design | None) -> tuple[Sequence[str], ...]:
        """The `earlier_hubs` of a design that is made from `start`. It has none where changing hubs is free."""
        return (*start.earlier_hubs, start.hubs) if start and self.hub.prices_changes else ()

    def hub_rates(self, earlier_hubs: Sequence[Sequence[str]]) -> tuple[Floats, float]:
        """For a search: a set's fixed cost with its amortised changes is its hubs' rates plus the constant.

        The constant pays for closing every hub that there is, so the rate of one that stays may be below 0.
        """
        hub, span = self.hub, self.tariff.amortize_over
        if not (earlier_hubs and span):
            return hub.fixed_cost, 0.0
        change = np.where(np.isin(self.network.sites, earlier_hubs[-1]), -hub.close_cost, hub.open_cost)
        return hub.fixed_cost + change / span, self.hub_change_cost(*earlier_hubs, ()) / span

    def fixed_cost(self, design: Design) -> float:
        """The rate paid whatever happens: open hubs, built links, and one-off costs where they are amortised."""
        rate = float(self.hub.fixed_cost[np.sort(self.network.positions(design.hubs))].sum())
        if design.access_links:
            built = link_numbers(self.candidate_links, self.network, design.access_links)
            rate += float(self.candidate_links.build_cost[built].sum())
        if self.tariff.amortize_over:
            rate += self.one_off_cost(design) / self.tariff.amortize_over
        return rate
