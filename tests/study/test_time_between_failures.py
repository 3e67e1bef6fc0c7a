"""The mean time up in place of a probability: what is down for r after each u up is down r / (u + r) of the time."""

import math

import numpy as np
import pandas as pd
import pytest

import simhub
from simhub import Design, InputError, Network, Study
from simhub.core.world.scenario import mean_instance
from simhub.study.study import cases_of

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

NETWORK = Network([[0, 0, 10], [0, 0, 0], [0, 0, 0]], 1 - np.eye(3), sites=["A", "H", "B"])
STAR = Design(["H"], {"A": ["H"], "B": ["H"]})
UP = {"time_between_failures": 96, "repair_time": 4}


def cases(folder=".", **tables):
    return cases_of(Study(tables, network=NETWORK, designs={"star": STAR}, folder=folder))


def shares(**tables):
    return cases(**tables)[0].world.instance.hub.failure_probability.tolist()


def test_halving_the_repair_time_about_halves_the_time_down(tmp_path):
    tables = {"hub": UP, "sweep": {"hub.repair_time": [4, 2]}, "simulation": {"replications": 2000}}
    tables["simulation"]["engine"] = "compiled"
    run = simhub.run(
        Study(tables, network=NETWORK, designs={"star": STAR}), tmp_path, workers=1, report=False
    )
    lost = run.compare().query("metric == 'unserved_flow'")
    assert lost["exact"].tolist() == pytest.approx([10 * 4 / 100, 10 * 2 / 98])
    assert (abs(lost["mean"] - lost["exact"]) < lost["ci_high"] - lost["ci_low"]).all()  # 4 standard errors
    assert run.manifest["warnings"] == [] and run.manifest["format"] == 2


def test_each_table_takes_it():
    (case,) = cases(site=UP, link=UP, hub=UP, simulation={"hub": {"repair_time": 24}})
    assert case.world.site.failure_probability == (0.04,) * 3 and case.world.link.failure_probability == 0.04
    assert case.instance.hub.failure_probability.tolist() == [0.04] * 3
    assert case.world.instance.hub.failure_probability.tolist() == [0.2] * 3
    assert not case.warnings


def test_the_later_table_holds_site_by_site():
    assert shares(hub=UP, simulation={"hub": {"failure_probability": {"A": 0.5}}}) == [0.5, 0.04, 0.04]
    later = {"hub": {"time_between_failures": {"A": 9, "B": math.inf}}}
    assert shares(hub={"failure_probability": 0.5}, simulation=later) == [0.1, 0.5, 0]


def test_a_scenario_keeps_the_time_up_unless_it_changes_the_probability():
    scenarios = [
        {"scale": {"repair_time": 6}},
        {"hub": {"time_between_failures": {"H": 36}}},
        {"hub": {"repair_time": 1, "failure_probability": {"A": 0.3}}},
        {"scale": {"failure_probability": 2}},
    ]
    found = cases(hub=UP, scenarios=scenarios)[0].world.scenarios
    expected = np.array([[0.2] * 3, [0.04, 0.1, 0.04], [0.3, 1 / 97, 1 / 97], [0.08] * 3])
    assert np.array([one.instance.hub.failure_probability for one in found]) == pytest.approx(expected)
    assert mean_instance(found).hub.failure_probability == pytest.approx(expected.mean(axis=0))


@pytest.mark.parametrize("table", ["hub", "site", "link"])
def test_a_sweep_of_the_repair_time_alone_is_warned_of(table):
    sweep = {f"{table}.repair_time": [4, 1], "simulation.seed": [1, 2]}
    (warning,) = cases(**{table: {"failure_probability": 0.04}}, sweep=sweep)[0].warnings
    assert f"{table}.time_between_failures" in warning and "more failures" in warning
    assert not cases(**{table: UP}, sweep=sweep)[0].warnings


@pytest.mark.parametrize("table", ["hub", "site", "link"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [(UP | {"failure_probability": 0.1}, "both say how often"), ({"time_between_failures": 0}, "0")],
)
def test_what_is_refused(table, keys, cause):
    with pytest.raises(InputError, match=cause) as refused:
        cases(**{table: keys})
    assert "time_between_failures" in str(refused.value)


def test_a_column_of_the_sites_table_in_its_own_unit(tmp_path):
    (tmp_path / "flows.csv").write_text("origin,destination,flow\nA,B,10\nH,B,1\n")
    (tmp_path / "sites.csv").write_text(
        "site,x,y,Time between failures (hours),repair_time,open_cost\nA,0,0,216,1,5\nH,1,0,,1,6\nB,2,0,inf,1,7\n"
    )
    tables = {"network": {"flows": "flows.csv", "sites": "sites.csv"}, "units": {"time": "day"}}
    hub = cases_of(Study(tables, folder=tmp_path))[0].instance.hub
    assert hub.failure_probability == pytest.approx([0.1, 0, 0]) and hub.open_cost.tolist() == [5, 6, 7]


def test_the_table_of_fit_gives_the_same_failures_by_either_key(tmp_path):
    """A is down twice for 2 days in 100, so it is up for 48 days at a time."""
    log = pd.DataFrame({"site": "A", "start": ["2024-01-11", "2024-02-11"], "duration (days)": 2})
    row = simhub.fit(
        log, start="2024-01-01 00:00", end="2024-04-10 00:00", out=tmp_path / "fit.csv", estimates="own"
    ).iloc[0]
    assert row["time_between_failures"] == pytest.approx(48)
    # The exact Poisson limits for a count of 2 are 0.2422 and 7.2247.
    ends = row[["time_between_failures_ci_low", "time_between_failures_ci_high"]].tolist()
    assert ends == pytest.approx([96 / 7.2247, 96 / 0.2422], rel=1e-3)
    by_time, by_share = (
        shares(folder=tmp_path, units={"time": "hour"}, hub={key: "fit.csv", "repair_time": "fit.csv"})
        for key in ("time_between_failures", "failure_probability")
    )
    assert by_time == pytest.approx(by_share) and by_time[0] == pytest.approx(0.04)
