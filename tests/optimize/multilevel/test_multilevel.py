"""`multilevel` against brute force over hubs, trees and chains, and against `validate`'s formula."""

import math
from functools import cache

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import InfeasibleError, InputError, Study
from simhub.exact.formulas import FormulaInputs, independent_levels
from simhub.jobs.frontier import tighten
from simhub.optimize.multilevel import subproblem
from simhub.study.study import cases_of
from tests.optimize.multilevel.every_plan import every_plan
from tests.toys import line_network, random_network

LOADS = ("inbound", "throughput", "collected")


def small_study(seed, scenarios=0, hub=None, **design):
    """Six sites. The capacities are tight enough to change the optimum."""
    random, load = np.random.default_rng(seed), LOADS[seed % 3]
    values = {
        "failure_probability": random.uniform(0.02, 0.4, 6),
        "fixed_cost": random.uniform(0, 100, 6),
        "capacity": random.uniform(20, 60, 6) * (1.8 if load == "throughput" else 1),
        "capacity_floor": random.uniform(0.5, 1, 6),
    }
    vary = dict.fromkeys(("flow", "cost", "fixed_cost", "failure_probability"), 0.8) | {"capacity": 0.2}
    settings = {
        "network": {"load": load},
        "cost": {"collection": 1.2, "transfer": 0.7, "penalty_factor": 1, "penalty_per_unit": 7},
        "hub": values | (hub or {}),
        "designs": {"plan": {"model": "multilevel", "hubs": 3, **design}},
        "scenarios": [{"sample": scenarios, "seed": seed, "vary": vary}] if scenarios else [],
    }
    return Study(settings, network=random_network(random, 6))


def solved(*arguments, **design):
    return simhub.design(small_study(*arguments, **design))["plan"]


@cache
def brute_force(seed, scenarios=0, hubs=3, **design):
    world = cases_of(small_study(seed, scenarios))[0].world
    return every_plan([own.instance for own in world.scenarios] or [world.instance], hubs, **design)


pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")


@pytest.mark.parametrize("exceedance", [None, 0.2])
@pytest.mark.parametrize("scenarios", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_exact_proves_the_optimum(seed, scenarios, exceedance):
    keys = {"exceedance": exceedance} if exceedance else {}
    design, least = (
        solved(seed, scenarios, method="exact", **keys),
        brute_force(seed, scenarios, **keys).mean(1).min(),
    )
    assert design.solve.objective == approx(least, rel=1e-9)
    assert design.solve.status == "optimal"
    if exceedance:
        assert least > brute_force(seed, scenarios).mean(1).min() * 1.0001, "the limits should bind"


@pytest.mark.parametrize(
    "keys",
    [
        {"hubs": 1},
        {"hubs": 2, "backups": 5},
        {"hubs": 4},
        {"hubs": 4, "exceedance": 0.9, "backups": 0},
        {"backups": 2},
        {"backbone": "complete"},
        {"backbone": "complete", "exceedance": 0.0},
    ],
    ids=str,
)
def test_auto_proves_the_optimum_of_other_shapes(keys):
    design = solved(3, **keys)
    assert design.solve.objective == approx(brute_force(3, **keys).min(), rel=1e-9)
    assert design.solve.status == "optimal"
    assert design.links is None if "backbone" in keys else len(design.links) == len(design.hubs) - 1


@pytest.mark.parametrize("keys", [{}, {"exceedance": 0.2}], ids=str)
def test_messages_and_the_milp_agree_with_listing(keys, monkeypatch):
    monkeypatch.setattr(subproblem, "MOST_LISTED", 0)
    design = solved(0, method="exact", **keys)
    assert design.solve.objective == approx(brute_force(0, **keys).min(), rel=1e-9)
    assert design.solve.status == "optimal"


@pytest.mark.parametrize("keys", [{}, {"exceedance": 0.2}], ids=str)
@pytest.mark.parametrize("scenarios", [0, 3])
@pytest.mark.parametrize("method", ["saica", "local-search"])
def test_heuristics_find_the_optimum(method, scenarios, keys):
    found, least = (
        solved(0, scenarios, method=method, **keys).solve,
        brute_force(0, scenarios, **keys).mean(1).min(),
    )
    assert (found.method, found.objective) == (method, approx(least, rel=1e-9))
    assert 0.5 * least < found.bound <= least * (1 + 1e-12)


@pytest.mark.parametrize("keys", [{}, {"exceedance": 0.2}], ids=str)
def test_robust_criteria_and_the_cap_on_regret(keys):
    costs = brute_force(0, 3, **keys)
    regret = (costs / costs.min(axis=0) - 1).max(axis=1)
    assert solved(0, 3, robust="minimax-cost", **keys).solve.objective == approx(costs.max(axis=1).min())
    assert solved(0, 3, robust="minimax-regret", **keys).solve.objective == approx(regret.min())
    cap = regret.min() * 1.001
    capped = solved(0, 3, max_regret=cap, **keys).solve
    assert capped.objective == approx(costs.mean(axis=1)[regret <= cap].min())
    assert max(row["regret"] for row in capped.details["scenarios"]) <= cap
    with pytest.raises(InfeasibleError, match="least possible is") as refusal:
        solved(0, 3, max_regret=regret.min() * 0.9, **keys)
    assert float(refusal.value.cause.split()[-1]) == approx(regret.min(), rel=1e-3)


def test_tightening_the_cap_follows_the_true_price_of_robustness():
    costs = brute_force(3, 3)
    regret = (costs / costs.min(axis=0) - 1).max(axis=1)
    case = cases_of(small_study(3, 3))[0]
    points = tighten(case.assumed_world, case.designs["plan"], 5)
    for cap, design in points:
        allowed = regret <= (math.inf if cap is None else cap)
        assert (design.solve.status, design.solve.objective) == (
            "optimal",
            approx(costs[allowed].mean(1).min()),
        )
    objectives = [design.solve.objective for _, design in points]
    assert objectives == sorted(objectives) and objectives[0] < objectives[-1]


@pytest.mark.parametrize("backbone", ["tree", "complete"])
def test_objective_is_the_formula_that_validate_shows(backbone):
    study = small_study(4, backbone=backbone, hubs=4)
    design = simhub.design(study)["plan"]
    assert design.solve.objective == approx(
        independent_levels(FormulaInputs(cases_of(study)[0].world, design))
    )


def test_a_site_that_costs_more_to_serve_than_to_lose_has_no_chain():
    network = line_network({"AB": 5, "BA": 5, "CA": 1}, {"A": 0, "B": 1, "C": 100})
    plan = {"model": "multilevel", "hubs": ["A"]}
    design = simhub.design(
        Study({"cost": {"penalty_per_unit": 20}, "designs": {"plan": plan}}, network=network)
    )["plan"]
    # B's ten units travel 1 each, and C's one unit is lost at 20.
    assert (design.chains["B"], design.chains["C"], design.solve.objective) == (("A",), (), approx(30))


@pytest.mark.parametrize("method", ["exact", "local-search", "saica"])
def test_every_site_may_be_a_hub_and_hubs_may_never_or_always_fail(method):
    hub = {"failure_probability": [0, 1, 0.2, 0, 1, 0.5], "candidate": [True] * 4 + [False] * 2}
    instance = cases_of(small_study(1, hub=hub))[0].instance
    found = solved(1, hub=hub, hubs=4, method=method, evaluations=3000)
    assert found.solve.objective == approx(every_plan([instance], 4).min())
    assert len(solved(1, hubs=6, method=method, evaluations=300).links) == 5


@pytest.mark.parametrize(
    ("method", "claim"), [("exact", "even with every other site cut off"), ("local-search", "may exist")]
)
def test_limits_that_the_hubs_own_flows_break_are_infeasible(method, claim):
    with pytest.raises(InfeasibleError) as refusal:
        solved(0, hub={"capacity": 0.01}, exceedance=0.1, method=method)
    assert claim in str(refusal.value)
    instance = cases_of(small_study(0, hub={"capacity": 0.01}))[0].instance
    assert every_plan([instance], 3, 0, exceedance=0.1).min() == math.inf


def test_exceedance_without_a_capacity_is_refused():
    with pytest.raises(InputError, match="no hub has one"):
        solved(0, hub={"capacity": math.inf}, exceedance=0.1)
