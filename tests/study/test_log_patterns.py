"""What fresh years keep of a log: its events, its long outages and its seasons. What they flatten is warned of."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simhub
from simhub import Design
from simhub.core.world.world import History
from simhub.disrupt.hazards import closed_share
from simhub.disrupt.log_patterns import recurring, trend
from simhub.disrupt.seasons import lone_seasons
from simhub.disrupt.wording import closure_facts
from simhub.simulate.log_sampling import LogSpells
from tests.logs import log_case, log_text
from tests.worlds import assert_mean, simulate

TEN_YEARS = {"to": "2030-01-01"}


def islands(count, idle=0):
    """Each is its own hub and sends 1 a day to itself, so the flow lost is the time closed."""
    names = [f"S{site}" for site in range(count + idle)]
    network = simhub.Network(np.diag([1.0] * count + [0.0] * idle), 1 - np.eye(len(names)), names)
    return network, Design(names, {})


def storms(named):
    return [
        (site, 20 + 35 * storm, 2, f"Storm {storm}" * (storm < named)) for storm in range(20) for site in "HK"
    ]


@pytest.mark.parametrize("named", [0, 1, 10, 19, 20])
def test_unnamed_storms_are_grouped_however_many_are_named(tmp_path, named):
    events = pd.Series(log_case(tmp_path, log_text(storms(named))).world.history.events)
    assert "" not in set(events) and events.value_counts().tolist() == [2] * 20


def test_a_storm_takes_in_its_unnamed_rows_and_leaves_lone_outages_alone(tmp_path):
    rows = [*storms(20), *(("A", 20 + 35 * storm, 1, "") for storm in range(8)), ("B", 37, 1, "")]
    history = log_case(tmp_path, log_text(rows)).world.history
    assert [site for site, event in zip(history.sites, history.events, strict=True) if not event] == ["B"]
    assert len(set(history.events)) == 21


@pytest.mark.parametrize("name", ["", "Flood {}"])
def test_a_closure_that_is_listed_twice_counts_once(tmp_path, name):
    again = [(site, day + 0.5 * (site == "H"), 1, name.format(day)) for site, day, _, _ in storms(20)]
    once, twice = (log_case(tmp_path, log_text(rows)).world for rows in (storms(20), storms(20) + again))
    assert (twice.history.starts, twice.history.ends) == (once.history.starts, once.history.ends)
    assert closed_share(twice) == pytest.approx(closed_share(once))


def test_a_storm_does_not_take_over_a_long_outage_that_it_finds_under_way(tmp_path):
    rows = [("H", 10, 100, ""), *((site, 90, 2, "Ida") for site in "HKB")]
    history = log_case(tmp_path, log_text(rows)).world.history
    assert list(zip(history.sites, history.events, strict=True)) == [("H", ""), ("B", "Ida"), ("K", "Ida")]


@pytest.fixture
def long_tailed(tmp_path):
    """One outage in forty lasts ten days, and the others one. Flow waits for four, so each long one loses six days."""
    network, design = islands(6)
    rows = [
        (f"S{site}", 91 * at + 13 * site, 10 if at == site else 1, "")
        for site in range(6)
        for at in range(40)
    ]
    backlog = {"max_wait": 4, "catch_up": 5}
    return log_case(tmp_path, log_text(rows), TEN_YEARS, network=network, backlog=backlog).world, design


def test_lengths_have_the_logs_own_tail(long_tailed):
    """The sites' mean lengths are uncertain too, which adds a little."""
    world, design = long_tailed
    assert 365 * simulate(world, design, 4000, "compiled")["unserved_flow"].mean() == pytest.approx(
        3.6, rel=0.2
    )
    gamma = replace(world, history=replace(world.history, revision=1))
    assert 365 * simulate(gamma, design, 4000, "compiled")["unserved_flow"].mean() < 0.7 * 3.6


def test_what_outlasts_the_wait_is_drawn_as_often_as_it_is_expected(long_tailed):
    log, numbers = LogSpells(long_tailed[0]), np.arange(10_000)
    assert_mean((log.met(numbers).aged - log.expected(numbers).aged).sum(axis=1), 0)


def test_sites_without_flow_do_not_dilute_the_rates(tmp_path):
    rows = log_text((f"S{site}", 30 * site + 365 * year, 2, "") for site in range(12) for year in range(2))
    alone, among = (
        closed_share(log_case(tmp_path, rows, network=islands(12, idle)[0]).world) for idle in (0, 36)
    )
    assert among[:12] == pytest.approx(alone, rel=0.01) and among[12:].max() < alone.min() / 2


def test_a_hub_without_flow_keeps_its_own_outages(tmp_path):
    rows = log_text(("S2", 73 * at, 2, "") for at in range(50))
    world = log_case(tmp_path, rows, TEN_YEARS, network=islands(2, 1)[0]).world
    assert 3653 * closed_share(world)[2] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(("start", "days"), [("2031-01-01", [3, 0]), ("2031-06-01", [0, 3])])
def test_each_site_keeps_its_lone_outages_in_its_own_season(tmp_path, start, days):
    """Three of a day each year: in February at one site, and from mid-July at the other."""
    network, design = islands(2)
    rows = [
        (f"S{site}", 365.25 * year + first + 9 * at + year, 1, "")
        for site, first in enumerate((30, 190))
        for year in range(10)
        for at in range(3)
    ]
    plan = {"start": start, "horizon": 100, "warmup": 17}
    world = log_case(tmp_path, log_text(rows), TEN_YEARS, network=network, simulation=plan).world
    assert "of S0 and S1 keep to their season" in dict(closure_facts(world))["Outage log"]
    assert 100 * closed_share(world) == pytest.approx(days, abs=0.25)
    assert_mean(
        100 * simulate(world, design, 8000, "compiled")["unserved_flow"], 100 * closed_share(world).sum()
    )


def test_independent_outages_seldom_show_a_season_a_trend_or_a_date():
    """At 1% a log, five or more of 100 have a chance of 0.3%."""
    random, found = np.random.default_rng(3), np.zeros(3)
    history = History(6.5 * 365, 365.2425, 100.0, (), (), (), ())
    for _ in range(100):
        starts, at = np.sort(random.uniform(0, history.length, 60)), random.integers(8, size=60)
        found += [
            (lone_seasons(history, starts, at, 8) != 1).any(),
            bool(trend(starts, history.length)),
            any(recurring(at.astype(str).tolist(), starts, history.length)),
        ]
    assert found.max() <= 4


@pytest.mark.parametrize(
    ("counts", "words"), [((4, 8, 16, 32), "6 outages.*and 24.*too low"), ((32, 16, 8, 4), "too high")]
)
def test_a_trend_is_warned_of(tmp_path, counts, words):
    rows = [
        ("AHKB"[at % 4], 365.25 * (year + (at + 0.5) / n), 1, "")
        for year, n in enumerate(counts)
        for at in range(n)
    ]
    (warning,) = log_case(tmp_path, log_text(rows), {"to": "2024-01-01"}).warnings
    assert pd.Series([warning]).str.contains(f"trend.*{words}").all()


def test_a_closure_on_the_same_dates_is_warned_of(tmp_path):
    rows = [("H", round(365.25 * year + 213), 14, "") for year in range(10)]
    (warning,) = log_case(tmp_path, log_text(rows), TEN_YEARS).warnings
    assert "'H' closes on the same dates in 10 years, as on 2020-08-01" in warning


def test_folds_that_cannot_serve_are_refused_or_warned_of(tmp_path):
    assert "no effect" in log_case(tmp_path, history={"replay": True, "folds": 3}).warnings[0]
    with pytest.raises(simhub.InputError, match="no event to design on"):
        log_case(tmp_path, history={"folds": 1})
