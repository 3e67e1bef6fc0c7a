import csv
import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import simhub
from analysis.common import ROOT
from simhub import Design
from simhub.core.metrics import METRICS
from simhub.core.world.profile import Profile
from simhub.core.world.world import Backlog, History, Outage, Response, Shock, SiteValues, World
from simhub.disrupt.processes import router_for
from simhub.exact.expectation import NoValue, cheap_expectation, expectation
from simhub.exact.formulas import FormulaInputs
from simhub.study.study import cases_of
from tests.toys import random_design, random_instance
from tests.worlds import BACKED_UP, assert_mean, line_world, random_world, simulate


@pytest.mark.parametrize("features", [(), ("shocks",), ("shocks", "outages")], ids="+".join)
@pytest.mark.parametrize("seed", range(12))
def test_closed_form_equals_enumeration(seed, features):
    world, design = random_world(seed, *features, sites=9, hubs=1 + seed % 5)
    if seed % 3 == 0:
        spoke = next(site for site in design.chains if site not in design.hubs)
        design = replace(design, chains={**design.chains, spoke: []}, fortified=design.hubs[:1])
    assert expectation(world, design) == pytest.approx(expectation(world, design, "enumeration"), rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_enumeration_equals_a_sum_over_every_cause(seed):
    """Each failure, shock and hit is a coin of its own here, and nothing is merged."""
    world, design = random_world(seed, "tree", "shocks", "capacity", "overflow")
    router, (wide, sure) = router_for(world, design), world.shocks
    coins = {hub: world.instance.hub.failure_probability[int(hub) - 1] for hub in design.hubs}
    coins |= {"wide": 0.2, "sure": 0.1, **{("hit", site): 0.6 for site in wide.sites}}
    expected = dict.fromkeys(METRICS, 0.0)
    for tosses in product((False, True), repeat=len(coins)):
        on = dict(zip(coins, tosses, strict=True))
        down = {hub for hub in design.hubs if on[hub]} | {
            s for s in wide.sites if on["wide"] and on["hit", s]
        }
        limits = {
            h: 0.4 * c
            for h, c in zip(router.hubs, router.capacity, strict=True)
            if on["sure"] and h in sure.sites
        }
        state, weight = router.price(down, limits), math.prod(p if on[c] else 1 - p for c, p in coins.items())
        expected = {metric: total + weight * state[metric] for metric, total in expected.items()}
    assert expectation(world, design) == pytest.approx(expected, rel=1e-11)


FEATURES = [
    (),
    ("tree",),
    ("shocks",),
    ("capacity",),
    ("tree", "shocks", "capacity"),
    ("any", "links"),
    ("links", "capacity", "overflow", "shocks"),
    ("multiple", "shocks", "capacity"),
    ("outages", "shocks", "tree"),
]


@pytest.mark.parametrize("features", FEATURES, ids="+".join)
@pytest.mark.parametrize("seed", range(2))
def test_engines_agree_with_the_exact_value(seed, features):
    world, design = random_world(seed, *features, hubs=3 + seed)
    exact = expectation(world, design)
    for engine, count in {"simpy": 1500, "compiled": 15_000, "snapshot": 30_000}.items():
        if engine != "snapshot" or not world.outages:
            rows = simulate(world, design, count, engine)
            for metric in METRICS:
                assert_mean(rows[metric], exact[metric])


def test_closed_form_handles_forty_hubs():
    random = np.random.default_rng(1)
    world = World(random_instance(random, 60, failure_probability=0.05))
    design = random_design(random, world.instance.network, 40)
    exact, rows = expectation(world, design), simulate(world, design, 3000, "snapshot")
    for metric in METRICS:
        assert_mean(rows[metric], exact[metric])


def test_rare_losses_keep_their_digits():
    """Only H can fail, and only its own flow of 2 is then lost."""
    exact = expectation(line_world({"failure_probability": [0, 1e-15, 0, 0]}), BACKED_UP)
    assert exact["unserved_flow"] == pytest.approx(2e-15, rel=1e-12, abs=0)


def test_scripted_outages_count_for_their_share_of_the_horizon():
    """H is down for 2 of 10 and loses 2; B for the last 1, and loses 5."""
    world = line_world(horizon=10, outages=(Outage("H", 1, 2), Outage("B", 9, 50), Outage("K", 10, 1)))
    assert expectation(world, BACKED_UP)["unserved_flow"] == pytest.approx(0.2 * 2 + 0.1 * 5)


def test_cab_matches_values_computed_elsewhere(data):
    study = simhub.Study.load(ROOT / "scenarios/cab.toml").set(
        {"network.file": data / "cab/CAB25.txt", "hub.failure_probability": data / "cab/failure-low.txt"}
    )
    designs = simhub.design(study)
    for row in csv.DictReader((data / "expected/cab-lost-flow.csv").read_text().splitlines()):
        exact = expectation(cases_of(study)[0].world, designs[row["design"]])
        for metric in set(METRICS) & set(row):
            assert exact[metric] == pytest.approx(float(row[metric]), abs=1e-6)


FAILING = {"failure_probability": 0.1}
DEGRADING = {"capacity": 8, "capacity_floor": 0.5, "degraded_probability": 0.2}
SHOCKS = tuple(Shock(str(number), ("A", "B"), 0.1, 1) for number in range(12))


@pytest.mark.parametrize(
    ("world", "reason"),
    [
        (line_world(FAILING, response=Response(repair_crews=1)), "repair_crews"),
        (line_world(FAILING, response=Response(reroute_delay=1)), "reroute_delay"),
        (line_world(DEGRADING), "continuous"),
        (line_world(shocks=SHOCKS), "combine"),
        (line_world(FAILING, backlog=Backlog(1)), "backlog"),
        (line_world(profile=Profile((1, 2)), outages=(Outage("H", 0, 1),)), "profile"),
        (line_world(history=History(365, 365, 0, ("H",), (1.0,), (2.0,), ("",))), "history"),
    ],
)
def test_says_why_there_is_no_exact_value(world, reason):
    with pytest.raises(NoValue, match=reason):
        expectation(world, BACKED_UP)


def test_a_large_tree_has_no_exact_value():
    with pytest.raises(NoValue, match=r"1,073,741,824 states .* needs a complete backbone"):
        expectation(*random_world(0, "tree", sites=32, hubs=30))


def test_what_a_design_never_feels_is_no_obstacle():
    """A crew per hub, a delay without backups, and a floor above all the flow."""
    design = Design(["H", "K"], {"A": ["H"], "B": ["K"]})
    world = line_world(FAILING | DEGRADING | {"capacity": 20}, response=Response(2, 1.0))
    assert expectation(world, design) == expectation(line_world(FAILING), design)


def closing(world, probability):
    sites = len(world.instance.network)
    chances = np.random.default_rng(world.seed).uniform(0, probability, sites)
    return replace(world, site=SiteValues(tuple(chances.tolist()), (1.0,) * sites))


@pytest.mark.parametrize(
    "features", [(), ("tree",), ("multiple",), ("any", "links", "shocks"), ("capacity",)]
)
def test_closing_sites_match_brute_force_and_both_engines(features):
    world, design = random_world(3, *features, sites=6)
    world = closing(world, 0.3)
    exact = expectation(world, design)
    assert exact == pytest.approx(expectation(world, design, "enumeration"), rel=1e-11)
    for engine, count in {"simpy": 1000, "compiled": 10_000}.items():
        rows = simulate(world, design, count, engine)
        for metric in METRICS:
            assert_mean(rows[metric], exact[metric])


def test_a_hub_is_down_for_either_reason_and_a_fortified_one_still_closes():
    """All 7 units need K."""
    world = line_world({"failure_probability": [0, 0, 0.1, 0]}, site=SiteValues((0, 0, 0.2, 0), (1,) * 4))
    for fortified, down in (([], 1 - 0.9 * 0.8), (["K"], 0.2)):
        design = replace(BACKED_UP, fortified=fortified)
        assert expectation(world, design)["unserved_flow"] == pytest.approx(7 * down)
        assert FormulaInputs(world, design).failure_probability["K"] == pytest.approx(down)


def test_closing_spokes_need_no_listing_on_a_tree():
    world, design = random_world(0, "tree", sites=60, hubs=4)
    world = closing(world, 0.05)
    exact, rows = cheap_expectation(world, design), simulate(world, design, 2000, "snapshot")
    for metric in METRICS:
        assert_mean(rows[metric], exact[metric])


def test_a_profile_by_hand():
    """K is offered 0, 7 and 14 in turn, and takes 10."""
    world = line_world({"capacity": [99, 99, 10, 99]}, horizon=6, profile=Profile((0.0, 1.0, 2.0)))
    exact = expectation(world, BACKED_UP)
    assert (exact["offered_flow"], exact["unserved_flow"]) == pytest.approx((7, 4 / 3))
    assert FormulaInputs(world, BACKED_UP).cost() == pytest.approx(exact["total_cost"])


@pytest.mark.parametrize("features", [(), ("tree",), ("capacity", "shocks", "overflow")])
def test_a_profile_matches_simulation(features):
    world, design = random_world(1, *features)
    world = replace(world, profile=Profile((0.5, 2.0, 0.0), 0.7))
    exact, rows = expectation(world, design), simulate(world, design, 10_000, "compiled")
    for metric in METRICS:
        assert_mean(rows[metric], exact[metric])


def test_what_would_take_long_is_not_cheap():
    world, design = random_world(0, "tree", sites=20, hubs=16)
    assert cheap_expectation(world, design) == {}
