import math
import pickle
import warnings
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

import simhub
from simhub import Design, Evaluator, InputError, Study
from simhub.core.design.plan import PeriodPlan
from simhub.core.world.parts import parts
from simhub.core.world.world import Response, SiteValues, World
from simhub.exact.chain_form import ChainForm
from simhub.exact.expectation import expectation
from simhub.simulate.evaluator import evaluator_of
from tests.core.plain_routing import plain_metrics
from tests.facility_toys import random_facility_instance
from tests.risk_cases import risky_world
from tests.toys import random_network
from tests.worlds import BACKED_UP, LINE, random_world

LINE_COSTS = {"transfer": 0.5, "penalty_per_unit": 10}


def line_study(designs=None, **tables):
    return Study({"cost": LINE_COSTS, **tables}, network=LINE, designs=designs)


def over_states(chances, price):
    """The mean of what `price` gives for each set of the things in `chances` that can be down."""
    means = {}
    for tosses in product((False, True), repeat=len(chances)):
        down = [item for item, on in zip(chances, tosses, strict=True) if on]
        weight = math.prod(chance if item in down else 1 - chance for item, chance in chances.items())
        for metric, value in price(down).items():
            means[metric] = means.get(metric, 0.0) + weight * value
    return means


def failing(world, design):
    network, hub = world.instance.network, world.instance.hub
    return {site: hub.failure_probability[network.position(site)] for site in design.hubs}


def assert_has(found, expected):
    assert {metric: found[metric] for metric in expected} == pytest.approx(expected, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("features", ["", "tree", "any", "multiple", "capacity", "links", "multiple links"])
@pytest.mark.parametrize("seed", range(3))
def test_expected_equals_plain_routing_over_every_state(seed, features):
    world, design = random_world(seed, *features.split(), sites=6)
    chances = failing(world, design)
    chances |= dict.fromkeys(combinations(design.hubs, 2), 0.2) if "links" in features else {}
    evaluator = evaluator_of(world, 1)

    def price(down):
        sites = [item for item in down if isinstance(item, str)]
        found = plain_metrics(world.instance, design, sites, [item for item in down if item not in sites])[0]
        repair = world.instance.hub.repair_cost[world.instance.network.positions(sites)].sum()
        found["total_cost"] = 15 + repair + found["transport_cost"] + found["penalty_cost"]
        assert_has(evaluator.state(design, down), found)
        return found

    assert_has(evaluator.expected(design), over_states(chances, price))


@pytest.mark.parametrize("seed", range(3))
def test_a_facility_network_has_the_mean_of_its_shortest_paths(seed):
    random = np.random.default_rng(seed)
    instance = random_facility_instance(random, 6, failure_probability=random.uniform(0.1, 0.4, 6))
    links, sites, demand = instance.candidate_links, instance.network.sites, instance.network.flow.diagonal()
    built = np.flatnonzero(links.origin >= 2)
    design = Design(
        sites[:2], access_links=[(sites[links.origin[k]], sites[links.destination[k]]) for k in built]
    )

    def price(down):
        unit = np.array([0.0 if site in design.hubs and site not in down else np.inf for site in sites])
        for _, link in product(sites, built):
            onward = links.link_cost[link] + unit[links.destination[link]]
            unit[links.origin[link]] = min(unit[links.origin[link]], onward)
        reached = np.isfinite(unit)
        return {"unserved_flow": demand[~reached].sum(), "transport_cost": demand[reached] @ unit[reached]}

    world = World(instance)
    assert_has(evaluator_of(world, 1).expected(design), over_states(failing(world, design), price))


@pytest.mark.parametrize("seed", range(2))
def test_a_planned_design_has_the_mean_over_its_scenarios_and_periods(seed):
    world = risky_world(seed, risk=None, response=Response(replan=True))
    design = Design(
        ["1", "2", "3"], allocation="multiple", periods=[PeriodPlan(("1", "2")), PeriodPlan(("2", "3"))]
    )
    means, closed = {}, 0.0
    for weight, own, running in parts(world, design):
        plain = Design(running.hubs, allocation="multiple")
        found = over_states(failing(own, plain), lambda down: plain_metrics(own.instance, plain, down)[0])  # noqa: B023
        means = {metric: means.get(metric, 0.0) + weight * value for metric, value in found.items()}
        closed += weight * plain_metrics(own.instance, plain, ["1"])[0]["penalty_cost"]
    evaluator = evaluator_of(world, 1)
    assert_has(evaluator.expected(design), means)
    assert evaluator.state(design, "1")["penalty_cost"] == pytest.approx(closed)


@pytest.mark.parametrize("seed", range(2))
def test_a_lane_design_has_the_mean_of_its_shortest_paths(seed):
    random = np.random.default_rng(seed)
    network, failure = random_network(random, 5), random.uniform(0.1, 0.4, 5)
    np.fill_diagonal(network.flow, 0.0)
    unit = np.where(random.random((5, 5)) < 0.6, random.uniform(1, 9, (5, 5)), 0.0) * (1 - np.eye(5))
    rows = [(network.sites[one], network.sites[other], unit[one, other]) for one, other in np.argwhere(unit)]
    design = simhub.read_lanes(pd.DataFrame(rows, columns=["origin", "destination", "cost"]), network.sites)

    def price(down):
        works = ~np.isin(network.sites, down)
        length = shortest_path(unit * np.outer(works, works))
        lost = np.isinf(length)
        return {
            "unserved_flow": network.flow[lost].sum(),
            "transport_cost": network.flow[~lost] @ length[~lost],
        }

    study = Study(
        {"hub": {"failure_probability": failure}, "cost": {"penalty_per_unit": 99}}, network=network
    )
    assert_has(
        Evaluator(study).expected(design), over_states(dict(zip(network.sites, failure, strict=True)), price)
    )


@pytest.mark.parametrize("features", ["", "shocks", "shocks outages"])
@pytest.mark.parametrize("seed", range(6))
def test_the_quick_closed_form_equals_the_routing_in_every_state(seed, features):
    world, design = random_world(seed, *features.split(), hubs=1 + seed % 4)
    if seed % 2:
        spoke = next(site for site in design.chains if site not in design.hubs)
        design = replace(design, chains={**design.chains, spoke: []}, fortified=design.hubs[:1])
    if seed % 3 == 0:
        world = replace(world, site=SiteValues((0.1, 0.0, 0.3, 0.2, 0.0, 0.05, 0.1), (1.0,) * 7))
    listed = expectation(world, design, "enumeration")
    assert ChainForm(world).expected(design) == pytest.approx(listed, rel=1e-11, abs=1e-11)


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
@pytest.mark.parametrize(
    "tables",
    [
        {"sweep": {"hub.repair_time": [1, 3]}},
        {"response": {"repair_crews": 1, "reroute_delay": 0.5}, "backlog": {"max_wait": 2}},
        {
            "scenarios": [
                {"name": "low", "probability": 0.5},
                {"name": "high", "probability": 0.5, "scale": {"flow": 2}},
            ]
        },
        {"simulation": {"engine": "snapshot", "replications": 40}},
    ],
    ids=lambda tables: next(iter(tables)),
)
def test_simulate_gives_the_rows_of_a_run(tables, tmp_path):
    usual = {
        "hub": {"failure_probability": 0.2},
        "simulation": {"horizon": 20, "replications": 40, "seed": 5},
    }
    study, case = line_study({"mine": BACKED_UP}, **usual | tables), int("sweep" in tables)
    rows = simhub.run(study, tmp_path, report=False).replications(case)
    evaluator = pickle.loads(pickle.dumps(Evaluator(study, case)))
    pd.testing.assert_frame_equal(evaluator.simulate(BACKED_UP), rows, check_exact=True)
    pd.testing.assert_frame_equal(evaluator.simulate(BACKED_UP, 7), rows[:7], check_exact=True)


def test_a_state_is_priced_as_by_hand():
    """With H down, A moves to K, 3 away, and H's own 2 units are lost. K then carries 5, and has room for 4."""
    evaluator = Evaluator(line_study())
    assert evaluator.state(BACKED_UP)["total_cost"] == 1 * (1 + 1 + 1) + 2 * 1 + 4 * 1
    found = evaluator.state(BACKED_UP, down={"H"}, capacity={"K": 4})
    assert found["unserved_flow"] == pytest.approx(2 + 1)
    assert found["transport_cost"] == pytest.approx(0.8 * (1 * 4 + 4 * 1))
    assert evaluator.state(BACKED_UP, ["H-K"]) == evaluator.state(BACKED_UP, [("K", "H")])
    assert evaluator.state(BACKED_UP, ["A"])["unserved_flow"] == 1
    with pytest.raises(TypeError):
        found["total_cost"] = 0


def test_a_design_that_is_changed_in_place_is_priced_anew():
    evaluator = Evaluator(line_study(hub={"failure_probability": 0.1, "capacity": 6}))
    design, bare = replace(BACKED_UP), Design(["H", "K"], {"A": ["H"], "B": ["K"]})
    before = evaluator.expected(design)
    design.chains["A"] = ("H",)
    assert before != evaluator.expected(design) == evaluator.expected(bare)


def test_the_hub_values_are_those_simulated_and_a_copy():
    hub = {"failure_probability": {"default": 0.1, "K": 0.3}}
    evaluator = Evaluator(line_study(hub={"failure_probability": 0.5}, simulation={"hub": hub}))
    table = evaluator.hub
    table.loc["K", "failure_probability"] = 1.0
    assert evaluator.hub.failure_probability.to_dict() == {"A": 0.1, "H": 0.1, "K": 0.3, "B": 0.1}
    assert evaluator.network.sites == LINE.sites


def test_a_study_warns_once():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        evaluator = Evaluator(line_study(outage=[{"site": "H", "start": 999, "duration": 1}]))
        for _ in range(2):
            evaluator.expected(BACKED_UP), evaluator.simulate(BACKED_UP, 2)
    assert ["after the horizon" in str(one.message) for one in heard] == [True]


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda one: one.expected("mine"), "expected a Design"),
        (lambda one: one.expected(Design(["H"], {"A": ["H"]})), "has no chain"),
        (lambda one: one.expected(Design(["Z"], dict.fromkeys("AHKB", ("Z",)))), "unknown site 'Z'"),
        (lambda one: one.state(BACKED_UP, ["Z"]), "unknown site 'Z'"),
        (lambda one: one.state(BACKED_UP, ["A-B"]), "no link between 'A' and 'B'"),
        (lambda one: one.state(BACKED_UP, capacity={"A": 1}), "'A' is not a hub"),
        (lambda one: one.state(BACKED_UP, capacity={"H": math.nan}), "0 or more"),
        (lambda one: one.simulate(BACKED_UP, 0), "whole number"),
        (lambda _: Evaluator(line_study(), 1), "there is no case 1"),
        (
            lambda _: Evaluator(line_study(backlog={"max_wait": 1})).expected(BACKED_UP),
            r"no exact value.*\[backlog\]",
        ),
    ],
)
def test_a_wrong_question_is_refused_with_its_cause(ask, words):
    with pytest.raises(InputError, match=words):
        ask(Evaluator(line_study()))
