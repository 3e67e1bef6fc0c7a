"""`stress` against hand calculations, brute force and runs of the same outage."""

import json
import math
from dataclasses import replace
from itertools import combinations

import pytest

import simhub
from simhub import Design, InputError, Study
from simhub.core.routing.access_router import price_state
from simhub.core.world.world import Backlog, Outage, Response, World
from simhub.jobs.stress.closures import price_closures, stress_design
from tests.toys import line_network
from tests.worlds import BACKED_UP, LINE, line_world, random_world, simulate


def by_closure(found):
    return {closure.down: closure for closure in found.closures}


def line_study(**tables):
    cost = {"transfer": 0.5, "penalty_per_unit": 10}
    return Study({"cost": cost, **tables}, network=LINE, designs={"today": BACKED_UP})


def test_each_closure_costs_what_a_hand_calculation_gives():
    # Normal unit costs are 3 for AB, 1 for HK and 1 for BK. Through K alone, AB costs 4. A lost unit costs 10.
    found = stress_design(line_world({"failure_probability": 0.5, "repair_cost": 1}), BACKED_UP, duration=2)
    assert {down: (one.unserved, one.extra_cost) for down, one in by_closure(found).items()} == {
        ("K",): pytest.approx((2 * 7, 2 * (70 - 9 + 1))),
        ("B",): pytest.approx((2 * 5, 2 * (50 - 7))),
        (("H", "K"),): pytest.approx((2 * 3, 2 * (30 - 5))),
        ("H",): pytest.approx((2 * 2, 2 * (20 - 2 + 1 + 1))),
        ("A",): pytest.approx((2 * 1, 2 * (10 - 3))),
    }
    assert [one.down for one in found.closures] == [("K",), ("B",), (("H", "K"),), ("H",), ("A",)]


def waiting_study(flows, chains, capacity=None, **backlog):
    """Hubs H and K stand at one spot, between A and B."""
    settings = {
        "cost": {"penalty_per_unit": 10},
        "backlog": {"max_wait": 3, "catch_up": 0.5, "late_after": 1, "cost": 0.1, **backlog},
        "hub": {"capacity": capacity} if capacity else {},
    }
    network = line_network(flows, {"A": 0, "H": 1, "K": 1, "B": 2})
    return Study(
        settings, network=network, designs={"today": Design(["H", "K"], dict.fromkeys("AB", chains))}
    )


@pytest.mark.parametrize(("capacity", "recovery", "waited", "late"), [(None, 6, 165, 60), (12, 15, 300, 120)])
def test_a_backlog_builds_and_clears_as_by_hand(capacity, recovery, waited, late):
    # 10 a day wait for 4 days: 30 at most, and the first 10 are lost. They clear at 5 a day, or at 2.
    [row] = simhub.stress(waiting_study({"AB": 10}, ["H"], capacity), 4, down=["H"]).to_dict("records")
    expected = {"unserved": 10, "extra_cost": 10 * (10 - 2) + 0.1 * waited, "peak_backlog": 30, "late": late}
    expected |= {"recovery_time": recovery, "survival_time": 3}
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_survival_follows_the_backup_s_capacity():
    # K carries 6 of 10 a day, so the oldest unit's wait grows by 0.4 a day, and reaches 3 after 7.5 days.
    study = waiting_study({"AB": 10}, ["H", "K"], {"default": 100, "K": 6})
    rows = {str(row.down): row for row in simhub.stress(study, 5).itertuples()}
    assert (rows["['H']"].survival_time, rows["['H']"].recovery_time) == pytest.approx((7.5, 20 / 5))
    assert math.isnan(rows["['K']"].survival_time) and rows["['K']"].recovery_time == 0


@pytest.mark.filterwarnings("ignore:.*can never clear its queue")
def test_figures_are_beyond_a_standing_backlog():
    # K is always 4 short, so 3 days of its 10 always wait. H's pair is the one of the hand calculation.
    network = line_network({"AA": 10, "BB": 10}, {"A": 0, "H": 1, "K": 1, "B": 2})
    settings = {"backlog": {"max_wait": 3, "late_after": 1}, "hub": {"capacity": {"default": 100, "K": 6}}}
    study = Study(settings, network=network, designs={"d": Design(["H", "K"], {"A": ["H"], "B": ["K"]})})
    names = ["unserved", "peak_backlog", "late", "recovery_time", "survival_time"]
    assert simhub.stress(study, 4, down=["H"])[names].values[0] == pytest.approx([10, 30, 60, 6, 3])
    assert simhub.stress(study, 4, down=["K"])[names].values[0] == pytest.approx([24, 0, -24, 0, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*can never clear its queue")
def test_a_backlog_that_stays_is_said_to():
    # The hub has no room to spare. A day's 10 units wait for the horizon, less half a day, and are never carried.
    with pytest.warns(simhub.SimhubWarning, match="never clears.*365 units of time"):
        table = simhub.stress(waiting_study({"AB": 10}, ["H"], capacity=10), down=["H"])
    assert math.isnan(table.recovery_time[0])
    assert table.extra_cost[0] == pytest.approx(0.1 * 10 * 364.5 - 10 * 2)


@pytest.mark.parametrize("backlog", [None, Backlog(1.5, 0.7, 0.5, 2.0)], ids=["lost", "waiting"])
@pytest.mark.parametrize(
    "features", [(), ("tree",), ("multiple",), ("capacity", "overflow"), ("delay",)], ids=str
)
def test_each_row_equals_a_run_of_that_outage(features, backlog):
    world, design = random_world(3, "shocks", *features)
    response = Response(reroute_delay=0.4) if "delay" in features else world.response
    world = replace(world, backlog=backlog, response=response, horizon=400 - 7)
    hub = replace(world.instance.hub, failure_probability=0 * world.instance.hub.repair_time)
    calm = World(replace(world.instance, hub=hub), 400, response=response, backlog=backlog, warmup=2000)
    usual = simulate(calm, design, 1)
    rows = [c for c in stress_design(world, design, 2, 2).closures if all(isinstance(i, str) for i in c.down)]
    assert len(rows) > 7
    for closure in rows:
        ran = simulate(replace(calm, outages=tuple(Outage(site, 7, 2) for site in closure.down)), design, 1)
        extra = {name: ran[name][0] - usual[name][0] for name in ran}
        found = [closure.unserved, closure.extra_cost]
        expected = [400 * extra["unserved_flow"], 400 * extra["total_cost"]]
        if backlog:
            found += [closure.late, closure.peak_backlog]
            expected += [400 * extra["late_flow"], extra["peak_backlog"]]
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-5), closure.down


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_sets_are_those_of_brute_force(seed):
    world, design = random_world(seed, "capacity", *["any"] * (seed % 2), sites=8, hubs=4)
    links = list(design.links if seed % 2 else combinations(design.hubs, 2))
    normal = price_state(world.instance, design)["total_cost"]
    found = stress_design(world, design, depth=3)
    for size in (2, 3):
        costs = [
            price_state(world.instance, design, set(down) - set(links), None, set(down) & set(links))[
                "total_cost"
            ]
            for down in combinations([*design.hubs, *links], size)
        ]
        listed = [one.extra_cost + normal for one in found.closures if len(one.down) == size]
        assert listed == pytest.approx(sorted(costs, reverse=True)[:20])
    assert found.complete


def test_a_limit_on_work_keeps_the_hubs_and_says_that_it_left_some_out():
    world, design = random_world(0)
    found = stress_design(world, design, depth=2, most_work=1)
    assert not found.complete
    assert {one.down for one in found.closures if len(one.down) == 1} == {(hub,) for hub in design.hubs}
    for closure in found.closures:
        assert closure.extra_cost == pytest.approx(
            price_closures(world, design, [closure.down], 1)[0].extra_cost
        )


def test_scenarios_are_averaged():
    scenarios = [
        {"name": "usual", "probability": 0.75},
        {"name": "boom", "probability": 0.25, "scale": {"flow": 3}},
    ]
    assert simhub.stress(line_study(scenarios=scenarios), down=["K"]).unserved[0] == pytest.approx(7 * 1.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"duration": 0}, "above 0"),
        ({"duration": math.nan}, "above 0"),
        ({"depth": 4}, "1, 2 or 3"),
        ({"down": ["Z"]}, "unknown site 'Z'"),
        ({"down": []}, "expected a list"),
        ({"down": [["A", "B"]]}, "no design has a link"),
        ({"down": [["H", "H"]]}, "its two ends"),
        ({"down": ["H"], "depth": 2}, "one set"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        simhub.stress(line_study(), **arguments)


def test_the_command_speaks_in_the_study_s_units(tmp_path, cli):
    (tmp_path / "flows.csv").write_text("origin,destination,flow\nA,B,4471\nH,K,0\n")
    (tmp_path / "sites.csv").write_text("site,name,x,y\nA,Ayr,0,0\nH,Hull,1,0\nK,Kew,3,0\nB,Bath,4,0\n")
    simhub.write_design(BACKED_UP, tmp_path / "today.json")
    (study := tmp_path / "study.toml").write_text(
        'units = {time = "day", flow = "parcels", money = "€"}\nnetwork = {flows = "flows.csv", sites = "sites.csv"}\n'
        'cost = {transfer = 0.5, penalty_per_unit = 93}\ndesigns.today.file = "today.json"\n'
    )
    out = cli("stress", study, "--duration", 3, "--down", "K").out
    assert "Closing Kew for 3 days loses 13,400 parcels and costs €1.21 million more." in out
    [row] = json.loads(cli("stress", study, "--down", "A, K-H", "--json").out)
    figures = {"unserved": 4471, "extra_cost": 4471 * 90, "rerouted": 0}
    assert row == {"design": "today", "down": ["A", ["H", "K"]], "kind": "mixed", **figures}
