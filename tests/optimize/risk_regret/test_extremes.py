"""`risk-regret` at costs and probabilities far from 1, against brute force in exact fractions."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simhub.core.world.quantities import with_quantities
from simhub.core.world.risk_scores import Factor, RiskScores
from simhub.core.world.scenario import Outlook, Spread, Uncertainty
from simhub.optimize.solve import solve
from simhub.study.schema.designs import RiskRegretSettings
from tests.optimize.risk_regret.exact_fractions import ExactModel
from tests.risk_cases import risky_world


def world_of(seed, kind="plain"):
    world, random = risky_world(seed, 4, 1 + seed % 2, risk=None), np.random.default_rng(seed)
    failing = random.uniform(0.01, 0.3, 4)
    cost, fixed = world.instance.network.cost.copy(), world.instance.hub.fixed_cost.copy()
    one = random.integers(4)
    match kind:
        case "all costs 1e9":
            cost, fixed = 1e9 * cost, 1e9 * fixed
        case "one fixed cost 1e9":
            fixed[one] = 1e9
        case "all fixed costs 1e9":
            fixed += 1e9
        case "one link 1e9":
            cost[one, one - 1] = cost[one - 1, one] = 1e9
        case "failures 1e-7":
            failing *= 1e-6
        case "failures 1e-15":
            failing *= 1e-14
        case "failures 1e-7 and 1":
            failing = np.where(np.arange(4) == one, 1.0, 1e-6 * failing)
        case "failures near 1":
            failing = 1 - 1e-6 * failing
    vary = {"flow": Spread(0.5), "cost": Spread(0.4)}
    if failing.max() < 0.5:
        vary["failure_probability"] = Spread(0.5)
    changed = {"cost": cost, "fixed_cost": fixed, "failure_probability": failing}
    uncertainty = Uncertainty((Outlook("s", 1.0, vary=vary, sample=2, seed=seed),))
    return replace(world, instance=with_quantities(world.instance, changed), uncertainty=uncertainty)


def solved(world, hubs, **keys):
    return solve(world, RiskRegretSettings(model="risk-regret", **({"hubs": hubs} if hubs else {}), **keys))


def assert_matches_brute_force(world, hubs, **keys):
    exact, design = ExactModel(world, hubs), solved(world, hubs, **keys)
    values, chosen = (
        exact.values(0.4),
        tuple(tuple(int(hub) - 1 for hub in own.hubs) for own in design.periods),
    )
    assert design.solve.status == "optimal"
    assert [design.solve.objective, values[chosen]] == approx([min(values.values())] * 2, abs=2e-6)
    assert {end: design.solve.details[end] for end in exact.ends} == approx(exact.ends, rel=1e-6, abs=0)


@pytest.mark.parametrize(("seed", "hubs"), [(3, 2), (9, 2), (4, None), (2, 1)])
@pytest.mark.parametrize(
    "kind",
    [
        *("one fixed cost 1e9", "all fixed costs 1e9", "one link 1e9"),
        *("failures 1e-7", "failures 1e-15", "failures 1e-7 and 1", "failures near 1"),
    ],
)
def test_extreme_cases_match_brute_force(kind, seed, hubs):
    assert_matches_brute_force(world_of(seed, kind), hubs)


def test_a_nadir_is_proven_to_a_share_of_itself_and_not_of_its_start():
    """The first design of least regret has the dear hub, and a millionth of its cost is more than the nadir."""
    assert_matches_brute_force(world_of(28, "one fixed cost 1e9"), 2)


@pytest.mark.parametrize("seed", [20, 30, 31])
def test_a_bound_from_highs_is_not_used_where_one_risk_swamps_the_rest(seed):
    """On these, its bound is far above the optimum."""
    assert_matches_brute_force(world_of(seed, "failures 1e-7 and 1"), 2)


@pytest.mark.parametrize(("seed", "hubs"), [(3, 2), (4, None)])
def test_branching_alone_matches_brute_force(seed, hubs, monkeypatch):
    monkeypatch.setattr("simhub.optimize.risk_regret.benders.Benders.run", lambda *arguments: None)
    for module in ("solve", "scaling"):
        monkeypatch.setattr(f"simhub.optimize.risk_regret.{module}.local_search", lambda *arguments: None)
    assert_matches_brute_force(world_of(seed), hubs)


@pytest.mark.parametrize("method", ["auto", "milp", "lagrangian", "relax-and-decompose", "local-search"])
def test_the_unit_of_cost_changes_nothing(method, monkeypatch):
    monkeypatch.setattr("simhub.optimize.risk_regret.least_cost.MOST_HUBS", 0)
    plain, scaled = (solved(world_of(3, kind), 2, method=method) for kind in ("plain", "all costs 1e9"))
    assert [own.hubs for own in scaled.periods] == [own.hubs for own in plain.periods]
    assert (scaled.solve.status, scaled.solve.objective) == (
        plain.solve.status,
        approx(plain.solve.objective),
    )
    assert scaled.solve.details["expected_cost"] == approx(1e9 * plain.solve.details["expected_cost"])


def test_a_design_is_not_optimal_on_a_scale_that_is_not_proven(monkeypatch):
    """With the whole weight on cost, the objective is proven at once, but the nadir cost is not."""
    monkeypatch.setattr("simhub.optimize.risk_regret.least_cost.MOST_HUBS", 0)
    found = solved(world_of(9, "one fixed cost 1e9"), 2, risk_weight=0).solve
    assert "nadir_cost" not in found.details["proven"]
    assert (found.status, found.gap) == ("feasible", approx(0, abs=1e-6))


def test_scores_far_above_their_threshold_keep_their_risk():
    """The normal tail beyond 10 deviations is 7.6199e-24."""
    scores = RiskScores((Factor("only", 1.0, (15.0, 15.0), (1.0, 1.0)),), 5.0, 5.0)
    assert scores.risk(2, 0) == approx(np.full((2, 2), 7.6199e-24), rel=1e-4, abs=0)
