"""Measures `simhub invest`: python -m analysis.investments [speed | coverage | log] [--seeds N]

speed     the eight options of scenarios/invest.toml, over ten years, on two workers
coverage  ten options that each cost exactly what they save, with their savings simulated
log       the same, where all that is known of the disruptions is a log of five years, drawn anew for each seed
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import simhub
from analysis.common import ROOT, print_table

LONE, STORMS, HIT, DAYS, LOG_YEARS = 1.0, 4.0, 0.25, 2.0, 5  # the rates are by the year
STATED = {"hub": {"failure_probability": 0.01, "repair_time": DAYS}}


def spokes_study(tables, count=10, folder="."):
    """Each spoke sends to Z through a hub of its own. An option gives one spoke a backup at Z, and is free so far."""
    hubs, spokes = ([f"{letter}{number}" for number in range(count)] for letter in "HS")
    flow = np.zeros((2 * count + 1,) * 2)
    flow[count:-1, -1] = 100
    network = simhub.Network(flow, 1 - np.eye(len(flow)), [*hubs, *spokes, "Z"])
    chains = {spoke: [hub] for spoke, hub in zip(spokes, hubs, strict=True)}
    designs = {"today": simhub.Design([*hubs, "Z"], chains)}
    designs |= {one: simhub.Design([*hubs, "Z"], chains | {one: [*chains[one], "Z"]}) for one in spokes}
    settings = {
        "units": {"time": "day"},
        "cost": {"transfer": 0, "penalty_per_unit": 11},
        "options": {spoke: {"design": spoke} for spoke in spokes},
        "simulation": {"replications": 200},
    }
    return simhub.Study(settings | tables, network=network, designs=designs, folder=folder)


def fair_prices(study, folder):
    """The capex at which each option is worth exactly 0."""
    rows = simhub.invest(study, "today", folder, workers=1, report=False)
    assert (rows.npv_ci_low == rows.npv_ci_high).all()
    return {f"options.{name}.capex": npv for (name,), npv in zip(rows.options, rows.npv, strict=True)}


def simulated(study, folder, seed):
    with mock.patch("simhub.jobs.invest.pricing.MOST_EXACT", -1):
        return simhub.invest(study.set({"simulation.seed": seed}), "today", folder, workers=1, report=False)


def write_log(path, sites, seed):
    random, span, rows = np.random.default_rng(seed), 365 * LOG_YEARS, []
    for site in sites:
        starts = random.uniform(0, span, random.poisson(LONE * LOG_YEARS))
        rows += [(site, start, start + random.exponential(DAYS), "") for start in starts]
    for number, start in enumerate(random.uniform(0, span, random.poisson(STORMS * LOG_YEARS))):
        end = start + random.exponential(DAYS)
        rows += [(site, start, end, f"Storm {number}") for site in sites if random.random() < HIT]
    pd.DataFrame(rows, columns=["site", "start", "end", "event"]).to_csv(path, index=False)


def stated_runs(folder, seeds):
    study = spokes_study(STATED | {"finance": {"years": 3, "growth": 0.1, "discount": 0.08}})
    study = study.set(fair_prices(study, folder / "out"))
    return [simulated(study, folder / "out", seed) for seed in range(seeds)]


def logged_runs(folder, seeds):
    finance, sites = {"finance": {"years": 10, "discount": 0.08}}, list(spokes_study({}).network.sites)
    storm = {"name": "storm", "sites": sites, "duration": DAYS, "hit_probability": HIT}
    truth = {
        "site": {"failure_probability": LONE * DAYS / 365, "repair_time": DAYS},
        "shock": [storm | {"probability": STORMS * DAYS / 365}],
    }
    prices, runs = fair_prices(spokes_study(truth | finance), folder / "out"), []
    for seed in range(seeds):
        write_log(folder / "log.csv", sites, seed)
        history = {"history": {"file": "log.csv", "from": 0, "to": 365 * LOG_YEARS}}
        runs.append(
            simulated(spokes_study(history | finance, folder=folder).set(prices), folder / "out", seed)
        )
    return runs


def show_coverage(runs):
    rows = pd.concat(runs)
    covered = (rows.npv_ci_low <= 0) & (rows.npv_ci_high >= 0)
    print_table(
        [
            "Seeds",
            "Intervals that cover",
            "Runs with one likely_to_pay",
            "With chance_pays > 0.95",
            "With that on the recommended row",
        ],
        [
            [
                len(runs),
                f"{covered.mean():.1%} of {len(rows)}",
                sum(run.likely_to_pay.any() for run in runs),
                sum((run.chance_pays > 0.95).any() for run in runs),
                (rows.recommended & (rows.chance_pays > 0.95)).sum(),
            ]
        ],
    )


def show_speed(folder):
    command = [sys.executable, "-m", "simhub", "invest", ROOT / "scenarios/invest.toml", "--design", "today"]
    start = time.perf_counter()
    subprocess.run([*command, "--out", folder / "out", "--workers", "2"], check=True)
    used = os.times()
    print_table(
        ["Seconds on the clock", "Processor seconds"],
        [[f"{time.perf_counter() - start:.0f}", f"{used.children_user + used.children_system:.0f}"]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["speed", "coverage", "log"])
    parser.add_argument("--seeds", type=int, default=100)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", simhub.SimhubWarning)
    with tempfile.TemporaryDirectory() as scratch:
        if asked.what == "speed":
            show_speed(Path(scratch))
        else:
            show_coverage(
                (stated_runs if asked.what == "coverage" else logged_runs)(Path(scratch), asked.seeds)
            )
