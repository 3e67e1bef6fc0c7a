"""What `simulation.variance_reduction` gains, and how often its intervals cover: python -m analysis.variance_reduction

Each case is CAB with 5 hubs and one backup, repairs of 2 days and a year, in 300 runs of 1,000 replications. The truth
is the exact value where there is one, and otherwise the mean of 300,000 more replications with the same method, which
must agree with the plain runs. The gain is the plain squared error times the processor time of a replication, over the
method's. That time counts simulating, encoding and decoding a shard, and the comparison.
"""

import functools
import sys
import time
import warnings
from unittest import mock

# This comes first, as it limits NumPy's threads.
from analysis.benchmark import MOST_STANDARD_ERRORS

# isort: split
import numpy as np

import simhub
from analysis.common import cab_settings, print_table
from simhub.campaign.shards import Shard, simulate_shard
from simhub.core.routing.access_router import price_state
from simhub.core.world.world import metrics_of
from simhub.exact.expectation import cheap_expectation
from simhub.stats import comparison
from simhub.stats.reduction import Adjuster
from simhub.stats.reduction_plan import plan_reduction
from simhub.store.tables import block_of, decode
from simhub.study.study import cases_of

RUNS, SIZE, LONG = 300, 1000, 20_000
METRICS = ("unserved_flow", "total_cost")
BACKLOG = {"backlog.max_wait": 3}


@functools.cache
def designed():
    study = simhub.Study(cab_settings(design={"model": "classical", "hubs": 5, "backups": 1}))
    return cases_of(study)[0], simhub.design(study)["design"]


def case_of(probability, overlaps, tables):
    """With `overlaps` the hubs send no flow of their own, so none is lost unless two are down."""
    base, design = designed()
    network = base.instance.network
    sends = ~(overlaps & np.isin(network.sites, design.hubs))
    network = simhub.Network(network.flow * np.outer(sends, sends), network.cost, network.sites)
    settings = {"cost": cab_settings()["cost"], "hub": {"failure_probability": probability, "repair_time": 2}}
    study = simhub.Study(settings, network=network, designs={"design": design}).set(tables)
    if "shock" in tables:
        loads = price_state(cases_of(study)[0].instance, design).routed_load.values()
        study = study.set({"hub.capacity": 1.1 * max(loads)})
    return cases_of(study)[0]


def compared(case, reduction, numbers):
    """As a run of these replications would. Exact values are withheld, as they would tell a bad interval apart."""
    shard = Shard(
        0, numbers, case.world, case.designs, "compiled", 0, reduction, f"{id(case)}{reduction.method}"
    )
    rows = block_of(decode(simulate_shard(shard)["replications"]), ["design"])
    blocks = Adjuster(1.0 if rows.weight is None else rows.weight.mean()).all_of([rows])
    found = comparison.compare_case(
        0,
        case.world,
        case.designs,
        "design",
        blocks,
        len(numbers),
        metrics_of(case.world),
        reduction=reduction,
    )
    return [found.estimates["design", metric] for metric in METRICS]


def long_run(case, reduction, count, first):
    """Its means, their squared standard errors, and the time of a replication."""
    compared(case, reduction, range(SIZE))
    began, starts = time.process_time(), range(first, first + count, LONG)
    parts = [compared(case, reduction, range(start, start + LONG)) for start in starts]
    each = (time.process_time() - began) / count
    means, margins = (
        np.array([[getattr(one, name) or 0 for one in part] for part in parts]) for name in ("mean", "margin")
    )
    return means.mean(axis=0), (margins**2).mean(axis=0) / 1.96**2 / len(parts), each


def row(method, probability, overlaps, tables, words):
    case = case_of(probability, overlaps, tables)
    reduction, plain = (plan_reduction(one, case.world, case.designs) for one in (method, "none"))
    more = 40_000 if "shock" in tables and case.world.backlog else 300_000
    # Losses from overlaps that outlast the wait are so rare that their spread shows only in millions of years.
    plain_count = 2_000_000 if overlaps and "shock" not in tables else min(more, 100_000)
    truth, error, each = long_run(case, reduction, more, RUNS * SIZE)
    plain_mean, plain_error, plain_each = long_run(case, plain, plain_count, 0)
    if (abs(plain_mean - truth) > MOST_STANDARD_ERRORS * np.sqrt(error + plain_error))[plain_error > 0].any():
        sys.exit("The plain runs and the reduced ones disagree.")
    exact = cheap_expectation(case.world, case.designs["design"])
    truth = [exact.get(metric, own) for metric, own in zip(METRICS, truth, strict=True)]
    runs = [compared(case, reduction, range(run * SIZE, (run + 1) * SIZE)) for run in range(RUNS)]
    cells = []
    for column, estimates in enumerate(zip(*runs, strict=True)):
        squared = np.mean([(one.mean - truth[column]) ** 2 for one in estimates])
        gain = plain_error[column] * plain_count / SIZE * plain_each / (squared * each)
        covered = [one.low <= truth[column] <= one.high for one in estimates if one.trusted]
        share = f"{np.mean(covered):.1%} of {len(covered)}" if covered else "none trusted"
        cells += [f"{gain:,.1f}×" if gain else "no plain run lost any", share]
    return f"`{method}`", words, probability, *cells


def cases():
    for probability in (0.1, 0.01, 0.001):
        yield "controls", probability, False, BACKLOG, "backlog"
    yield "importance", 0.001, True, {}, "overlaps"
    yield "importance", 0.001, True, BACKLOG, "overlaps, backlog"
    sites = [*designed()[1].hubs[:2], "1", "2"]
    shock = {
        "shock": [
            {"name": "storm", "sites": sites, "probability": 0.002, "duration": 2, "hit_probability": 0.7}
        ]
    }
    yield "controls", 0.01, False, BACKLOG | shock, "backlog, shock, capacities"
    yield "importance", 0.001, True, BACKLOG | shock, "overlaps, backlog, shock, capacities"


if __name__ == "__main__":
    warnings.simplefilter("ignore", simhub.SimhubWarning)
    chosen = [one for number, one in enumerate(cases()) if str(number) in sys.argv[1:] or not sys.argv[1:]]
    headers = "Method", "Case", "Probability", "Gain, unserved flow", "Covered", "Gain, total cost", "Covered"
    # What a design may miss is worked out once for all its runs.
    kept = functools.lru_cache(1)(lambda world, real=comparison.RareEvents: real(world, designed()[1]))
    with mock.patch.object(comparison, "RareEvents", lambda world, _: kept(world)):
        print_table(headers, (row(*one) for one in chosen))
