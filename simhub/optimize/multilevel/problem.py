"""The problem that the methods share, and a design as they hold it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.multilevel.allocation import allocate
from simhub.optimize.multilevel.backbone import Backbone, backbone_of, relink
from simhub.optimize.multilevel.tables import Tables

NO_LINKS = np.empty((0, 2), np.int64)

# What a unit of load over a limit costs in each sweep, in mean costs of a unit's access.
RAMP = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 4.0, 30.0, 1e6])
TREE_STEP = 3  # the step of the ramp at which a tree is judged


class Rank(NamedTuple):
    """How plans are ordered: by the constraints that they break, and then by cost."""

    overload: float  # the load over the hubs' limits, in all scenarios
    excess: float  # the regret over the cap
    value: float
    expected: float  # which breaks ties where only the worst scenario counts

    def beats(self, rival: "Rank") -> bool:
        """Better by more than rounding, in the first place where they differ by that much."""
        for own, theirs in zip(self, rival, strict=True):
            if abs(own - theirs) > 1e-10 * theirs:
                return own < theirs
        return False


@dataclass(frozen=True, eq=False)
class Plan:
    """Hubs are sites' positions. Links and chains hold places in `hubs`."""

    hubs: Ints
    links: Ints
    chains: Ints  # [scenario, site, level], padded with -1
    bundles: Floats  # [scenario, place, place]
    costs: Floats  # [scenario]
    overloads: Floats  # [scenario]
    rank: Rank

    @property
    def value_to_beat(self) -> float:
        return math.inf if self.rank.overload or self.rank.excess else self.rank.value


def best_of(*plans: Plan) -> Plan:
    best = plans[0]
    for plan in plans[1:]:
        best = plan if plan.rank.beats(best.rank) else best
    return best


class MultilevelResult(NamedTuple):
    """A method's best plan, and the bound that it proved, if any."""

    method: str
    plan: Plan
    bound: float | None = None  # infinite if it is proven that no design meets the constraints


@dataclass(frozen=True, eq=False)
class MultilevelProblem:
    """Each scenario's tables, and the choices of hubs, links and chains that are allowed."""

    tables: Tables
    criterion: Criterion
    candidates: Ints
    count: int
    levels: int
    tree: bool
    seed: int
    descent: bool = True  # whether `saica` may improve its countries' chains by descent

    @property
    def scenarios(self) -> int:
        return len(self.tables.lost)

    @property
    def sites(self) -> int:
        return self.tables.lost.shape[1]

    @property
    def tree_count(self) -> int:
        return self.count ** (self.count - 2) if self.tree and self.count > 2 else 1

    @cached_property
    def limited(self) -> bool:
        return bool(np.isfinite(self.tables.limit[:, self.candidates]).any())

    @cached_property
    def prices(self) -> Floats:
        tables = self.tables
        flow = tables.flow.sum() + tables.own.sum()
        unit = (tables.access.sum() / self.sites or tables.lost.sum()) / flow if flow else 0.0
        return RAMP * (unit or 1.0)

    @cached_property
    def mean(self) -> "MultilevelProblem":
        """The one scenario in which each number is at its mean."""
        return self if self.scenarios == 1 else self._of(self.tables.mean(self.criterion.probabilities))

    def only(self, scenario: int) -> "MultilevelProblem":
        return self._of(self.tables.only(scenario))

    def _of(self, tables: Tables) -> "MultilevelProblem":
        return replace(self, tables=tables, criterion=certainty())

    def rank(self, costs: Floats, overloads: Floats) -> Rank:
        return Rank(
            float(overloads.sum()), *self.criterion.rank(costs), float(costs @ self.criterion.probabilities)
        )

    def allocate(self, hubs: Ints, links: Ints, chains: Ints | None = None, step: int = 1) -> Plan:
        """Good chains, from those given for each scenario or for all. `step` is where the ramp starts."""
        improved = np.empty((self.scenarios, self.sites, self.levels), np.int64)
        improved[:] = -1 if chains is None else chains
        bundles, totals = np.empty((self.scenarios, self.count, self.count)), np.empty((2, self.scenarios))
        _allocate_all(
            self.tables, hubs, backbone_of(links, self.count), self.prices[step:], improved, bundles, totals
        )
        return Plan(hubs, links, improved, bundles, totals[0], totals[1], self.rank(*totals))

    def relinked(self, hubs: Ints, plan: Plan) -> Ints | None:
        """A better tree on these hubs for the flows between the plan's, if one is found."""
        links = plan.links.copy()
        weights, price = self.criterion.probabilities, self.prices[TREE_STEP]
        return (
            links
            if len(links) > 1 and relink(self.tables, weights, hubs, plan.bundles, price, links)
            else None
        )

    def merged(self, plan: Plan, other: Plan) -> Plan:
        """Of two plans with the same hubs and links, each scenario's better chains."""
        taken = (other.overloads < plan.overloads) | (
            (other.overloads == plan.overloads) & (other.costs < plan.costs)
        )
        chains = np.where(taken[:, None, None], other.chains, plan.chains)
        bundles = np.where(taken[:, None, None], other.bundles, plan.bundles)
        costs, overloads = (
            np.where(taken, other.costs, plan.costs),
            np.where(taken, other.overloads, plan.overloads),
        )
        return Plan(plan.hubs, plan.links, chains, bundles, costs, overloads, self.rank(costs, overloads))


def certainty() -> Criterion:
    """The cost of the only scenario."""
    return Criterion("expected", np.ones(1), np.ones(1))


@kernel
def _allocate_all(
    tables: Tables,
    hubs: Ints,
    backbone: Backbone,
    prices: Floats,
    chains: Ints,
    bundles: Floats,
    totals: Floats,
) -> None:
    for scenario in range(len(chains)):
        cost, over = allocate(tables, scenario, hubs, backbone, prices, chains[scenario], bundles[scenario])
        totals[0, scenario], totals[1, scenario] = cost, over
