"""A network with its prices and its hubs' properties: all that is needed to cost a design."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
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

    def fixed_cost(self, design: Design) -> float:
        """The rate paid whatever happens: open hubs, built links, and fortification where it is amortised."""
        rate = float(self.hub.fixed_cost[np.sort(self.network.positions(design.hubs))].sum())
        if design.access_links:
            built = link_numbers(self.candidate_links, self.network, design.access_links)
            rate += float(self.candidate_links.build_cost[built].sum())
        if self.tariff.amortize_over:
            rate += self.fortification_cost(design) / self.tariff.amortize_over
        return rate
