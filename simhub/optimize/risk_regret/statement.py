"""The risk-regret model as Pyomo, for a user."""

from collections import defaultdict
from dataclasses import replace
from math import inf

from simhub.core.design.design import Design
from simhub.core.design.plan import Route
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.family import Statement
from simhub.optimize.risk_regret.milp import RouteMilp, require_small
from simhub.optimize.risk_regret.model import RiskRegret
from simhub.optimize.risk_regret.routes import evaluate
from simhub.optimize.risk_regret.scaling import CHEAPEST, find_scale
from simhub.study.schema.designs import RiskRegretSettings

NO_SHARE = 1e-7  # a solver's rounding


def statement(world: World, settings: RiskRegretSettings) -> Statement:
    """Its objective is on the model's scale, so the ends of that are found first."""
    import pyomo.environ as pyo

    model = RiskRegret(world, settings)
    require_small(model.problem)
    scale = find_scale(model.problem, Budget(Budget.for_design(settings).deadline))
    goal = CHEAPEST if scale.best_in_both else scale.goal(settings.risk_weight)
    hubs = [model.sites[site] for site in model.candidates]
    milp = RouteMilp(model.problem, Budget(inf), model.sites, hubs)
    stated = milp.model
    stated.open = pyo.Var(hubs, domain=pyo.Binary)
    for hub in hubs:
        periods = list(stated.open_in[:, hub])
        stated.rules.add(stated.open[hub] <= sum(periods))
        for opened in periods:
            stated.rules.add(opened <= stated.open[hub])
    if (best := scale.best_in_both) is None:
        stated.cost = pyo.Objective(expr=milp.weighted(goal) - goal.offset)
    else:
        # There is no scale. The objective is 0 at that design, and each part's excess is a share of its usual size.
        cost, regret = model.problem.magnitudes()
        excess = (stated.expected_cost - best.cost) / cost + (stated.largest_regret - best.regret) / regret
        stated.cost = pyo.Objective(expr=excess)

    def design() -> Design:
        """The routes for a scenario that it never saw are the best over these hubs."""
        shares: dict[tuple[int, int, str, str], dict[tuple[str, str], float]] = defaultdict(dict)
        for key, share in stated.share.items():
            if (share.value or 0.0) > NO_SHARE:
                shares[key[:4]][key[4:]] = share.value
        routes: dict[tuple[int, int], list[Route]] = defaultdict(list)
        for (period, scenario, *pair), own in shares.items():
            total = sum(own.values())
            routes[period, scenario] += [
                Route._make((*pair, *ends, part / total)) for ends, part in own.items()
            ]
        found = model.design(evaluate(model.problem, milp.hubs(), goal), goal)
        if not shares:  # the hubs were set by hand
            return found
        names = dict(enumerate((scenario.name for scenario in world.scenarios), 1))
        periods = [
            replace(plan, scenario_routes={name: tuple(routes[number, at]) for at, name in names.items()})
            if names
            else replace(plan, routes=tuple(routes[number, 1]))
            for number, plan in enumerate(found.periods, 1)
        ]
        return replace(found, periods=periods)

    return Statement(stated, design)
