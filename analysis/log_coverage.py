"""How often the intervals and the verdict of [history] are right, over logs simulated from known rates.

python -m analysis.log_coverage [--logs 200]

The network is the built-in one of 25 sites, which have 24 outages a year between them, of 3 days on average.
Unequal rates are dealt out to the sites in ten ways, in turn. Each log is written to a file, and goes through the
code that `simhub run` and `simhub compare` use. Three designs are compared: one optimised on that log, one
optimised on the true rates, and the classical one. The price of a lost unit is set so that the classical design
truly costs 5% more than the second. True values are exact expectations.

The script fails if a coverage is below 90%, if a wrong winner is named in over 5% of the logs, or if fifty years do
not narrow the intervals threefold and show the 5% in nine logs of ten. Lognormal repairs are only reported.
"""

import argparse
import sys
import tempfile
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import simhub
from analysis.common import cpu_clock, print_table
from simhub.core.metrics import REPLICATION_METRICS
from simhub.exact.expectation import expectation
from simhub.simulate.simulator import Simulator
from simhub.stats.comparison import compare_case
from simhub.stats.verdict import Verdict
from simhub.study.study import cases_of

SITES, OUTAGES, LENGTH, REPLICATIONS = 25, 24, 3.0, 1000
PLACINGS = 10
NETWORK = {"example": "us25"}
RELIABLE = {"model": "expected-cost", "hubs": 3, "method": "local-search"}
EVALUATIONS = 250  # of the search on each log


class Setting(NamedTuple):
    rates: str  # "unequal" ones are lognormal, and the busiest site has about 25 times the outages of the quietest
    repairs: str  # "lognormal" ones have a cv of 2
    strikes: str
    years: int
    placing: int = 0  # which site has which of the unequal rates


def true_rates(setting):
    from scipy.special import ndtri

    spread = 0.8 * (setting.rates == "unequal")
    factors = np.exp(
        spread * ndtri((np.random.default_rng(setting.placing).permutation(SITES) + 0.5) / SITES)
    )
    return factors / factors.sum() * OUTAGES / 365


def write_log(path, sites, setting, random):
    """Each site alternates between up and down, from a year before the window opens."""
    lines, spread = ["site,start,end"], np.sqrt(np.log(5))
    for site, rate in zip(sites, true_rates(setting), strict=True):
        end = -365.0
        while (start := end + random.exponential(1 / rate)) < 365 * setting.years:
            lognormal = setting.repairs == "lognormal"
            end = start + LENGTH * (
                random.lognormal(-(spread**2) / 2, spread) if lognormal else random.exponential()
            )
            lines += [f"{site},{max(start, 0):.6f},{end:.6f}"] * (end > 0)
    path.write_text("\n".join(lines))


@cache
def true_world(setting):
    """The world, its [cost] table, and the designs that no log changes."""
    odds = true_rates(setting) * LENGTH
    table = {setting.strikes: {"failure_probability": odds / (1 + odds), "repair_time": LENGTH}}
    models = {"classical": {"model": "classical", "hubs": 3}, "informed": RELIABLE}
    study = simhub.Study({"network": NETWORK, **table, "designs": models})
    designs, world = simhub.design(study), cases_of(study)[0].world
    dear, cheap = (expectation(world, designs[name]) for name in models)
    regular = 1.05 * cheap["transport_cost"] - dear["transport_cost"]
    cost = {"penalty_per_unit": regular / (dear["unserved_flow"] - 1.05 * cheap["unserved_flow"])}
    return cases_of(study.set({"cost": cost}))[0].world, cost, designs


def trial(path, setting, seed, truth, cost, fixed):
    write_log(path, truth.instance.network.sites, setting, np.random.default_rng([seed, setting.years]))
    history = {"file": path, "unit": "days", "from": 0, "to": 365 * setting.years, "strikes": setting.strikes}
    tables = {
        "history": history,
        "cost": cost,
        "simulation": {"seed": seed},
        "designs": {"learned": RELIABLE | {"evaluations": EVALUATIONS}},
    }
    study = simhub.Study({"network": NETWORK, **tables})
    designs, world, block = fixed | simhub.design(study), cases_of(study)[0].world, {}
    for name, design in designs.items():
        rows = Simulator(world, design, "compiled").run(range(REPLICATIONS)).replications
        block[name] = np.column_stack([rows[metric] for metric in REPLICATION_METRICS])
    found = compare_case(0, world, designs, "informed", [block], REPLICATIONS)
    true = {name: expectation(truth, design) for name, design in designs.items()}
    costs = {name: values["total_cost"] for name, values in true.items()}
    loss = {name: found.estimates[name, "unserved_flow"] for name in designs}
    verdict, slack = Verdict.of(found), 1e-9 * costs["informed"]
    best, rivals = verdict.best, verdict.rivals
    gap, saving = found.cost_gaps["learned", "informed"], found.cost_gaps["classical", "informed"]
    return (
        *(
            loss[name].low <= true[name]["unserved_flow"] <= loss[name].high
            for name in ("learned", "classical")
        ),
        gap.mean - gap.reach[0] - slack
        <= costs["learned"] - costs["informed"]
        <= gap.mean + gap.reach[1] + slack,
        not rivals and costs[best] > min(costs.values()) + slack,
        saving.excludes_zero and saving.mean > 0,
        sum(loss["classical"].reach) / true["classical"]["unserved_flow"],
    )


def measure(setting, logs):
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(logs):
            placed = setting._replace(placing=seed % PLACINGS if setting.rates == "unequal" else 0)
            known = true_world(placed._replace(repairs="exponential", years=1))
            found.append(trial(Path(folder, "log.csv"), placed, seed, *known))
    trials = np.array(found)
    return (*trials[:, :-1].mean(axis=0), np.median(trials[:, -1]))


def misses(found):
    for setting, (*covered, wrong, shown, margin) in found.items():
        unsound = setting.repairs == "exponential" and (min(covered[:2]) < 0.9 or wrong > 0.05)
        vague = setting.years > 1 and (shown < 0.9 or 3 * margin > found[setting._replace(years=1)][-1])
        if unsound or vague:
            yield setting


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=200, help="of the first two rows; the others take fewer")
    most = parser.parse_args().logs
    kinds = {
        ("exponential", "hub", 1): most,
        ("exponential", "hub", 50): most // 4,
        ("lognormal", "hub", 1): most // 4,
        ("exponential", "site", 1): most // 4,
    }
    found = {}

    def rows():
        for (kind, logs), rates in product(kinds.items(), ("equal", "unequal")):
            setting = Setting(rates, *kind)
            found[setting] = measure(setting, logs)
            yield *setting[:4], logs, *(f"{share:.1%}" for share in found[setting])

    covered = ("Loss covered, learned", "Loss covered, classical", "Difference covered")
    with cpu_clock():
        headers = (
            "Rates",
            "Repairs",
            "Strikes",
            "Years",
            "Logs",
            *covered,
            "Wrong winner",
            "5% shown",
            "Width over the true loss",
        )
        print_table(headers, rows())
    if missed := list(misses(found)):
        sys.exit(f"Missed for: {missed}")


if __name__ == "__main__":
    main()
