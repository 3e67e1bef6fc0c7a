"""Features two at a time. No yearly figure may depend on the unit of time, or on the year in which the dates lie."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import simhub
from simhub import Design
from simhub.core.units import DAYS_IN
from simhub.simulate.scenario_simulator import simulator_for
from simhub.study.study import cases_of

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

FEATURES = ("log", "profile", "backlog", "outages", "scenarios", "sweep")
SITES = list("ABCHK")
DESIGN = Design(["H", "K"], {"A": ["H", "K"], "B": ["K"], "C": ["H"]})
METRICS = ("offered_flow", "unserved_flow", "total_cost")


def study_of(folder, features, seed, unit="day", years=0, **designs):
    """The same study for a seed, in this unit of time, and with every date so many years later."""
    random, days = np.random.default_rng(seed), DAYS_IN[unit]
    folder.mkdir()

    def date(year, day):
        return pd.Timestamp(year=year + years, month=1, day=1) + pd.Timedelta(hours=round(24 * day))

    network = simhub.Network(
        random.uniform(5, 20, (5, 5)) * days, random.uniform(1, 3, (5, 5)) * (1 - np.eye(5)), SITES
    )
    tables = {
        "units": {"time": unit},
        "cost": {"penalty_per_unit": 40},
        "hub": {"failure_probability": 0.005, "repair_time": 2 / days, "fixed_cost": 100 * days},
        "simulation": {"engine": "compiled", "seed": seed, "replications": 300},
        "designs": designs,
    }
    if "log" in features:  # storms in November, and lone outages in spring
        rows = []
        for year in range(2016, 2022):
            day, length = random.uniform(305, 325), random.uniform(2, 6)
            rows += [
                (site, year, day, length, f"Storm {year}") for site in random.choice(SITES, 2, replace=False)
            ]
            rows += [(site, year, random.uniform(80, 140), random.exponential(2) + 0.1, "") for site in SITES]
        rows = [
            (site, date(year, day), date(year, day + length), name) for site, year, day, length, name in rows
        ]
        pd.DataFrame(rows, columns=["site", "start", "end", "event"]).to_csv(folder / "log.csv", index=False)
        tables["history"] = {"file": "log.csv", "from": date(2016, 0), "to": date(2022, 0)}
    else:
        tables["simulation"]["horizon"] = 365 / days
    if "profile" in features:  # a financial year, with its peak around the storms
        dates = pd.date_range(date(2022, 181), periods=365)
        volumes = np.where(dates.month.isin([10, 11, 12]), 300, 100)
        pd.DataFrame({"date": dates, "volume": volumes}).to_csv(folder / "volumes.csv", index=False)
        tables["profile"] = {"factors": "volumes.csv"}
    if "backlog" in features:
        tables["backlog"] = {"max_wait": 1.5 / days, "catch_up": 1, "cost": 0.5 * days}
    if "outages" in features:
        tables["simulation"]["start"] = date(2022, 181)
        tables["outage"] = [{"site": "H", "start": date(2022, 320), "duration": 6 / days}]
    if "scenarios" in features:
        tables["scenarios"] = [
            {"name": "low", "scale": {"flow": 0.8}},
            {"name": "high", "scale": {"flow": 1.3}},
        ]
    if "sweep" in features:
        tables["sweep"] = {"hub.repair_time": [1 / days, 4 / days]}
    return simhub.Study(tables, network=network, designs={"given": DESIGN}, folder=folder)


def yearly(study):
    """[case, metric, replication]: the amounts as they are told."""
    found = []
    for case in cases_of(study):
        rows = simulator_for(case.world, DESIGN, "compiled").run(range(300)).replications
        assert case.world.told.per == ("in all" if case.world.outages else "a year")
        found.append([case.world.told.over * rows[metric] for metric in METRICS])
    return np.array(found)


@pytest.mark.parametrize(
    ("seed", "features"), list(enumerate([*combinations(FEATURES, 2), FEATURES])), ids=str
)
def test_no_yearly_figure_depends_on_the_unit_or_the_year(tmp_path, seed, features):
    """Each gets one 95% margin. Another unit meets the very same disruptions, unless a warm-up is rounded otherwise."""
    days = yearly(study_of(tmp_path / "days", features, seed))
    mean = days.mean(axis=2)
    margin = 1.96 * days.std(axis=2) / np.sqrt(300) + 1e-9 * mean
    for unit, years in (("hour", 0), ("week", 0), ("day", 1 + seed % 7)):
        other = yearly(study_of(tmp_path / unit, features, seed, unit, years)).mean(axis=2)
        # A leap day may come or go.
        assert (abs(other - mean) <= margin + bool(years) * mean / 365).all() and mean[:, 1].all()
        assert years or "backlog" in features or other == pytest.approx(mean, rel=1e-4)


def test_nor_does_a_fitted_design_or_its_held_out_saving(tmp_path):
    model = {"model": "expected-cost", "hubs": 2, "backups": 1, "evaluations": 10}
    found = []
    for unit, years in (("day", 0), ("hour", 0), ("week", 3)):
        study = study_of(tmp_path / unit, ("log", "profile"), 1, unit, years, fitted=model)
        run = simhub.run(study, tmp_path / unit / "run", workers=1, report=False)
        row = run.compare("given").set_index(["design", "metric"]).loc["fitted", "total_cost"]
        figures = row[["difference", "difference_ci_low", "difference_ci_high", "in_sample_difference"]]
        found.append((set(run.designs()["fitted"].hubs), figures.to_numpy(float) * 365 / DAYS_IN[unit]))
    (hubs, figures), *others = found
    for own_hubs, own in others:
        assert own_hubs == hubs and own == pytest.approx(figures, abs=0.1 * (figures[2] - figures[1]))
