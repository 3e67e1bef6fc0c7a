"""A backlog and a profile with the rest of a study: other designs and disruptions, the run folder and replay."""

import numpy as np
import pytest

import simhub
from analysis.suez import daily_ships
from simhub.core.metrics import BACKLOG_METRICS
from simhub.core.world.world import Backlog, Outage, World
from simhub.simulate.scenario_simulator import simulator_for
from simhub.study.study import cases_of
from tests.facility_toys import four_sites
from tests.simulate.test_periods import SPLIT, on_line
from tests.worlds import BACKED_UP, LINE

BACKLOG = {"max_wait": 3, "late_after": 1, "cost": 2}
CLOSED = {"outage": [{"site": "B", "start": 1, "duration": 4}]}


def study_of(settings, folder="."):
    tables = {"backlog": BACKLOG, "simulation": {"horizon": 20, "replications": 3}, **settings}
    tables = {name: table for name, table in tables.items() if table is not None}
    return simhub.Study(tables, network=LINE, designs={"mine": BACKED_UP}, folder=folder)


def rows_of(study, count=1):
    return simulator_for(cases_of(study)[0].world, BACKED_UP).run(range(count)).replications


def test_the_metrics_reach_the_tables_and_the_comparison(tmp_path):
    """B sends or receives 5 a day, so this is the hand calculation at half its size."""
    run = simhub.run(study_of(CLOSED), tmp_path, workers=1)
    means = run.replications()[list(BACKLOG_METRICS)].mean()
    assert means.tolist() == pytest.approx([4.125, 1.5, 8.25, 15, 10])
    compared = run.compare().set_index("metric")["mean"]
    assert compared[list(BACKLOG_METRICS)].tolist() == pytest.approx(means.tolist())
    assert run.events().query("replication == 0")["backlog"].tolist() == pytest.approx([0, 37.5 / 4, 45 / 15])
    replayed = simhub.replay(run, "mine", 2)
    assert replayed[["backlog_before", "backlog_after"]].to_numpy().tolist() == [[0, 0], [0, 15], [15, 0]]


def test_a_replayed_log_is_told_with_its_dates_units_and_backlog(cli, tmp_path):
    (tmp_path / "log.csv").write_text("site,start,end,event\nB,2024-03-02,2024-03-06,Ada\n")
    settings = {
        "units": {"flow": "parcels", "money": "€"},
        "history": {"file": "log.csv", "from": "2024-03-01", "to": "2024-03-21", "replay": True},
        "simulation": {"replications": 1},
    }
    simhub.run(study_of(settings, tmp_path), tmp_path / "run", workers=1)
    told = cli("replay", tmp_path / "run", "--design", "mine", "--replication", 0).out
    assert [line.strip() for line in told.splitlines()[:9]] == [
        "Replication 0 of mine: a horizon of 20 days.",
        "",
        "2024-03-01 00:00  Everything works.",
        "2024-03-02 00:00  Closed (event 'Ada'): B.",
        "The backlog goes from 0 parcels to 15 parcels over 4 days.",
        "Lost after waiting 3 days: 5 parcels.",
        "2024-03-06 00:00  Reopened (event 'Ada'): B.",
        "The backlog of 15 parcels is cleared after 6 days.",
        "Served late: 30 parcels.",
    ]
    assert "The total cost was €" in told


def test_a_hub_is_overloaded_in_a_replay_only_where_the_profile_makes_it_so(tmp_path):
    """K carries 7 times the factor. The outage of H divides the horizon, and takes 2 of the 7 away."""
    outage = [{"site": "H", "start": 5, "duration": 5}]
    settings = {
        "hub": {"capacity": 6},
        "profile": {"factors": [0.5, 0.5, 0.5, 1], "step": 5},
        "outage": outage,
    }
    run = simhub.run(study_of(settings), tmp_path, workers=1)
    assert simhub.replay(run, "mine", 0)["overloaded"].tolist() == [(), (), ("K",)]


def test_each_scenario_has_its_own_queues():
    scenarios = [
        {"name": "usual", "probability": 0.5},
        {"name": "busy", "probability": 0.5, "scale": {"flow": 2}},
    ]
    rows = rows_of(study_of(CLOSED | {"scenarios": scenarios}), 20)
    assert set(rows["scenario"]) == {"usual", "busy"}
    assert rows["peak_backlog"] == pytest.approx(np.where(rows["scenario"] == "busy", 30, 15))


def test_a_profile_runs_on_through_the_periods():
    """B is closed on days 8 to 12. That is two days at a factor of 2, and two at 3 in a period of double flow."""
    settings = {
        "backlog": None,
        "periods": {"count": 2, "flow_scale": [1, 2]},
        "profile": {"factors": [1, 2, 3, 0], "step": 5},
        "outage": [{"site": "B", "start": 8, "duration": 4}],
    }
    study = study_of(settings)
    rows = rows_of(study)
    assert rows["unserved_flow"] == pytest.approx(5 * (2 * 2 + 2 * 6) / 20)
    assert rows["offered_flow"] == pytest.approx(7 * (1 + 2 + 6 + 0) / 4)
    assert rows["offered_flow"] == pytest.approx(cases_of(study)[0].world.offered_flow)


def test_a_spell_of_loss_in_a_peak_is_followed_across_periods():
    """K is sent 14 and takes 10 from day 8 to day 12, and the periods meet on day 10."""
    settings = {"periods": {"count": 2}, "profile": {"factors": [1, 1, 2, 1, 1], "step": 4}}
    rows = rows_of(study_of({"backlog": None, "hub": {"capacity": 10}, **settings}), 2)
    assert rows["longest_unserved_spell"] == pytest.approx([4, 4])


def test_a_split_pair_waits_only_on_the_route_that_fails():
    """Of A's 10, 7.5 are planned through B. With B's own 2 they queue for two days, and clear in four."""
    world = World(on_line(), horizon=10, outages=(Outage("B", 1, 2),), backlog=Backlog(3))
    row = simulator_for(world, SPLIT).run(range(1)).replications
    assert (row["peak_backlog"], row["longest_backlog_spell"], row["unserved_flow"]) == (19, 6, 0)
    assert row["transport_cost"] == pytest.approx(7.5 * 6 + 2.5 * 7 + 2 * 6)


def test_demand_waits_for_the_sites_that_its_access_links_pass(tmp_path):
    """C reaches A through B, so B's closure holds up 2 + 4 a day. A then has room for 1.5 more than its usual 7."""
    settings = four_sites(
        tmp_path,
        cost={"penalty_per_unit": 100},
        backlog=BACKLOG,
        hub={"capacity": 8.5},
        simulation={"horizon": 20},
        **CLOSED,
    )
    design = simhub.Design(["A", "D"], access_links=[("B", "A"), ("C", "B")])
    outcome = simulator_for(cases_of(simhub.Study(settings))[0].world, design).run(range(1))
    row = outcome.replications
    assert (row["peak_backlog"][0], row["longest_backlog_spell"][0]) == pytest.approx((18, 4 + 18 / 1.5))
    assert outcome.sites["unserved_from"].mean == pytest.approx(np.array([0, 2, 4, 0]) / 20)


def test_the_suez_study_matches_the_shortfall_that_it_was_fitted_to(data):
    ships = daily_ships()["2021-03-23":]
    counted, simulated = (np.cumsum(ships["usual"] - ships[name]) for name in ("counted", "simulated"))
    assert counted.max() == 284
    assert abs(simulated - counted).max() < 50 and simulated.max() == pytest.approx(284, abs=10)
