"""The risk-regret model in the study's own terms: worlds in, designs out."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from simhub.base.arrays import Flags, Floats
from simhub.base.errors import InputError
from simhub.core.design.design import Design
from simhub.core.design.plan import PeriodPlan, Route
from simhub.core.instance import Instance
from simhub.core.routing.router import Router
from simhub.core.world.parts import period_count
from simhub.core.world.risk_scores import risk_of
from simhub.core.world.scenario import mean_instance
from simhub.core.world.world import World
from simhub.optimize.common.rules import allowed_hubs
from simhub.optimize.risk_regret.problem import MOST_RISK, Choice, Goal, RiskProblem, problem_of
from simhub.optimize.risk_regret.routes import Frontier
from simhub.study.schema.designs import RiskRegretSettings

# Shipments times candidates, and periods times scenarios times pairs of sites. Each allows about 2 GB.
MOST_TOLLS, MOST_PAIRS = 30_000_000, 40_000_000


class RiskRegret:
    """Translates between a world and the arrays that this family's methods work on."""

    def __init__(self, world: World, settings: RiskRegretSettings) -> None:
        self.world, self.sites = world, world.instance.network.sites
        self.candidates, counts = allowed_hubs(world.instance, settings)
        self._hub_count = 0 if settings.hubs is None else counts[0]
        self._worlds, self._periods = world.plain_worlds(), range(period_count(world))
        _require_room(len(self._periods) * len(self._worlds) * len(self.sites) ** 2, MOST_PAIRS)
        self._instances = [[_in_period(w, w.instance, t) for w in self._worlds] for t in self._periods]
        shipments = sum(np.count_nonzero(one.network.flow) for row in self._instances for one in row)
        _require_room(int(shipments) * len(self.candidates), MOST_TOLLS)
        self.probability = np.array([scenario.probability for scenario in world.scenarios] or [1.0])
        self._risk = np.array([[self._risk_in(w, period) for w in self._worlds] for period in self._periods])
        self.problem = problem_of(
            self._instances, self._risk, self.probability, self.candidates, self._hub_count
        )

    @cached_property
    def mean_problem(self) -> RiskProblem:
        """One scenario, with each flow, cost and risk at its mean."""
        mean = mean_instance(self.world.scenarios) if self.world.scenarios else self.world.instance
        instances = [[_in_period(self.world, mean, period)] for period in self._periods]
        risk = np.einsum("tskm,s->tkm", self._risk, self.probability)
        return problem_of(instances, risk[:, None], np.ones(1), self.candidates, self._hub_count)

    def design(self, choice: Choice, goal: Goal) -> Design:
        """Besides each scenario's routes, it gets the mean scenario's, for any that it never saw."""
        routes = self._routes(self.problem, choice)
        names, usual = [scenario.name for scenario in self.world.scenarios], routes
        if names:
            usual = self._routes(self.mean_problem, Frontier(self.mean_problem, choice.hubs).choose(goal))
        periods = [
            PeriodPlan(self._names(hubs), usual[period][0], dict(zip(names, routes[period], strict=False)))
            for period, hubs in enumerate(choice.hubs)
        ]
        return replace(self.first_stage(choice.hubs), periods=periods)

    def first_stage(self, hubs: Flags) -> Design:
        periods = [PeriodPlan(self._names(own)) for own in hubs]
        return Design(self._names(hubs.max(axis=0)), allocation="multiple", periods=periods)

    def hubs_of(self, design: Design) -> Flags:
        names = np.array(self.sites)[self.candidates]
        return np.array([np.isin(names, period.hubs) for period in design.periods])

    def recheck(self, design: Design) -> tuple[Floats, Floats]:
        """Each scenario's cost and regret, by code that shares nothing with the search."""
        place = {self.sites[site]: number for number, site in enumerate(self.candidates)}
        names = [scenario.name for scenario in self.world.scenarios] or [""]
        costs, regrets = np.zeros((2, len(names)))
        for period, row in enumerate(self._instances):
            for number, (name, instance) in enumerate(zip(names, row, strict=True)):
                own, network = design.in_period(period).in_scenario(name), instance.network
                costs[number] += Router(instance, own).price(rationed=False)["total_cost"]
                risk = self._risk[period, number]
                least = risk.diagonal().min()
                for route in own.periods[0].routes:
                    first, last = place[route.first], place[route.last]
                    unit = risk[first, first] + (risk[first, last] + risk[last, last] if first != last else 0)
                    flow = network.flow[network.position(route.origin), network.position(route.destination)]
                    regrets[number] += route.share * flow * (unit - least)
        return costs / len(self._periods), regrets / len(self._periods)

    def _risk_in(self, world: World, period: int) -> Floats:
        """Without scores, an element is as safe as the study's failure probabilities say."""
        if world.risk:
            risk = world.risk.risk(len(self.sites), period)
        else:
            risk = np.full((len(self.sites),) * 2, risk_of(world.link.failure_probability))
            np.fill_diagonal(risk, risk_of(world.instance.hub.failure_probability))
        return np.minimum(risk[np.ix_(self.candidates, self.candidates)], MOST_RISK)

    def _names(self, hubs: Flags) -> tuple[str, ...]:
        return tuple(self.sites[site] for site in np.sort(self.candidates[hubs]))

    def _routes(self, problem: RiskProblem, choice: Choice) -> list[list[tuple[Route, ...]]]:
        """By period, then scenario."""
        shipment, route, share = Frontier(problem, choice.hubs).routes(choice.regret)
        order = np.argsort(shipment, kind="stable")
        shipment, names = shipment[order], np.array(self.sites, dtype=object)
        first, last = np.divmod(route[order], len(self.candidates))
        ends = problem.origin[shipment], problem.destination[shipment], *self.candidates[[first, last]]
        rows = list(map(Route._make, zip(*(names[end] for end in ends), share[order].tolist(), strict=True)))
        edges, size = np.searchsorted(shipment, problem.start), len(problem.probability)
        blocks = [tuple(rows[begin:end]) for begin, end in pairwise(edges)]
        return [blocks[period * size : (period + 1) * size] for period in self._periods]


def _in_period(world: World, instance: Instance, period: int) -> Instance:
    return world.periods[period].applied_to(instance) if world.periods else instance


def _require_room(size: int, most: int) -> None:
    if size > most:
        cause = f"the model is {size / most:.2g} times too large to fit in memory"
        raise InputError(cause, fix="Use fewer sites, candidates, periods or scenarios.")
