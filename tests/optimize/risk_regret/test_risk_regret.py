from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.world.periods import Period
from simhub.core.world.risk_scores import Factor, RiskScores, Score
from simhub.core.world.scenario import Outlook, Spread, Uncertainty
from simhub.optimize.common.budget import Budget
from simhub.optimize.risk_regret.cuts import cuts_at
from simhub.optimize.risk_regret.least_cost import cheapest_hubs
from simhub.optimize.risk_regret.model import RiskRegret
from simhub.optimize.risk_regret.problem import Prices
from simhub.optimize.risk_regret.routes import evaluate, legs_of
from simhub.optimize.risk_regret.scaling import CHEAPEST, find_scale
from simhub.optimize.solve import solve
from simhub.study.design_file import design_text, parse_design
from simhub.study.schema.designs import RiskRegretSettings
from tests.risk_cases import PlainModel, risky_world
from tests.toys import line_network

# Seed, sites, hubs, weight. The last has one pair a period, as in the paper, so many hub sets cost the same.
CASES = [(1, 4, 2, 0.4), (2, 3, None, 0.4), (3, 4, 1, 0.7), (4, 3, None, 0.15), (5, 4, 3, 0.5)]
EXACT = [{"method": "milp"}, {"method": "auto"}] + [
    {"method": "benders", "cuts": cuts} for cuts in ("single", "multi", "pareto", "multi-pareto")
]


@pytest.fixture(autouse=True)
def without_branching(monkeypatch):
    """It would close any gap in cases this small, and so hide a fault in the methods."""
    monkeypatch.setattr("simhub.optimize.risk_regret.least_cost.MOST_HUBS", 0)


def solved(world, **keys):
    return solve(world, RiskRegretSettings(model="risk-regret", **keys))


@cache
def known(seed, sites, hubs, weight):
    world = risky_world(seed, sites)
    if seed == 5:
        world = replace(world, periods=(Period(flows=((0, 1, 3.0, 0.0),)), Period(flows=((2, 3, 5.0, 0.0),))))
    return world, *PlainModel(world, hubs).optimum(weight)


@pytest.mark.parametrize("keys", EXACT, ids=lambda keys: "-".join(keys.values()))
@pytest.mark.parametrize("case", CASES)
def test_exact_methods_match_brute_force(case, keys):
    world, optimum, ends = known(*case)
    found = solved(world, **({"hubs": case[2]} if case[2] else {}), risk_weight=case[3], **keys).solve
    assert (found.status, found.objective) == ("optimal", pytest.approx(optimum, abs=1e-5))
    assert {end: found.details[end] for end in ends} == pytest.approx(ends, rel=1e-5, abs=1e-7)
    assert set(found.details["proven"]) == set(ends)


@pytest.mark.parametrize("method", ["lagrangian", "relax-and-decompose"])
@pytest.mark.parametrize("case", CASES)
def test_no_lagrangian_bound_exceeds_the_optimum(case, method):
    world, optimum, _ = known(*case)
    found = solved(world, **({"hubs": case[2]} if case[2] else {}), risk_weight=case[3], method=method).solve
    _, bounds, values = np.array(found.details["history"]).T
    assert bounds.max() <= optimum + 1e-5 <= values.min() + 2e-5
    assert found.objective == pytest.approx(values[-1])
    # The ideals alone prove 0, so this much is the multipliers' doing.
    assert found.bound >= optimum / 4


@pytest.mark.parametrize("cuts", ["single", "multi", "pareto", "multi-pareto"])
def test_benders_needs_no_good_start(cuts, monkeypatch):
    """Local search alone finds most small optima, which would hide a fault in the cuts."""
    monkeypatch.setattr("simhub.optimize.risk_regret.solve.local_search", lambda *arguments: None)
    monkeypatch.setattr("simhub.optimize.risk_regret.scaling.local_search", lambda *arguments: None)
    for case in CASES:
        world, optimum, _ = known(*case)
        keys = {"hubs": case[2]} if case[2] else {}
        found = solved(world, **keys, risk_weight=case[3], method="benders", cuts=cuts).solve
        assert found.objective == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_is_tight_where_it_is_made_and_valid_elsewhere(seed):
    random = np.random.default_rng(seed)
    problem = RiskRegret(risky_world(seed, 6, 1, 1), RiskRegretSettings(model="risk-regret")).problem
    prices, shipments = Prices(np.ones(1), np.full(1, 5.0)), range(0, len(problem.flow), 4)
    points = [
        random.dirichlet(np.ones(4)) @ (np.eye(6)[:4] + (random.random((4, 6)) < 0.3) > 0) for _ in "abc"
    ]
    uses = np.array([[hub in (k, m) for k in range(6) for m in range(6)] for hub in range(6)])

    def least(shipment, extent):
        to_hub, between, from_hub, excess = legs_of(problem, shipment)
        value = (to_hub[:, None] + between + from_hub + 5 * excess).ravel()
        return problem.flow[shipment] * linprog(value, uses, extent, np.ones((1, 36)), [1]).fun

    truth = np.array([[least(shipment, point) for shipment in shipments] for point in points])
    for at, point in enumerate(points):
        constant, coefficient = cuts_at(problem, point[None], prices, np.arange(len(problem.flow) + 1))
        cut = (constant - np.array(points) @ coefficient.T)[:, shipments]
        assert cut[at] == pytest.approx(truth[at])
        assert (cut <= truth + 1e-8).all()


def test_the_ends_of_the_weight_give_the_ends_of_the_scale():
    world, _, ends = known(*CASES[0])
    for weight, cost, regret in ((0, "ideal_cost", "nadir_regret"), (1, "nadir_cost", "ideal_regret")):
        found = solved(world, hubs=2, risk_weight=weight).solve
        assert (found.status, found.objective) == ("optimal", pytest.approx(0, abs=1e-6))
        reached = found.details["expected_cost"], found.details["largest_regret"]
        assert reached == pytest.approx((ends[cost], ends[regret]), rel=1e-5, abs=1e-7)


def test_local_search_claims_no_bound_and_a_spent_budget_still_gives_a_design():
    world, optimum, _ = known(*CASES[0])
    found = solved(world, hubs=2, method="local-search").solve
    assert (found.status, found.bound, found.objective) == (
        "feasible",
        None,
        pytest.approx(optimum, abs=0.05),
    )
    for method in ("auto", "milp", "lagrangian", "relax-and-decompose"):
        hurried = solved(world, hubs=2, method=method, time_limit=1e-9)
        assert [len(period.hubs) for period in hurried.periods] == [2, 2]
        assert hurried.solve.status == "feasible"


def test_the_gap_is_absolute():
    found = solved(risky_world(7, 6), hubs=2, method="lagrangian", gap=0.05).solve
    assert 1e-6 < found.gap == found.objective - found.bound <= 0.05


def certain(*failing):
    """Scores without deviation: every element is safe for sure, but for these hubs, which surely fail."""
    scores = tuple(Score("only", hub, hub, None, None, 0.0, 0.0) for hub in failing)
    return RiskScores((Factor("only", 1.0, (5.0, 5.0), (0.0, 0.0)),), 5.0, 5.0, scores=scores)


@pytest.mark.parametrize("failing", [(), (0, 1, 2, 3)])
def test_where_all_is_equally_safe_one_hub_is_best_in_both(failing):
    world = risky_world(1, risk=certain(*failing))
    found = solved(world, hubs=1).solve
    assert (found.status, found.objective, found.details["largest_regret"]) == ("optimal", 0, 0)
    assert found.details["expected_cost"] == pytest.approx(PlainModel(risky_world(1), 1).minimum(0, 1))


def test_a_hub_that_surely_fails_is_avoided():
    cheapest = solved(risky_world(1), hubs=1, risk_weight=0).hubs
    world = risky_world(1, risk=certain(*(int(hub) - 1 for hub in cheapest)))
    assert not set(solved(world, hubs=1, risk_weight=0.9).hubs) & set(cheapest)


def test_one_period_and_one_scenario_need_no_tables():
    world = risky_world(2, periods=1, scenarios=1)
    plain = replace(
        world.plain_worlds()[0], instance=world.periods[0].applied_to(world.scenarios[0].instance)
    )
    optimum, _ = PlainModel(world, 2).optimum(0.4)
    for same in (world, replace(plain, periods=())):
        assert solved(same, hubs=2).solve.objective == pytest.approx(optimum, abs=1e-5)


def test_without_scores_the_failure_probabilities_are_the_risk():
    world = risky_world(3, risk=None, uncertainty=None)
    hub = HubValues.of(4, failure_probability=[0.3, 0.2, 0.01, 0.1])
    world = replace(world, instance=replace(world.instance, hub=hub))
    assert solved(world, hubs=1, risk_weight=1).hubs == ("3",)


def test_a_design_survives_its_file():
    design = solved(known(*CASES[0])[0], hubs=2)
    again = parse_design(design_text(design), "design.json")
    assert (again, again.solve) == (design, design.solve)
    assert len(design.periods[0].scenario_routes) == 3


@pytest.mark.parametrize("hubs", [None, 1, 3, 7])
@pytest.mark.parametrize("seed", range(3))
def test_the_cheapest_hubs_are_the_best_of_all_sets(seed, hubs, monkeypatch):
    settings = RiskRegretSettings(model="risk-regret", **({"hubs": hubs} if hubs else {}))
    problem = RiskRegret(risky_world(seed, 7, 1, 2), settings).problem
    sets = [
        own
        for own in map(np.array, product([False, True], repeat=7))
        if own.sum() == (hubs or max(own.sum(), 1))
    ]
    best = min(sets, key=lambda own: evaluate(problem, own[None], CHEAPEST).value)
    assert cheapest_hubs(problem, sets[0], 10).tolist() == [best.tolist()]
    assert cheapest_hubs(problem, sets[0], 0) is None
    # Where the sets are too many, Benders takes over.
    monkeypatch.setattr("simhub.optimize.risk_regret.least_cost.MOST_ENTRIES", 0)
    scale = find_scale(problem, Budget.of(60))
    assert (scale.cheapest.hubs == best).all()
    assert scale.proven["ideal_cost"]


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_nadir_is_the_safest_of_the_cheapest(seed, listed, monkeypatch):
    """On a line, a hub anywhere between a pair's two ends costs the same, so only risk can tell them apart."""
    if not listed:
        monkeypatch.setattr("simhub.optimize.risk_regret.least_cost.MOST_ENTRIES", 0)
    network = line_network({"AC": 1, "BD": 1}, {"A": 0, "B": 1, "C": 3, "D": 7})
    world = replace(
        risky_world(
            seed, uncertainty=Uncertainty((Outlook("s", 1.0, vary={"flow": Spread(0.5)}, sample=3),))
        ),
        instance=Instance(network, Tariff(), HubValues.of(4)),
        periods=(Period(flows=((0, 2, 3.0, 0.0),)), Period(flows=((1, 3, 5.0, 0.0),))),
    )
    plain, found = PlainModel(world, 1), solved(world, hubs=1).solve.details
    assert found["nadir_regret"] == pytest.approx(
        plain.minimum(1, 0, max_cost=plain.minimum(0, 1) + 1e-8), abs=1e-7
    )
    assert "nadir_regret" in found["proven"]
