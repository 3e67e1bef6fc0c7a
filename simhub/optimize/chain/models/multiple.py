"""The classical model under multiple allocation: each pair takes its cheapest route, so the hubs decide all."""

from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.base.jit import vector_kernel
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.chain.model import ChainModel, Choice, Milp, Relaxed
from simhub.optimize.chain.models.capacitated import WITHIN_CAPACITY, least_load, overload, require_room
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.relaxations import multiple_median
from simhub.optimize.chain.solution import Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import minimise, with_objective
from simhub.optimize.common.prices import Prices
from simhub.optimize.common.variables import is_set, site_variables
from simhub.study.schema.designs import ClassicalSettings

MOST_ENTRIES = 20_000_000  # in one table of the relaxation's potentials


def why_too_large(model: ChainModel) -> str | None:
    """For `multiple_median`, if it is."""
    pairs, candidates = np.count_nonzero(model.prices.flow), len(model.candidates)
    if 2 * pairs * candidates > MOST_ENTRIES:
        return f"{pairs:,} pairs and {candidates:,} candidates are too many under multiple allocation"
    return None


class MultipleAllocation(Classical):
    """The hubs alone decide the cost, so there are no chains to search."""

    def __init__(self, world: World, settings: ClassicalSettings) -> None:
        super().__init__(world, settings)
        if settings.capacitated:
            self.constraint = WITHIN_CAPACITY
            require_room(self, least_load(self.instance), np.zeros(1))

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        cost = float(self.lower_bounds(hubs[None], fortified[None], np.inf)[0])
        excess = overload(self.instance, self._design(hubs), self.slack) if self.constraint else 0.0
        return self.judged(Solution(hubs, fortified, self._no_chains, cost, excess))

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds = self.constants(sets)
        _add_cheapest(self.prices, sets, cutoff, lower_bounds)
        return lower_bounds

    def settle(self, hubs: Ints, fortified: Flags, best: Solution, budget: Budget) -> tuple[Solution, float]:
        found = self.allocate(hubs, fortified, None)
        return best_of(best, found), found.cost_to_beat

    def milp_size(self) -> int:
        return super().milp_size() + len(self.instance.network) ** 2 * len(self.candidates)

    def formulate(self) -> Milp:
        return _FlowMilp(self)

    def design(self, solution: Solution) -> Design:
        return self._design(solution.hubs)

    def relaxation(self) -> Relaxed | str:
        return why_too_large(self) or self.relaxed(lambda: multiple_median(self))

    def _design(self, hubs: Ints) -> Design:
        names = [self.instance.network.sites[site] for site in sorted(hubs)]
        return Design(names, allocation="multiple", earlier_hubs=self.earlier_hubs)

    @cached_property
    def _no_chains(self) -> Ints:
        return np.zeros((len(self.instance.network), 1), np.int64)


class _FlowMilp:
    """After Ernst and Krishnamoorthy (1998), with no relays. It leaves capacities out, so it bounds them too."""

    def __init__(self, model: ChainModel) -> None:
        import pyomo.environ as pyo

        from simhub.optimize.chain.milp import require_hubs

        flow, _, _, collect, transfer, deliver = model.prices
        self.model, self.hubs, self.milp = model, model.candidates.tolist(), pyo.ConcreteModel()
        hubs, milp = self.hubs, self.milp
        milp.rules, variables = (
            pyo.ConstraintList(),
            partial(site_variables, milp, model.instance.network.sites),
        )
        self.opened = opened = variables("open", hubs, pyo.Binary)
        require_hubs(model, opened.__getitem__, milp.rules.add)
        self.costs = [model.base_rate, *(float(model.hub_rates[hub]) * opened[hub] for hub in hubs)]
        for origin in np.flatnonzero(flow.any(axis=1)):
            sent, ends = flow[origin].sum(), np.flatnonzero(flow[origin])
            # The share of the origin's flow between two hubs, and of one pair's flow that a hub delivers.
            shipped = variables("shipped", product([origin], hubs, hubs), pyo.NonNegativeReals)
            arrived = variables("delivered", product([origin], hubs, ends), pyo.NonNegativeReals)
            between, delivered = ({key[1:]: one for key, one in own.items()} for own in (shipped, arrived))
            for (first, last), share in between.items():
                self.costs.append(float(sent * (collect[first, origin] + transfer[first, last])) * share)
            for (hub, end), share in delivered.items():
                self.costs.append(float(flow[origin, end] * deliver[hub, end]) * share)
                milp.rules.add(share <= opened[hub])
            for end in ends:
                milp.rules.add(sum(delivered[hub, end] for hub in hubs) == 1)
            for hub in hubs:
                leaving = sum(float(flow[origin, end] / sent) * delivered[hub, end] for end in ends)
                milp.rules.add(sum(between[first, hub] for first in hubs) == leaving)
                milp.rules.add(sum(between[hub, last] for last in hubs) <= opened[hub])

    def solve(self, typical_cost: float, budget: Budget) -> tuple[Choice | None, float]:
        solved, bound = minimise(self.milp, self.costs, typical_cost, budget, self.model.solver)
        return self.choice() if solved else None, bound

    def stated(self) -> Any:
        if self.model.constraint:
            cause = "capacities under multiple allocation are no part of its MILP, which only bounds the cost"
            raise InputError(cause, fix="Leave out 'capacitated', and add constraints of your own.")
        return with_objective(self.milp, self.costs)

    def choice(self) -> Choice:
        hubs = np.array([hub for hub in self.hubs if is_set(self.opened[hub])])
        return hubs, np.zeros(len(hubs), np.bool_), np.empty((0, 1), np.int64)


@vector_kernel
def _add_cheapest(prices: Prices, sets: Ints, cutoff: float, totals: Floats) -> None:
    flow, _, _, collect, transfer, deliver = prices
    sites, places = len(flow), sets.shape[1]
    cheapest = np.empty(sites)
    for index in range(len(sets)):
        total = totals[index]
        for origin in range(sites):
            if total >= cutoff:
                break
            cheapest.fill(1e150)
            for place in range(places):
                last, reach = sets[index, place], 1e150
                for first in range(places):
                    reach = min(
                        reach, collect[sets[index, first], origin] + transfer[sets[index, first], last]
                    )
                for site in range(sites):
                    cheapest[site] = min(cheapest[site], reach + deliver[last, site])
            for site in range(sites):
                total += flow[origin, site] * cheapest[site]
        totals[index] = total
