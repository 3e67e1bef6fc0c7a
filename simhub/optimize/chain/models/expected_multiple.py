"""`expected-cost` under multiple allocation: in each state every pair takes its cheapest route that works."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.core.design.design import Design
from simhub.core.routing.layout import TOTALS
from simhub.core.routing.router import Router
from simhub.core.world.world import World
from simhub.disrupt.processes import DOWN, UNHARMED
from simhub.disrupt.states.regimes import Regimes
from simhub.exact.enumeration import thinned_totals
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import STEPS_PER_SECOND, Choice, Effort, Relaxed
from simhub.optimize.chain.models.multiple import MultipleAllocation, why_too_large
from simhub.optimize.chain.models.whole_states import WholeStates, has_closed_form
from simhub.optimize.chain.relaxations import multiple_median
from simhub.optimize.chain.solution import Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import Prices
from simhub.study.schema.designs import ClassicalSettings, ExpectedCostSettings

# With more of the hubs' states than this in all the regimes, a design is priced over a list of likely ones.
MOST_STATES = 4096
START_SHARE = 0.1  # of the time, for the classical design
_NO_ROUTE = 1e150


class ExpectedMultiple(WholeStates):
    """The hubs and their fortification decide the cost, so there are no chains to search."""

    def __init__(self, world: World, settings: ExpectedCostSettings, regimes: Regimes) -> None:
        self._plain = has_closed_form(world, settings, regimes)
        super().__init__(world, settings, regimes)
        self.levels = self.open_levels = 1
        self.effort = Effort(20, 0, 0, proof_share=0.5 if self.closed_form_is_floor else 0.03, proof_time=0.5)

    @cached_property
    def _few_states(self) -> bool:
        return len(self.regimes.weight) << self.hub_count <= MOST_STATES

    @cached_property
    def closed_form_is_objective(self) -> bool:  # type: ignore[override]
        return self._plain and self._few_states

    @cached_property
    def closed_form_is_floor(self) -> bool:  # type: ignore[override]
        return self.closed_form_is_objective or (
            self._sheds_dearly and not self._sampled and self._few_states
        )

    @cached_property
    def _sampled(self) -> bool:
        listed = self._lister.lists_all(self.candidates, self.hub_count, self._size)
        return not (self.closed_form_is_objective or listed)

    @cached_property
    def _state_steps(self) -> int:
        return self.prices.flow.size * (1 + self.hub_count // 4) + self.hub_count**3

    @property
    def option_count(self) -> int:
        return 1

    @property
    def state_count(self) -> int:
        return super().state_count if self.closed_form_is_floor else self._size

    @property
    def closing_seconds(self) -> float:
        if not self.closed_form_is_objective:
            return super().closing_seconds
        return self.state_count * self.prices.flow.size * (10 + 2 * self.hub_count) / STEPS_PER_SECOND

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        found = Solution(hubs, fortified, np.zeros((len(self.instance.network), 1), np.int64), 0.0)
        if not self.closed_form_is_objective:
            return self.judged(self._scored(found))
        cost, lost = (float(own[0]) for own in self._means(hubs[None], fortified[None], np.inf))
        excess = self.least_served - self.instance.network.total_flow + lost
        return self.judged(
            Solution(hubs, fortified, found.chains, cost, excess if excess > self.slack else 0.0)
        )

    def price(self, hubs: Ints, fortified: Flags, chains: Ints | None) -> Solution:
        return self.allocate(hubs, fortified, None)

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        if self.closed_form_is_floor:
            return self._means(sets, fortified, cutoff)[0]
        return self.fixed_costs(sets, fortified) + self.least_carriage

    def settle(self, hubs: Ints, fortified: Flags, best: Solution, budget: Budget) -> tuple[Solution, float]:
        found = self.allocate(hubs, fortified, None)
        return best_of(best, found), 0.0 if self._proves_nothing else found.cost_to_beat

    def starts(self, budget: Budget) -> Iterator[Choice]:
        """The classical design, so that the search never ends with a dearer one."""
        own = self.settings.model_dump(include={"hubs", "seed"}, exclude_none=True)
        settings = ClassicalSettings(model="classical", allocation="multiple", **own)
        classical = MultipleAllocation(self.world, settings.under_rules_of(self.settings))
        found = local_search(classical, budget.part(START_SHARE), 5).solution
        yield found.hubs, found.fortified, found.chains

    def design(self, solution: Solution) -> Design:
        sites = self.instance.network.sites
        hubs, fortified = (
            [sites[at] for at in sorted(own)] for own in (solution.hubs, solution.hubs[solution.fortified])
        )
        return Design(hubs, allocation="multiple", fortified=fortified, earlier_hubs=self.earlier_hubs)

    def cost_and_loss(self, design: Design) -> tuple[float, float]:
        if not self.sized(len(design.hubs)).closed_form_is_objective:
            return super().cost_and_loss(design)
        router, regimes, totals = Router(self.instance, design), self.regimes, np.zeros(TOTALS)
        down = regimes.spoke_down.copy()
        down[:, router.hub_sites] = regimes.at(router.hub_sites, np.isin(router.hubs, design.fortified))
        for weight, shares in zip(regimes.weight, down.tolist(), strict=True):
            own = zip(router.group_of.tolist(), shares, strict=True)
            totals += weight * thinned_totals(
                router, {at: {DOWN: share, UNHARMED: 1 - share} for at, share in own}
            )
        found = router.metrics(totals)
        return float(found["total_cost"]), float(found["unserved_flow"])

    def relaxation(self) -> Relaxed | str:
        """No state costs less than a normal day, if losing flow is dearer than any route."""
        if not (self.closed_form_is_floor and self._dear):
            return "none is known for this objective"
        return why_too_large(self) or self.relaxed(lambda: multiple_median(self), False)

    def _means(self, sets: Ints, fortified: Flags, cutoff: float) -> tuple[Floats, Floats]:
        """Each set's cost and unserved flow without capacities. Work on a set stops once it passes `cutoff`."""
        cost, lost, regimes = self._standing_costs(sets, fortified), np.zeros(len(sets)), self.regimes
        down = np.ascontiguousarray(regimes.at(sets, fortified))
        penalty, closed = self.instance.penalty, regimes.spoke_down
        _add_means(self.prices, penalty, sets, regimes.weight, down, closed, cutoff, cost, lost)
        return cost, lost


@vector_kernel
def _add_means(
    prices: Prices,
    penalty: Floats,
    sets: Ints,
    weight: Floats,
    down: Floats,
    closed: Floats,
    cutoff: float,
    costs: Floats,
    losses: Floats,
) -> None:
    """`down` is [regime, set, place]. Bit p of a state's number says that the hub in place p is down."""
    flow, _, _, collect, transfer, deliver = prices
    sites, places = len(flow), sets.shape[1]
    cheapest, chance, up = np.empty(sites), np.empty(len(weight)), np.empty(closed.shape)
    for index in range(len(sets)):
        hubs = sets[index]
        for state in range(1 << places):
            if costs[index] >= cutoff:
                break
            for regime in range(len(weight)):
                chance[regime] = weight[regime]
                for site in range(sites):
                    up[regime, site] = 1 - closed[regime, site]
                for place in range(places):
                    failed = (state >> place) & 1
                    chance[regime] *= down[regime, index, place] if failed else 1 - down[regime, index, place]
                    up[regime, hubs[place]] = 1 - failed
            if chance.max() == 0:
                continue
            works = 1.0 if state + 1 < 1 << places else 0.0
            for origin in range(sites):
                cheapest.fill(_NO_ROUTE * works)
                for last in range(places):
                    if not (state >> last) & 1:
                        reach = _NO_ROUTE
                        for first in range(places):
                            if not (state >> first) & 1:
                                leg = collect[hubs[first], origin] + transfer[hubs[first], hubs[last]]
                                reach = min(reach, leg)
                        for site in range(sites):
                            cheapest[site] = min(cheapest[site], reach + deliver[hubs[last], site])
                for regime in range(len(weight)):
                    own, cost, lost = up[regime, origin], 0.0, 0.0
                    up[regime, origin] = 1.0  # a site's flow to itself needs it only once
                    for site in range(sites):
                        served = works * own * up[regime, site]
                        cost += (
                            served * flow[origin, site] * cheapest[site]
                            + (1 - served) * penalty[origin, site]
                        )
                        lost += (1 - served) * flow[origin, site]
                    up[regime, origin] = own
                    costs[index] += chance[regime] * cost
                    losses[index] += chance[regime] * lost
