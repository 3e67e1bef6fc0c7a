"""The `facility-network` model, for one instance or for scenarios."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InfeasibleError, InputError
from simhub.core.design.access_links import link_numbers
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.world.scenario import Scenario
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import SLACK, Criterion, round_up
from simhub.optimize.common.family import Family, Shared, SolveResult, Statement
from simhub.optimize.facility.forest import OVER_BUDGET
from simhub.optimize.facility.milp import Flows, everything
from simhub.optimize.facility.problem import OPEN, goal_of, problem_of
from simhub.optimize.facility.search import MOST_FLOWS, Searched, search
from simhub.study.schema.designs import FacilityNetworkSettings
from simhub.study.schema.solver import solver_of


def solve_facility_network(world: World, settings: FacilityNetworkSettings, budget: Budget) -> SolveResult:
    return FacilityNetwork(world, settings).alone(0, budget)


class FacilityNetwork:
    """A `ScenarioModel` in which all decisions are shared. A world without scenarios counts as one."""

    def __init__(self, world: World, settings: FacilityNetworkSettings) -> None:
        self.instances = [scenario.instance for scenario in world.scenarios] or [world.instance]
        self.settings, self._problem = settings, problem_of(self.instances, settings.hubs)
        self._network, self._links = world.instance.network, world.instance.candidate_links

    def alone(self, scenario: int, budget: Budget) -> SolveResult:
        instance, settings = self.instances[scenario], self.settings
        goal = goal_of(Criterion("expected", np.ones(1), np.ones(1)), settings.budget)
        found = search(
            problem_of([instance], settings.hubs),
            goal,
            [],
            settings.method,
            settings.seed,
            budget,
            solver_of(settings),
        )
        design = self._design(found.best.forest)
        if found.best.excess:
            raise _over_budget(found, forest_costs(instance, design)[0])
        return SolveResult(design, found.method, self._cost(instance, design), found.bound)

    def together(self, criterion: Criterion, starts: Sequence[Design], budget: Budget) -> Shared:
        settings, forests = self.settings, [self._forest(design) for design in starts]
        goal = goal_of(criterion, settings.budget)
        found = search(
            self._problem, goal, forests, settings.method, settings.seed, budget, solver_of(settings)
        )
        if found.best.excess >= OVER_BUDGET and criterion.max_regret is None:
            design = self._design(found.best.forest)
            spent = max(forest_costs(instance, design)[0] for instance in self.instances)
            raise _over_budget(found, spent, " in every scenario")
        within = found.best.excess < OVER_BUDGET
        return Shared(self._design(found.best.forest) if within else None, found.method, found.bound)

    def costs(self, design: Design) -> Floats:
        return np.array([self._cost(instance, design) for instance in self.instances])

    def adapt(self, design: Design, budget: Budget) -> tuple[Design, Floats]:
        return design, self.costs(design)

    def statement(self, scenarios: Sequence[Scenario]) -> Statement:
        """Where regret counts, each scenario's own optimum is found first."""
        settings, count = self.settings, len(self.instances)
        if (flows := len(self._problem.origin) * len(self._network)) > MOST_FLOWS:
            cause = f"the MILP would have {flows:,} flows, and the limit is {MOST_FLOWS:,}"
            raise InputError(cause, fix="Use fewer sites or candidate links.")
        probabilities = np.array([scenario.probability for scenario in scenarios] or [1.0])
        criterion = Criterion(
            settings.robust or "expected", probabilities, np.ones(count), settings.max_regret
        )
        if not scenarios:
            criterion = Criterion("expected", probabilities, np.ones(1))
        elif criterion.uses_regret:
            budget = Budget.for_design(settings)
            optima = np.array(
                [self.alone(at, budget.part(1 / (count - at))).objective for at in range(count)]
            )
            if not (optima > 0).all():
                raise InputError(
                    "a scenario can be served at no cost, so a regret relative to that has no meaning"
                )
            criterion = replace(criterion, optima=optima)
        milp = Flows(self._problem, everything(self._problem), self._network.sites)
        milp.aim_at(goal_of(criterion, settings.budget), 1.0, float(criterion.kind == "minimax-regret"))
        return Statement(milp.model, lambda: self._design(milp.forest()))

    def _cost(self, instance: Instance, design: Design) -> float:
        spending, transport = forest_costs(instance, design)
        if self.settings.budget is None:
            return spending + transport
        return transport if spending <= self.settings.budget * (1 + 2 * SLACK) else math.inf

    def _design(self, forest: Ints) -> Design:
        sites, links = self._network.sites, self._links
        built = [
            (sites[links.origin[link]], sites[links.destination[link]]) for link in forest[forest != OPEN]
        ]
        return Design([sites[site] for site in np.flatnonzero(forest == OPEN)], access_links=built)

    def _forest(self, design: Design) -> Ints:
        forest = np.full(len(self._network), OPEN)
        built = link_numbers(self._links, self._network, design.access_links or ())
        forest[self._links.origin[built]] = built
        return forest


def forest_costs(instance: Instance, design: Design) -> tuple[float, float]:
    """What is spent on facilities and links, and on transport, by following each site's links in turn."""
    network, links = instance.network, instance.candidate_links
    built = link_numbers(links, network, design.access_links or ())
    hubs = network.positions(design.hubs)
    leaving = dict(zip(links.origin[built].tolist(), built.tolist(), strict=True))
    unit = dict.fromkeys(hubs.tolist(), 0.0)
    for start in range(len(network)):
        way = [start]
        while way[-1] not in unit:
            if way[-1] not in leaving or len(way) > len(network):
                return math.inf, math.inf
            way.append(int(links.destination[leaving[way[-1]]]))
        for site, ahead in zip(way[-2::-1], way[:0:-1], strict=True):
            unit[site] = unit[ahead] + float(links.link_cost[leaving[site]])
    transport = network.flow.sum(axis=1) @ [unit[site] for site in range(len(network))]
    return float(instance.hub.fixed_cost[hubs].sum() + links.build_cost[built].sum()), float(transport)


def _over_budget(found: Searched, spent: float, where: str = "") -> InfeasibleError:
    cause = "no design stays" if found.bound == math.inf else "the search found no design that stays"
    return InfeasibleError(
        f"{cause} within the budget{where}. The cheapest found needs {round_up(spent):,.10g}",
        fix="Raise the budget.",
    )


def _statement(world: World, settings: FacilityNetworkSettings) -> Statement:
    return FacilityNetwork(world, settings).statement(world.scenarios)


FACILITY_NETWORK = Family(solve_facility_network, FacilityNetwork, milp=_statement)
