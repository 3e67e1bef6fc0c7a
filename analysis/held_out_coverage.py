"""How often the saving of a design that was fitted to a log is told truly, over logs from known processes.

python -m analysis.held_out_coverage [--logs 100] [--first 0]

A synthetic network has ten sites, of which the six northernmost are its coast. Each log is written to a file, and
goes through the code that `simhub run` and `simhub compare` use. `expected-cost` fits three hubs with a backup to
it, and is compared with the classical design with a backup. The true saving of that very design is exact: storms under
way are Poisson counts, which gives the chance of each of the 1,024 sets of closed sites.

For the log of thirty years, the price of a lost unit is set so that the design which knows the process is truly 5%
cheaper than the classical one.

The script fails if an interval covers for under 88% of the logs, if the dearer design is named the winner for over 5%,
if a quarter or more of the in-sample error is left where storms strike anywhere, or if thirty years name the cheaper
design for under 90%.
"""

import argparse
import sys
import tempfile
import time
import warnings
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

import simhub
from analysis.common import print_table
from simhub.base.reporter import Reporter
from simhub.campaign.designing import design_cases
from simhub.campaign.refitting import judge_cases
from simhub.core.metrics import REPLICATION_METRICS
from simhub.simulate.simulator import Simulator
from simhub.stats.comparison import compare_case
from simhub.stats.verdict import Verdict
from simhub.study.study import cases_of

SITES, DAYS, TRANSFER, PENALTY, REPLICATIONS = 10, 3.0, 0.6, 5000.0, 1000
FITTED = {"model": "expected-cost", "hubs": 3, "backups": 1, "method": "local-search", "evaluations": 60}

_random = np.random.default_rng(7)
PLACES, _size = 100 * _random.random((SITES, 2)), _random.uniform(1, 3, SITES)
NAMES = [f"S{site}" for site in range(SITES)]
FLOW = np.outer(_size, _size) * (1 - np.eye(SITES))
FLOW /= FLOW.sum()
COST = np.linalg.norm(PLACES[:, None] - PLACES, axis=2)
NETWORK = simhub.Network(FLOW, COST, NAMES)
COAST = sorted(np.argsort(-PLACES[:, 1])[:6].tolist(), key=lambda site: PLACES[site, 0])
CLOSED = (np.arange(2**SITES)[:, None] >> np.arange(SITES) & 1).astype(bool)  # [state, site]


class Process(NamedTuple):
    name: str
    years: int
    rates: dict[tuple[int, ...], float]  # how often a year each set of sites is struck
    spread: float = 0.0  # of the logarithm of the lengths, whose mean is DAYS
    strikes: str = "site"


def evenly(sets, a_year):
    return {tuple(sites): a_year / len(sets) for sites in sets}


_coastal = evenly([COAST[first : first + width] for width in (2, 3) for first in range(7 - width)], 4)
_unequal = np.exp(np.linspace(-1.2, 1.2, SITES))[_random.permutation(SITES)]
ANYWHERE = Process("Storms that strike anywhere", 3, evenly(list(combinations(range(SITES), 3)), 4))
COASTAL = Process("Storms that keep to a coast", 3, _coastal, 0.5)
LONE = Process(
    "Lone outages", 3, {(site,): 12 * own / _unequal.sum() for site, own in enumerate(_unequal)}, 0.8, "hub"
)
LONG = COASTAL._replace(years=30)


def chances(process):
    """[state]. No site outside a set is closed if no storm that reaches outside it is under way."""
    under_way = sum(
        rate * DAYS / 365.25 * ~CLOSED[:, list(sites)].all(axis=1) for sites, rate in process.rates.items()
    )
    chance = np.exp(-under_way).reshape([2] * SITES)
    for axis in range(SITES):
        chance = np.diff(chance, axis=axis, prepend=0.0)
    return chance.ravel()


def true_parts(process, design):
    """The expected cost of transport, and the expected flow lost."""
    using = np.full(CLOSED.shape, -1)
    closed = CLOSED & (np.isin(NAMES, design.hubs) | (process.strikes == "site"))
    for site, name in enumerate(NAMES):
        for hub in map(NAMES.index, design.chains[name]):
            using[(using[:, site] < 0) & ~closed[:, hub] & ~closed[:, site], site] = hub
    access, first, last = COST[np.arange(SITES), using], using[:, :, None], using[:, None, :]
    carried = FLOW * ((first >= 0) & (last >= 0))
    transport = carried * (access[:, :, None] + TRANSFER * COST[first, last] + access[:, None, :])
    return chances(process) @ np.array([transport.sum(axis=(1, 2)), 1 - carried.sum(axis=(1, 2))]).T


def designed(penalty, model, **tables):
    cost = {"transfer": TRANSFER, "penalty_per_unit": penalty}
    return simhub.design(simhub.Study({"cost": cost, "designs": {"it": model}, **tables}, network=NETWORK))[
        "it"
    ]


def penalty_for_five_percent(process, classical):
    shocks = [
        {"name": str(sites), "sites": [NAMES[site] for site in sites], "probability": rate * DAYS / 365.25}
        for sites, rate in process.rates.items()
    ]
    penalty = PENALTY
    for _ in range(4):
        informed = designed(penalty, FITTED | {"evaluations": 300}, shock=shocks)
        transport, lost = 0.95 * true_parts(process, classical) - true_parts(process, informed)
        penalty = float(-transport / lost)
    return penalty


def write_log(path, process, random):
    lines, sets, rates = ["site,start,end,event"], list(process.rates), np.array(list(process.rates.values()))
    for number in range(random.poisson(rates.sum() * process.years)):
        start, sites = (
            random.uniform(0, 365.25 * process.years),
            sets[random.choice(len(sets), p=rates / rates.sum())],
        )
        end = start + DAYS * random.lognormal(-(process.spread**2) / 2, process.spread)
        name = f"Storm {number}" if len(sites) > 1 else ""
        lines += [f"{NAMES[site]},{start:.6f},{end:.6f},{name}" for site in sites]
    path.write_text("\n".join(lines))


class Trial(NamedTuple):
    true: float
    claimed: float
    low: float
    high: float
    in_sample: float
    in_sample_covers: bool
    named: int  # 1 if the fitted design is named the winner, -1 if the classical one is, and otherwise 0
    cost: float  # the classical design's true one
    search_seconds: float
    judging_seconds: float


def trial(path, process, seed, penalty, classical):
    write_log(path, process, np.random.default_rng([seed, process.years, len(process.rates)]))
    tables = {
        "history": {
            "file": path,
            "unit": "days",
            "from": 0,
            "to": 365.25 * process.years,
            "strikes": process.strikes,
        },
        "cost": {"transfer": TRANSFER, "penalty_per_unit": penalty},
        "simulation": {"seed": seed},
        "designs": {"fitted": FITTED},
    }
    cases = cases_of(simhub.Study(tables, network=NETWORK, designs={"classical": classical}))
    began = time.process_time()
    designs = design_cases(cases, Reporter())
    searched = time.process_time()
    by_event = judge_cases(cases, designs, Reporter(), workers=1).get(0, {})
    seconds, world, block = (searched - began, time.process_time() - searched), cases[0].world, {}
    for name, design in designs[0].items():
        rows = Simulator(world, design, "compiled").run(range(REPLICATIONS)).replications
        block[name] = np.column_stack([rows[metric] for metric in REPLICATION_METRICS])
    found, plain = (
        compare_case(0, world, designs[0], "classical", [block], REPLICATIONS, by_event=own)
        for own in (by_event, {})
    )
    before, after = (true_parts(process, designs[0][name]) @ [1, penalty] for name in ("classical", "fitted"))
    saving, seen = (one.cost_gaps["classical", "fitted"] for one in (found, plain))
    verdict = Verdict.of(found)
    return Trial(
        before - after,
        saving.mean,
        *ends(saving),
        seen.mean,
        ends(seen)[0] <= before - after <= ends(seen)[1],
        0 if verdict.rivals else 1 if verdict.best == "fitted" else -1,
        before,
        *seconds,
    )


def ends(estimate):
    return estimate.mean - estimate.reach[0] - 1e-9, estimate.mean + estimate.reach[1] + 1e-9


def measure(process, seeds, classical):
    penalty = penalty_for_five_percent(process, classical) if process is LONG else PENALTY
    with tempfile.TemporaryDirectory() as folder:
        trials = [trial(Path(folder, "log.csv"), process, seed, penalty, classical) for seed in seeds]
    return Trial(*np.array(trials).T)


def covered(found):
    return ((found.low <= found.true) & (found.true <= found.high)).mean()


def wrongly_named(found):
    return (found.named * found.true < 0).mean()


def misses(process, found):
    error, in_sample_error = (abs((claim - found.true).mean()) for claim in (found.claimed, found.in_sample))
    checks = {
        "coverage": covered(found) >= 0.88,
        "wrong winners": wrongly_named(found) <= 0.05,
        "the mean claim": process is not ANYWHERE or error <= in_sample_error / 4,
        "naming the cheaper design": process is not LONG or (found.named == 1).mean() >= 0.9,
    }
    return [f"{process.name}, {process.years} years: {what}" for what, met in checks.items() if not met]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=100, help="from each process")
    parser.add_argument("--first", type=int, default=0, help="the first log's seed")
    options, missed = parser.parse_args(), []
    warnings.simplefilter("ignore", simhub.SimhubWarning)
    classical = designed(PENALTY, {"model": "classical", "hubs": 3, "backups": 1})

    def rows():
        for process in (ANYWHERE, COASTAL, LONE, LONG):
            found = measure(process, range(options.first, options.first + options.logs), classical)
            missed.extend(misses(process, found))
            savings = (
                f"{100 * (one / found.cost).mean():.2f}%"
                for one in (found.true, found.claimed, found.in_sample)
            )
            shares = (
                covered(found),
                found.in_sample_covers.mean(),
                (found.named == 1).mean(),
                wrongly_named(found),
            )
            extra = found.judging_seconds.sum() / found.search_seconds.sum()
            yield process.name, process.years, *savings, *(f"{share:.0%}" for share in shares), f"{extra:.1f}"

    headers = (
        *("Process", "Years", "True saving", "Claimed", "In sample", "Covered", "Covered in sample"),
        *("Fitted design named", "Dearer design named", "Time to judge over time to search"),
    )
    print_table(headers, rows())
    if missed:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
