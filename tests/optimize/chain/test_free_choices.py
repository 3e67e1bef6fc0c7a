"""`expected-cost` with multiple allocation, and with the number of hubs left to it."""

from itertools import combinations

import numpy as np
import pytest

import simhub
from analysis.common import cab_settings
from simhub import Design, Evaluator, InfeasibleError, InputError, Study
from simhub.study.study import cases_of
from tests.core.plain_routing import plain_metrics
from tests.optimize.every_design import every_design, risky_study, states

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

SHOCK = {"shock": [{"name": "storm", "sites": ["1", "2", "4"], "probability": 0.2, "duration": 1}]}
WORLDS = {
    "plain": ({}, {}, {}),
    "shock": ({}, SHOCK, {}),
    "closing": ({}, {"site": {"failure_probability": {"default": 0, "2": 0.3, "4": 0.1}}}, {}),
    "fortifying": ({}, {}, {"budget": 6}),
    "capacity": ({"capacity": 50}, {}, {}),
}


def every_multiple_design(study, counts):
    """Each design's expected cost and unserved share, pair by pair in every state."""
    case = cases_of(study)[0]
    instance, budget, found = case.instance, case.designs["it"].budget or 0, {}
    sites, hub = instance.network.sites, instance.hub
    for hubs in (own for count in counts for own in combinations(range(len(sites)), count)):
        for safe in (own for count in range(len(hubs) + 1) for own in combinations(hubs, count)):
            if hub.fortification[list(safe)].sum() > budget:
                continue
            design = Design(
                [sites[at] for at in hubs], allocation="multiple", fortified=[sites[at] for at in safe]
            )
            cost, lost = instance.fixed_cost(design), 0.0
            for down, chance in states(case.world, hubs, safe).items():
                if chance:
                    own = plain_metrics(instance, design, [sites[at] for at in down])[0]
                    repair = hub.repair_cost[list(down & set(hubs))].sum()
                    cost += chance * (own["transport_cost"] + own["penalty_cost"] + repair)
                    lost += chance * own["unserved_flow"] / instance.network.total_flow
            found[design.hubs, design.fortified] = cost, lost
    return found


@pytest.mark.parametrize("hubs", [2, None])
@pytest.mark.parametrize(("seed", "world"), list(enumerate(WORLDS)))
def test_reliable_multiple_allocation_matches_enumeration(seed, world, hubs):
    hub, tables, keys = WORLDS[world]
    keys = {"model": "expected-cost", "allocation": "multiple", **keys} | ({"hubs": hubs} if hubs else {})
    study = risky_study(seed, 5 if hubs else 4, hub, tables, **keys)
    costs = every_multiple_design(study, [hubs] if hubs else range(1, 5))
    for method in ("auto", "exact", "local-search"):
        design = simhub.design(study.set({"designs.it.method": method}))["it"]
        assert design.solve.objective == pytest.approx(costs[design.hubs, design.fortified][0], rel=1e-8)
        assert design.solve.objective == pytest.approx(min(costs.values())[0], rel=1e-8)
        assert design.solve.status == ("feasible" if method == "local-search" else "optimal")


def test_multiple_allocation_keeps_a_cap_and_the_rules_on_hubs():
    study = risky_study(2, 5, model="expected-cost", allocation="multiple", hubs=2)
    study = study.set({"cost.penalty_per_unit": 0, "cost.penalty_factor": 0.5})
    costs = every_multiple_design(study, [2])
    cap = float(np.median([lost for _, lost in costs.values()]))
    assert min(costs.values())[1] > cap
    capped = simhub.design(study.set({"designs.it.max_unserved": cap}))["it"].solve
    assert capped.objective == pytest.approx(min(cost for cost, lost in costs.values() if lost <= cap))
    for site in "12345":
        kept = simhub.design(study.set({"designs.it.keep": [site]}))["it"].solve
        assert kept.objective == pytest.approx(min(own[0] for key, own in costs.items() if site in key[0]))
    with pytest.raises(InfeasibleError):
        simhub.design(study.set({"designs.it.max_unserved": 0.001}))
    with pytest.raises(InputError, match="Leave out 'backups'"):
        study.set({"designs.it.backups": 1})


def test_on_cab_the_reliable_hubs_are_not_the_classical_ones(data):
    multiple = {"hubs": 3, "allocation": "multiple"}
    settings = cab_settings(
        reliable={"model": "expected-cost", **multiple}, plain={"model": "classical", **multiple}
    )
    study = Study(settings | {"cost": {"transfer": 0.2}, "hub": {"failure_probability": 0.05}})
    reliable, plain = simhub.design(study).values()
    assert (reliable.hubs, reliable.solve.status, plain.hubs) == (
        ("12", "18", "21"),
        "optimal",
        ("12", "17", "21"),
    )
    costs = reliable.solve.objective, Evaluator(study).expected(plain)["total_cost"]
    assert costs == pytest.approx((875.91, 930.58), abs=0.005)


@pytest.mark.parametrize("tables", [{"link": {"failure_probability": 0.1}}, {"profile": {"factors": [1, 3]}}])
def test_multiple_allocation_is_priced_as_the_evaluator_prices_it(tables):
    study = risky_study(1, 5, {"capacity": 90}, tables, model="expected-cost", allocation="multiple", hubs=3)
    evaluator, found = Evaluator(study), simhub.design(study)["it"]
    designs = (Design(hubs, allocation="multiple") for hubs in combinations("12345", 3))
    assert found.solve.objective == pytest.approx(
        min(evaluator.expected(one)["total_cost"] for one in designs)
    )


def test_flow_that_waits_under_multiple_allocation_is_priced_close_to_its_simulation():
    tables = {"backlog": {"max_wait": 2}, "cost": {"penalty_per_unit": 60}}
    hub = {"failure_probability": 0.08, "repair_time": 2}
    study = risky_study(0, 6, hub, tables, model="expected-cost", allocation="multiple", hubs=2)
    found = simhub.design(study)["it"]
    simulated = Evaluator(study).simulate(found, 300).total_cost.mean()
    at_once = Evaluator(study.set({"backlog.max_wait": 0})).expected(found)["total_cost"]
    assert abs(found.solve.objective - simulated) < 0.1 * (at_once - simulated)


@pytest.mark.parametrize(("seed", "world"), list(enumerate(["plain", "shock", "fortifying", "plain"])))
def test_a_free_number_of_hubs_is_the_best_of_every_number(seed, world):
    hub, tables, keys = WORLDS[world]
    hub = {"fixed_cost": np.random.default_rng(seed).uniform(0, 30 * 2**seed, 5)}
    study = risky_study(seed, 5, hub, tables, model="expected-cost", **keys)
    best = min(every_design(study.set({"designs.it.hubs": count}))[0].min() for count in range(1, 6))
    for method in ("auto", "exact", "branch-and-bound"):
        solve = simhub.design(study.set({"designs.it.method": method}))["it"].solve
        assert (solve.objective, solve.status) == (pytest.approx(best, rel=1e-7), "optimal")


@pytest.mark.parametrize("allocation", ["single", "multiple"])
@pytest.mark.parametrize("more", ["capacity", "scenarios"])
def test_a_free_number_does_as_well_as_each_fixed_one(allocation, more):
    hub = {"capacity": 50} if more == "capacity" else {}
    tables = {"scenarios": [{"sample": 2, "vary": {"flow": 0.5}}]} if more == "scenarios" else {}
    study = risky_study(2, 4, hub, tables, model="expected-cost", allocation=allocation, method="exact")
    fixed = [
        simhub.design(study.set({"designs.it.hubs": count}))["it"].solve.objective for count in range(1, 5)
    ]
    assert simhub.design(study)["it"].solve.objective == pytest.approx(min(fixed))


def test_without_fixed_costs_the_number_must_be_given():
    with pytest.raises(InputError, match="no fixed costs"):
        simhub.design(risky_study(0, 4, {"fixed_cost": 0}, model="expected-cost"))
