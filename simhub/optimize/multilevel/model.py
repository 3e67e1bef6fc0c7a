"""The model as `solve` and `solve_robust` see it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InfeasibleError, InputError, SimhubError
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.world.scenario import Scenario
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.common.family import OPTIMA_SHARE, Family, Shared, SolveResult
from simhub.optimize.common.rules import allowed_hubs
from simhub.optimize.multilevel.bound import lower_bound
from simhub.optimize.multilevel.exact import listing_seconds, prove
from simhub.optimize.multilevel.problem import NO_LINKS, MultilevelProblem, MultilevelResult, Plan, certainty
from simhub.optimize.multilevel.recheck import recheck
from simhub.optimize.multilevel.saica import saica
from simhub.optimize.multilevel.search import PATIENCE, Start, local_search, polish
from simhub.optimize.multilevel.tables import tables_of

BOUND_SHARE = 0.25
# `auto` tries for a proof if listing the hub sets needs less than this share of the time.
LISTING_SHARE = 0.4


def run_method(
    method: str,
    problem: MultilevelProblem,
    starts: Sequence[Start],
    budget: Budget,
    seconds: float,
    bounded: bool = True,
) -> MultilevelResult:
    """`seconds` is the time allowed as the settings have it, not the clock, so that the choices made are always alike.

    Without `bounded`, only a proof gives a bound.
    """
    working = _share(budget, 1 - BOUND_SHARE if bounded else 1.0)
    listing = listing_seconds(problem) / seconds
    if method == "saica":
        outcome = MultilevelResult(method, saica(problem, working))
    elif method == "local-search" or listing > (LISTING_SHARE if method == "auto" else 5):
        outcome = MultilevelResult("local-search", local_search(problem, starts, working))
    else:
        # A brief search will do where the proof is likely to mend its misses.
        brief = listing < 0.01 and problem.count <= 5 and not problem.limited
        first = local_search(problem, starts, _share(working, 0.4), 2 if brief else PATIENCE)
        outcome = MultilevelResult("exact", *prove(problem, first, working))
    proven = outcome.bound is not None and outcome.bound >= outcome.plan.value_to_beat * (1 - 1e-7)
    if proven or not bounded:
        return outcome
    return outcome._replace(bound=max(_floor(problem, outcome, budget), outcome.bound or 0.0))


def _share(budget: Budget, share: float) -> Budget:
    return replace(budget.part(share), evaluations=budget.evaluations)


def _floor(problem: MultilevelProblem, outcome: MultilevelResult, budget: Budget) -> float:
    """The largest of some numbers is at least any mean of them."""
    criterion, costs = problem.criterion, outcome.plan.costs
    weights = criterion.weights
    if criterion.kind == "minimax-cost":
        weights = 1.0 * (np.arange(len(costs)) == costs.argmax())
    elif criterion.kind == "minimax-regret":
        weights = weights * criterion.probabilities
    return lower_bound(problem, weights, float(weights @ costs), budget)


# The share of the time that is left for writing the design out and checking it.
LAST_SHARE = 0.04


def solve_multilevel(world: World, settings: Any, budget: Budget) -> SolveResult:
    """For a study without scenarios."""
    problem = problem_of([world.instance], certainty(), settings)
    outcome = run_method(settings.method, problem, [], budget, settings.time_limit)
    return _checked(world.instance, settings, outcome)


def problem_of(instances: Sequence[Instance], criterion: Criterion, settings: Any) -> MultilevelProblem:
    candidates, counts = allowed_hubs(instances[0], settings)
    if settings.exceedance is not None and not any(np.isfinite(own.hub.capacity).any() for own in instances):
        raise InputError(
            "exceedance limits a hub's load by its capacity, but no hub has one",
            fix="Give hub.capacity and hub.capacity_floor, or leave out exceedance.",
        )
    tables, levels = tables_of(instances, settings.exceedance), min(settings.backups + 1, counts[0])
    tree = settings.backbone == "tree"
    return MultilevelProblem(
        tables, criterion, candidates, counts[0], levels, tree, settings.seed, settings.descent
    )


class MultilevelScenarios:
    """Hubs and links are shared, and chains differ by scenario."""

    def __init__(self, scenarios: Sequence[Scenario], settings: Any) -> None:
        self.scenarios, self.settings, self.network = scenarios, settings, scenarios[0].instance.network
        probabilities = np.array([scenario.probability for scenario in self.scenarios])
        expected = Criterion("expected", probabilities, np.ones(len(probabilities)))
        self.problem = problem_of([scenario.instance for scenario in self.scenarios], expected, settings)
        self._recent: list[Start] = []

    def alone(self, scenario: int, budget: Budget) -> SolveResult:
        """Regret is measured from the best that can be found, so `saica` leaves this to `auto`."""
        method = "auto" if self.settings.method == "saica" else self.settings.method
        seconds = self.settings.time_limit * OPTIMA_SHARE / len(self.scenarios)
        problem = replace(self.problem.only(scenario), seed=self.settings.seed + scenario)
        outcome = run_method(method, problem, self._recent, budget, seconds, bounded=False)
        # Scenarios are often alike, so each search goes on from where the last few ended.
        self._recent = [(outcome.plan.hubs, outcome.plan.links), *self._recent[:7]]
        return _checked(self.scenarios[scenario].instance, self.settings, outcome)

    def together(self, criterion: Criterion, starts: Sequence[Design], budget: Budget) -> Shared:
        problem, settings = replace(self.problem, criterion=criterion), self.settings
        most = replace(budget.part(1 - LAST_SHARE), evaluations=budget.evaluations)
        known = [self._start(design) for design in starts]
        # Earlier calls' designs come first, and then the scenarios' own, of which the last had most search.
        known = known[: -len(self.scenarios)] + known[: -len(self.scenarios) - 1 : -1]
        seconds = settings.time_limit * (1 - OPTIMA_SHARE)
        method, plan, bound = run_method(settings.method, problem, known, most, seconds)
        if plan.rank.overload:
            return Shared(None, method, bound)
        design = self._design(plan)
        _require_equal(self.costs(design), plan.costs, self.problem.tables.lost.sum())
        return Shared(design, method, bound)

    def costs(self, design: Design) -> Floats:
        return np.array(
            [_cost(own.instance, design.in_scenario(own.name), self.settings) for own in self.scenarios]
        )

    def adapt(self, design: Design, budget: Budget) -> tuple[Design, Floats]:
        random = np.random.default_rng(self.settings.seed)
        plan = polish(self.problem, self.problem.allocate(*self._start(design), step=0), budget, random)
        return self._design(plan), np.where(plan.overloads > 0, math.inf, plan.costs)

    def _start(self, design: Design) -> Start:
        links = [[design.hubs.index(hub) for hub in link] for link in design.links or ()]
        return self.network.positions(design.hubs), np.array(links, np.int64) if links else NO_LINKS

    def _design(self, plan: Plan) -> Design:
        """Its own chains, for a scenario that it never saw, suit the mean of those that it did."""
        likeliest = plan.chains[self.problem.criterion.probabilities.argmax()]
        mean = self.problem.mean.allocate(plan.hubs, plan.links, likeliest)
        design = _design(self.network.sites, mean, self.problem.tree)
        by_scenario = {
            scenario.name: _named_chains(self.network.sites, plan.hubs, chains)
            for scenario, chains in zip(self.scenarios, plan.chains, strict=True)
        }
        return replace(design, scenario_chains=by_scenario)


def _checked(instance: Instance, settings: Any, outcome: MultilevelResult) -> SolveResult:
    if outcome.plan.rank.overload:
        raise _no_design(outcome)
    design = _design(instance.network.sites, outcome.plan, settings.backbone == "tree")
    cost = _cost(instance, design, settings)
    _require_equal(np.array([cost]), outcome.plan.costs, instance.penalty.sum())
    return SolveResult(design, outcome.method, cost, outcome.bound)


def _design(sites: Sequence[str], plan: Plan, tree: bool) -> Design:
    links = sorted(np.sort(plan.hubs[plan.links], axis=1).tolist())
    return Design(
        [sites[site] for site in sorted(plan.hubs)],
        _named_chains(sites, plan.hubs, plan.chains[0]),
        links=[[sites[site] for site in link] for link in links] if tree else None,
    )


def _named_chains(sites: Sequence[str], hubs: Ints, chains: Ints) -> dict[str, list[str]]:
    names = [sites[site] for site in hubs]
    return {
        site: [names[place] for place in chain if place >= 0]
        for site, chain in zip(sites, chains.tolist(), strict=True)
    }


def _cost(instance: Instance, design: Design, settings: Any) -> float:
    cost, within = recheck(instance, design, settings.exceedance)
    if not within:
        raise _fault("a hub's load is above its limit")
    return cost


def _require_equal(costs: Floats, claimed: Floats, penalty: float) -> None:
    if not np.allclose(costs, claimed, rtol=1e-8, atol=1e-12 * penalty):
        raise _fault(f"it costs {costs.tolist()}, not {claimed.tolist()}")


def _fault(cause: str) -> SimhubError:
    return SimhubError(
        f"the multilevel design failed its recheck: {cause}",
        fix="This is a fault in simhub. Please report it, with the study.",
    )


def _no_design(outcome: MultilevelResult) -> InfeasibleError:
    rule = "keeps every hub's expected load within its exceedance limit"
    nearest = f"The nearest found is over by {outcome.plan.rank.overload:.4g} units of flow"
    if outcome.bound == math.inf:
        return InfeasibleError(
            f"no design {rule}, even with every other site cut off. {nearest}",
            fix="Raise exceedance or hub.capacity, or ask for fewer hubs.",
        )
    return InfeasibleError(
        f"the search found no design that {rule}, though one may exist. {nearest}",
        fix='Raise exceedance or hub.capacity, or try a longer time_limit, another seed or method = "exact".',
    )


MULTILEVEL = Family(solve_multilevel, lambda world, settings: MultilevelScenarios(world.scenarios, settings))
