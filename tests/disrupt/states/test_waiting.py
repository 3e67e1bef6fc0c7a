"""How `expected-cost` counts flow that waits, and flow that varies."""

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Network, Study
from simhub.optimize.chain.family import expected_cost_model
from simhub.simulate.scenario_simulator import simulator_for
from simhub.study.study import cases_of
from tests.optimize.every_design import risky_study
from tests.toys import line_network
from tests.worlds import assert_mean

ONE_PAIR = Network([[10.0]], [[0.0]])
# A sends to B, by way of H or of K, which lies a little further out.
TWO_WAYS = line_network({"AB": 10}, {"A": 0, "H": -1, "K": -1.1, "B": 5})


def priced(network, **tables):
    """The cost and the unserved flow of the one-hub design."""
    study = Study({"designs": {"it": {"model": "expected-cost", "hubs": 1}}} | tables, network=network)
    case = cases_of(study)[0]
    return expected_cost_model(case.world, case.designs["it"]).cost_and_loss(simhub.design(study)["it"])


def chosen_hub(hub, **tables):
    hub = {"candidate": [False, True, True, False], "failure_probability": 0.05} | hub
    settings = {
        "hub": hub,
        "cost": {"penalty_per_unit": 100},
        "designs": {"it": {"model": "expected-cost", "hubs": 1}},
    }
    return simhub.design(Study(settings | tables, network=TWO_WAYS))["it"].hubs[0]


def simulated(study, design, count):
    return (
        simulator_for(cases_of(study)[0].world, design, "compiled")
        .run(range(count))
        .replications["total_cost"]
    )


@pytest.mark.parametrize(("catch_up", "capacity"), [(0.5, np.inf), (2, 15)])
def test_one_failing_hub_is_the_two_state_fluid_queue(catch_up, capacity):
    """Its closed form loses a share of 0.026021, with a backlog of 0.347659. Either limit allows 0.5 more."""
    hub = {"failure_probability": 0.1, "repair_time": 2, "capacity": capacity}
    backlog = {"max_wait": 3, "catch_up": catch_up, "cost": 7}
    cost, lost = priced(ONE_PAIR, hub=hub, backlog=backlog, cost={"penalty_per_unit": 2})
    assert (lost, cost) == approx((0.26021, 2 * 0.26021 + 7 * 3.47659), rel=2e-5)


def test_a_scripted_outage_is_near_the_hand_calculation():
    """Closed for 4 days, the hub loses 10 units, and the backlog adds up to 165 unit-days."""
    tables = {"outage": [{"site": 1, "start": 1, "duration": 4}], "simulation": {"horizon": 2000}}
    cost, lost = priced(
        ONE_PAIR, backlog={"max_wait": 3, "cost": 1}, cost={"penalty_per_unit": 1e-9}, **tables
    )
    assert (2000 * lost, 2000 * cost) == approx((10, 165), rel=0.01)


@pytest.mark.parametrize("backlog", [{"max_wait": 0}, {"max_wait": 3, "catch_up": 0}])
def test_flow_that_cannot_wait_or_catch_up_is_lost(backlog):
    assert priced(ONE_PAIR, hub={"failure_probability": 0.1}, backlog=backlog)[1] == approx(1, rel=1e-6)


def test_a_backlog_favours_the_hub_that_fails_briefly():
    hub = {"repair_time": {"default": 1, "H": 20, "K": 0.5}}
    assert (chosen_hub(hub), chosen_hub(hub, backlog={"max_wait": 3})) == ("H", "K")


def test_a_backlog_favours_the_hub_with_spare_capacity():
    hub = {"capacity": {"default": 10.2, "K": 15}}
    assert (chosen_hub(hub), chosen_hub(hub, backlog={"max_wait": 3})) == ("H", "K")


def test_a_peak_favours_the_hub_that_can_take_it():
    hub = {"capacity": {"default": 11, "K": 15}}
    assert (chosen_hub(hub), chosen_hub(hub, profile={"factors": [1.5, 0.5]})) == ("H", "K")


def test_a_profile_is_counted_with_the_outages_that_fall_in_its_peak():
    """On day 0 the hub loses all 30 units. On day 2 it sheds 5 of them, and on days 1 and 3 none of 10."""
    tables = {"profile": {"factors": [3, 1]}, "outage": [{"site": 1, "start": 0, "duration": 1}]}
    assert priced(ONE_PAIR, hub={"capacity": 25}, simulation={"horizon": 4}, **tables)[1] == approx(35 / 4)


@pytest.mark.parametrize("capacity", [np.inf, 130])
def test_under_a_profile_the_objective_is_the_simulated_mean(capacity):
    tables = {"profile": {"factors": [2, 1, 0.3]}, "simulation": {"horizon": 20}}
    study = risky_study(0, 6, {"capacity": capacity}, tables, model="expected-cost", hubs=[1, 2, 3])
    design = simhub.design(study)["it"]
    assert "basis" not in design.solve.details
    assert_mean(simulated(study, design, 3000), design.solve.objective)


def test_the_approximation_of_waiting_is_near_the_simulator_and_is_named():
    hub = {
        "failure_probability": 0.05,
        "repair_time": [0.5, 4, 2, 1, 1, 1],
        "repair_cost": 0,
        "fixed_cost": 0,
    }
    tables = {"backlog": {"max_wait": 2, "cost": 3}, "site": {"failure_probability": 0.01}}
    study = risky_study(0, 6, hub, tables, model="expected-cost", hubs=[1, 2, 3], evaluations=3)
    design = simhub.design(study)["it"]
    assert design.solve.objective == approx(simulated(study, design, 200).mean(), rel=0.01)
    assert design.solve.status == "feasible" and "approximation of waiting" in design.solve.describe()


def test_catching_up_is_a_share_of_the_flow_before_a_profile_scales_it():
    """Twice the flow with `catch_up = 1` is the queue above, twice over."""
    tables = {"backlog": {"max_wait": 3, "catch_up": 1}, "profile": {"factors": [2]}}
    lost = priced(ONE_PAIR, hub={"failure_probability": 0.1, "repair_time": 2}, **tables)[1]
    assert lost == approx(2 * 0.26021, rel=2e-5)


def test_waiting_can_meet_a_cap_that_losing_at_once_cannot():
    tables = {"hub": {"failure_probability": 0.1, "repair_time": 2}, "backlog": {"max_wait": 3}}
    designs = {"it": {"model": "expected-cost", "hubs": 1, "max_unserved": 0.03}}
    assert priced(ONE_PAIR, designs=designs, **tables)[1] == approx(0.26021, rel=2e-5)
