"""[history] in the engines: replayed as it happened, or as fresh years like it."""

from dataclasses import replace

import numpy as np
import pytest

from simhub import Design, Study
from simhub.disrupt.hazards import closed_share, hazards_of
from simhub.exact.expectation import NoValue, expectation
from simhub.simulate.log_sampling import LogSpells
from simhub.simulate.simulator import Simulator
from simhub.study.study import cases_of
from tests.logs import log_case
from tests.worlds import BACKED_UP, assert_mean, simulate


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(("strikes", "lone"), [("site", 5), ("hub", 0)])
def test_a_replay_loses_what_is_worked_out_by_hand(tmp_path, engine, strikes, lone):
    """H alone loses 2 a day for 3 days, and K loses 7 a day for 4. A loses 1 a day for 5, as it is no hub."""
    world = log_case(tmp_path, history={"replay": True, "strikes": strikes}).world
    rows = simulate(world, BACKED_UP, 2, engine)
    assert (world.horizon, world.start) == (731, "2020-01-01")
    assert rows["unserved_flow"] * 731 == pytest.approx(6 + 28 + lone)
    assert expectation(world, BACKED_UP)["unserved_flow"] * 731 == pytest.approx(6 + 28 + lone)
    assert closed_share(world) * 731 == pytest.approx([5, 4, 4, 0])


def test_replaying_the_ports_gives_their_published_yearly_losses(data):
    lost = [0.020, 0.190, 0.904, 0.103, 0.334, 0.927, 0.655, 0.066, 0.047]
    worst = [3.2, 7.8, 30.7, 6.1, 22.6, 23.2, 28.7, 6.4, 5.3]
    for year, expected in enumerate(zip(lost, worst, strict=True), 2015):
        log = {
            "file": data / "ports/closures.csv",
            "from": f"{year}-01-01",
            "to": f"{year + 1}-01-01",
            "replay": True,
        }
        world = cases_of(Study({"network": {"sites": data / "ports/sites.csv"}, "history": log}))[0].world
        rows = simulate(world, Design(world.instance.network.sites, {}), 1, "compiled")
        shares = (
            100 * rows[metric][0] / world.offered_flow for metric in ("unserved_flow", "peak_unserved_flow")
        )
        assert tuple(map(round, shares, (3, 1))) == expected


@pytest.mark.parametrize("tables", [{}, {"hub": {"failure_probability": 0.1}, "simulation": {"warmup": 7.3}}])
def test_both_engines_give_a_replication_the_same_history_in_any_block(tmp_path, tables):
    world = log_case(tmp_path, **tables).world
    rows = simulate(world, BACKED_UP, 60, "compiled")
    later = Simulator(world, BACKED_UP, "simpy").run(range(40, 60)).replications
    assert later["unserved_flow"].any()
    for metric, values in later.items():
        assert values == pytest.approx(rows[metric][40:])


def test_fresh_years_lose_what_the_optimisers_plan_for(tmp_path):
    """The optimisers leave out that an event can overlap itself, which is worth under 2% here."""
    rows = "".join(
        f"{site},2020-{month:02}-0{day},2020-{month:02}-0{day + 1},\n"
        for month in range(1, 13)
        for site, day in (("K", 1), ("B", 5))
    )
    world = log_case(
        tmp_path, f"site,start,end,event\n{rows}K,2021-06-03,2021-06-05,Ida\nA,2021-06-03,2021-06-04,Ida"
    ).world
    down = Simulator(world, Design(list("AHKB"), {}), "compiled").run(range(20_000)).hubs["down_share"]
    assert (abs(down.mean - closed_share(world)) < 4 * down.standard_error + 0.02 * down.mean).all()
    assert closed_share(world)[1] > 0
    with pytest.raises(NoValue, match="history"):
        expectation(world, BACKED_UP)


def test_an_event_recurs_whole_in_its_season_as_often_as_it_did(tmp_path):
    world = log_case(tmp_path).world
    events = Simulator(world, BACKED_UP, "compiled").run(range(2000), log_below=2000).events
    storm = events["detail"] == "Ida"
    once = np.bincount(events["replication"][storm], minlength=2000) == 4
    times = events["time"][storm & once[events["replication"]]].reshape(-1, 4)
    # H closes on day 222 of its year. Overlapping visits also show four changes, but last longer.
    assert (times[:, 0] > 222 - 16).all() and (times[:, 0] < 222 + 16).all() and np.ptp(times[:, 0]) > 25
    assert (np.diff(times) == [2, 1, 3]).all(axis=1).mean() > 0.9
    assert_mean(LogSpells(world).met(np.arange(20_000)).spells[:, -1], 0.5)


@pytest.mark.parametrize(("start", "share"), [("2030-01-01", 0), ("2030-07-01", 0.5 * 4 / 90)])
def test_a_quarter_meets_only_the_events_of_its_season(tmp_path, start, share):
    world = log_case(tmp_path, simulation={"start": start, "horizon": 90}).world
    at_k = sum(hazard.probability for hazard in hazards_of(world) if hazard.cause and "K" in hazard.sites)
    assert at_k == pytest.approx(share, rel=0.02)
    assert LogSpells(world).met(np.arange(200)).spells[:, -1].any() == bool(share)


def test_hours_give_the_same_losses_as_days(tmp_path):
    days = log_case(tmp_path).world
    hours = log_case(tmp_path, units={"time": "hour"}, simulation={"horizon": 365 * 24}).world
    lost = [simulate(world, BACKED_UP, 50, "compiled")["unserved_flow"] for world in (days, hours)]
    assert lost[0] == pytest.approx(lost[1], rel=1e-4)


def test_lone_outages_start_in_their_stationary_state(tmp_path):
    world = replace(
        log_case(tmp_path, "site,start,end\nA,2020-03-01,2020-09-01\nK,2021-01-01,2021-03-01").world,
        horizon=1,
    )
    log, numbers = LogSpells(world), np.arange(20_000)
    assert_mean((log.met(numbers).down - log.expected(numbers).down).sum(axis=1), 0)
