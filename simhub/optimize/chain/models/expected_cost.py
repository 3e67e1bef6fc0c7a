"""Minimises the mean total cost that the simulator would report, where that has a closed form."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from simhub.base.arrays import Flags, Ints
from simhub.base.errors import InfeasibleError
from simhub.base.text import count_of
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.disrupt.hazards import hazards_of
from simhub.disrupt.states.regimes import FEW_REGIMES, Regimes, regimes_of
from simhub.disrupt.states.stretches import at_mean_flow
from simhub.optimize.chain.expectation_model import ExpectationModel
from simhub.optimize.chain.model import Choice, Relaxed
from simhub.optimize.chain.models.classical import MOST_FLOOR_STEPS
from simhub.optimize.chain.relaxations import cheapest_routes, independent_failures
from simhub.optimize.chain.solution import UNSET, Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.study.schema.designs import ExpectedCostSettings

# Roughly what a thorough allocation takes for each regime and pair of sites.
SECONDS_PER_STEP = 1e-6


class ExpectedCost(ExpectationModel):
    """Chains and fortification for the world's own hazards, with an optional cap on unserved flow."""

    settings: ExpectedCostSettings
    # Whether the closed form over `regimes` is the objective, and whether it is never above it.
    closed_form_is_objective = closed_form_is_floor = True

    def __init__(self, world: World, settings: ExpectedCostSettings, regimes: Regimes | None = None) -> None:
        super().__init__(at_mean_flow(world), settings, regimes or regimes_of(world), settings.backups + 1)
        self.warm_starts: Callable[[Budget], Sequence[Choice]] = lambda _: ()  # the designs to start from
        self.fortify_budget = settings.budget
        if settings.max_unserved is not None:
            self.least_served = (1 - settings.max_unserved) * self.instance.network.total_flow
            self.constraint = (
                f"keeps the expected unserved share within max_unserved = {settings.max_unserved:g}"
            )
            if not (world.backlog or world.profile):
                self._require_reachable_cap()
        self._least_fixed = np.sort(self.hub_rates[self.candidates]).cumsum() + self.base_rate
        self.least_carriage = self._least_carriage() if len(self.counts) > 1 else 0.0

    def count_floor(self, count: int) -> float:
        return float(self._least_fixed[count - 1]) + self.least_carriage

    def _least_carriage(self) -> float:
        """Each pair is lost or takes at least its cheapest route, unless a failed link sends it by a third hub."""
        flow = self.prices.flow
        if (
            self.world.link.failure_probability
            or self.world.profile
            or len(self.candidates) * flow.size > MOST_FLOOR_STEPS
        ):
            return 0.0
        return float(np.minimum(self.instance.penalty, flow * cheapest_routes(self)).sum())

    def final(self, hubs: Ints, fortified: Flags) -> Flags:
        """A backup behind a hub that is never down would never be used."""
        return self.regimes.at(hubs, fortified).max(axis=0) == 0

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        if len(self.regimes.weight) <= FEW_REGIMES:
            return super().allocate(hubs, fortified, start, extra)
        chains = [self.propose(hubs, fortified, start).chains, *whole(start)]
        best = best_of(*(self.price(hubs, fortified, one) for one in chains))
        steps = len(self.regimes.weight) * self.instance.network.flow.size
        if extra is None or extra.seconds_left < SECONDS_PER_STEP * steps:
            return best
        return best_of(best, super().allocate(hubs, fortified, best.chains, extra))

    def propose(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        """Chains by the closed form over a few regimes. Their cost is not the objective."""
        few = len(self.regimes.weight) <= FEW_REGIMES
        model = self if few else self.under(self.regimes.merged(hubs))
        return ExpectationModel.allocate(model, hubs, fortified, start, extra)

    def under(self, regimes: Regimes) -> Self:
        model = copy.copy(self)
        model.regimes = regimes
        return model

    def starts(self, budget: Budget) -> Iterator[Choice]:
        return iter(self.warm_starts(budget))

    def approximations(self) -> Iterator[str]:
        """Where the objective is not the mean that the simulator would report: what it is the cost for."""
        if self.closed_form_is_objective and self.regimes.blended:
            yield f"{len(self.regimes.weight):,} combinations of disruptions"
        if any(hazard.logged for hazard in hazards_of(self.world)):
            yield "the log's mean rates"
        for key in ("repair_crews", "reroute_delay"):
            if getattr(self.world.response, key):
                yield f"a world without response.{key}"
        if self.world.response.routing != "chains":
            yield 'a world with response.routing = "chains"'

    @cached_property
    def basis(self) -> str | None:
        return " and ".join(self.approximations()) or None

    def details(self, design: Design) -> dict[str, Any]:
        return {"basis": basis} if (basis := self.basis) else {}

    def shortfall(self, solution: Solution) -> str:
        share = 1 - (self.least_served - solution.excess) / self.instance.network.total_flow
        return f"has an unserved share of {share:.6g}"

    def broken_rule(self, design: Design) -> str | None:
        if not all(1 <= len(chain) <= self.levels for chain in design.chains.values()):
            return "each site must have a hub, and no more backups than were asked for"
        allowed = self.instance.network.total_flow - self.least_served + 100 * self.slack
        if self.constraint and self.cost_and_loss(design)[1] > allowed:
            return "its unserved share must be within max_unserved"
        return super().broken_rule(design)

    def relaxation(self) -> Relaxed | str:
        if not self.closed_form_is_floor:
            return "none is known for this objective"
        return self.relaxed(lambda: independent_failures(self, self.regimes), self.closed_form_is_objective)

    def _require_reachable_cap(self) -> None:
        """A hub that is down loses its own flow, whatever the chains. Two such hubs share a pair's."""
        flow, regimes = self.instance.network.flow, self.regimes
        own = regimes.weight @ regimes.hub_down * (flow.sum(axis=0) + flow.sum(axis=1)) / 2
        exposed = self.hub_count - self.most_fortified
        least = float(np.sort(own[self.candidates])[:exposed].sum())
        if least > flow.sum() - self.least_served + self.slack:
            raise InfeasibleError(
                f"no design {self.constraint}: {count_of(exposed, 'hub')} must stay unfortified, and a hub that "
                f"is down loses its own flow, which comes to a share of at least {least / flow.sum():.3g}",
                fix="Raise max_unserved, or the budget for fortification.",
            )


def whole(start: Ints | None) -> list[Ints]:
    """The start, if it is a design in itself. What is made of it must then be no worse."""
    return [] if start is None or (start[:, 0] == UNSET).any() else [start]
