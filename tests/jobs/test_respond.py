"""`respond` and `stress` on lanes, and `respond` on every other kind of design."""

import json

import pandas as pd
import pytest
from pytest import approx

import simhub
from simhub import Design, InputError
from tests.lane_studies import NAMED, outage, study
from tests.toys import line_network

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
SHOWN = ["origin", "destination", "route", "flow", "extra_unit_cost"]


def test_the_plan_for_the_day_by_hand(tmp_path):
    own = study(tmp_path)
    routes = simhub.respond(own, "today", ["H"])
    assert routes[SHOWN].to_numpy().tolist() == [["A", "B", ["A", "K", "B"], 6, 2], ["A", "B", [], 4, 97.5]]
    assert routes.flow @ routes.extra_unit_cost == 435 - 33
    loads = simhub.respond(own, "today", ["H"], 0.6, table="loads").set_index("name")
    assert loads.loc["H", ["load", "regular_load", "capacity"]].tolist() == approx([4, 10, 4])
    best = simhub.respond(own, "today", "H", table="bottlenecks")
    assert best[["name", "saving"]].to_numpy().tolist() == [["K→B", 95.5]]
    assert simhub.respond(own, "today").empty


def hub_study(**tables):
    """a sends 10 to b, for 5 a unit through H and K, or for 7 through K alone."""
    network = line_network({"ab": 10}, {"a": 0, "H": 1, "K": 5, "b": 7})
    design = Design(["H", "K"], {"a": ["H", "K"], "b": ["K"]})
    return simhub.Study(
        {"cost": {"transfer": 0.5, "penalty_per_unit": 20}, **tables}, network=network, designs={"d": design}
    )


@pytest.mark.parametrize(
    ("response", "severity", "row"),
    [
        ({}, 1, [["a", "K", "b"], 10, 2]),
        ({}, 0.6, [[], 6, 15]),
        ({"overflow": "backup"}, 0.6, [["a", "K", "b"], 6, 2]),
        ({"routing": "least-cost", "diversion_cost": 0.5}, 0.6, [["a", "K", "b"], 6, 2.5]),
    ],
)
def test_a_hub_design_responds_by_its_own_rule(response, severity, row):
    [found] = (
        simhub.respond(hub_study(response=response), "d", ["H"], severity)[SHOWN[2:]].to_numpy().tolist()
    )
    assert found[0] == row[0] and found[1:] == approx(row[1:])


def test_a_facility_network_sends_demand_to_the_next_facility():
    network = line_network({"aa": 10}, {"H": 0, "a": 1, "K": 4})
    design = Design(["H", "K"], access_links=[["a", "H"], ["a", "K"]])
    tables = {"network": {"links": {"nearest": 2, "build_rate": 0}}, "cost": {"penalty_per_unit": 20}}
    found = simhub.respond(simhub.Study(tables, network=network, designs={"d": design}), "d", ["H"])
    assert found[SHOWN[2:]].to_numpy().tolist() == [[["a", "K"], 10, 2]]


def test_only_a_planned_flow_has_bottlenecks():
    with pytest.raises(InputError, match="least-cost"):
        simhub.respond(hub_study(), "d", ["H"], table="bottlenecks")


def test_stress_ranks_sites_lines_passages_and_lanes(tmp_path):
    own = study(tmp_path, NAMED)
    found = {(row.kind, *row.down): row.extra_cost for row in simhub.stress(own, 2, lanes=True).itertuples()}
    expected = {
        ("site", "H"): 402,
        ("line", "L"): 402,
        ("passage", "P"): 5,
        ("lane", "K→B"): 392,
        ("lane", "A→K"): 0,
    }
    assert {key: found[key] for key in expected} == approx({key: 2 * cost for key, cost in expected.items()})
    assert len(found) == 4 + 2 + 1 + 4 == len(simhub.stress(own)) + 4
    for down in ("K>B", "K->B", "K→B", ["K", "B"]):
        assert simhub.stress(own, down=[down]).extra_cost[0] == approx(392)
    assert simhub.stress(own, down=["H"], severity=0.6)[["rerouted", "extra_cost"]].iloc[
        0
    ].tolist() == approx([6, 12])
    assert simhub.Evaluator(own).state(simhub.design(own)["today"], ["P", "K>B"])["total_cost"] == approx(430)


def test_stress_follows_the_queue_of_a_lane_design(tmp_path):
    """4 a day wait for 2 days. Then H has room for 2 more a day, so they are gone in 4."""
    row = simhub.stress(study(tmp_path, backlog={"max_wait": 3}), 2, down=["H"]).iloc[0]
    assert row[["unserved", "peak_backlog", "recovery_time", "survival_time"]].tolist() == approx(
        [0, 8, 4, 7.5]
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"down": ["Q"]}, "no site, line or passage is called 'Q'"),
        ({"down": ["B>H"]}, "no design has a link between"),
        ({"severity": 1.5}, "at most 1"),
    ],
)
def test_a_closure_that_is_none_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        simhub.stress(study(tmp_path, NAMED), **keys)


def test_from_the_starter_to_a_response_and_a_report(tmp_path, cli):
    assert cli("init", tmp_path, "--lanes").code == 0
    file, plan = tmp_path / "study.toml", tmp_path / "plan"
    assert not cli("check", file).err
    told = cli("respond", file, "--design", "today", "--down", "Kiel", "--out", plan)
    assert "Send 270 containers a week from Rotterdam to Gdansk direct, on Amber, by the detour." in told.out
    rows = json.loads(cli("respond", file, "--design", "today", "--down", "Kiel", "--json").out)
    assert pd.read_csv(plan / "routes.csv").flow.tolist() == [row["flow"] for row in rows]
    [closure] = json.loads(cli("stress", file, "--down", "Kiel", "--json").out)
    assert sum(row["flow"] for row in rows if row["route"]) == approx(closure["rerouted"])

    assert cli("run", file, "--out", tmp_path / "run", "--set", "simulation.replications=5").code == 0
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("The fullest lanes", "what is rerouted", "Lane with room"))
    assert "Closed in part" in cli("replay", tmp_path / "run", "--design", "today", "--replication", 1).out
    assert cli("export", tmp_path / "run", "--design", "today").out.startswith('"from","to","capacity"')
    tested = cli("backtest", file, "--split", "2024-01-01", "--json", "--set", "simulation.replications=5")
    assert {row["year"] for row in json.loads(tested.out)} == {"2024-01-01", "2025-01-01"}
    assert "made of lanes" in cli("improve", file, "--design", "today", "--out", tmp_path / "better").err


@pytest.mark.parametrize(
    "struck", [{"via": "P"}, {"line": "M", "severity": 0.5}, {"lane": ["K", "B"], "capacity": 1}]
)
def test_a_what_if_on_lanes_is_reported_and_replayed_without_a_false_warning(tmp_path, cli, struck):
    own = study(tmp_path, NAMED, outage=outage(**struck), backlog={"max_wait": 1})
    run = simhub.run(own, tmp_path / "run", report=False)
    assert run.manifest["warnings"] == []
    names = {"via": "Closing P", "line": "Restricting the line M", "lane": "Restricting the lane K→B"}
    assert f"{names[next(iter(struck))]} for 2" in run.report().read_text(encoding="utf-8")
    assert "outage begins at" in cli("replay", run.path, "--design", "today", "--replication", 0).out
