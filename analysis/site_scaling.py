"""How a replication's cost grows where every site can close: python -m analysis.site_scaling

Sites are random points with flow between all of them, each closed 1% of the time for 1.5 days. A time is the
processor time that one more replication adds to `simhub.run` on one worker.
"""

import subprocess
import sys
import tempfile
import time
import warnings

# This comes first, as it limits NumPy's threads.
from analysis.benchmark import LAUNCHER

# isort: split
import numpy as np

import simhub
from analysis.common import ROOT, print_table
from simhub.core.network import distances
from simhub.core.routing.access_router import price_state
from simhub.study.study import cases_of


def closing_sites(sites, hubs=6, binding=False):
    """Each site has its nearest hub, and the next as a backup. A binding capacity is 90% of the busiest hub's load."""
    random = np.random.default_rng(sites)
    cost, weight = distances(random.uniform(0, 1000, (sites, 2)), False), random.lognormal(size=sites)
    network = simhub.Network(np.outer(weight, weight) * (1 - np.eye(sites)), cost)
    names, order = np.array(network.sites), cost[hubs:, :hubs].argsort(axis=1)[:, :2]
    design = simhub.Design(
        network.sites[:hubs], dict(zip(network.sites[hubs:], names[order].tolist(), strict=True))
    )
    tables = {
        "site": {"failure_probability": 0.01, "repair_time": 1.5},
        "simulation": {"engine": "compiled", "log_replications": 0},
    }
    study = simhub.Study(tables, network=network, designs={"nearest": design})
    if binding:
        busiest = max(price_state(cases_of(study)[0].instance, design).routed_load.values())
        study = study.set({"hub.capacity": 0.9 * busiest})
    return study


def run_seconds(study, replications):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        simhub.run(study.set({"simulation.replications": replications}), folder, workers=1, report=False)
        return time.process_time() - began


def rows():
    for binding in (False, True):
        run_seconds(closing_sites(30, binding=binding), 2)  # compiles or loads the kernels
        first = None
        for sites, hubs, more in ((300, 6, 3000), (1000, 6, 400), (300, 300, 1500))[: 3 - binding]:
            study = closing_sites(sites, hubs, binding)
            each = (run_seconds(study, 1 + more) - run_seconds(study, 1)) / more
            first = first or each
            yield (
                f"{sites:,}",
                hubs,
                "binding" if binding else "unlimited",
                f"{each * 1e3:.2f} ms",
                f"{each / first:.1f}",
            )


def memory(sites=3000, replications=12):
    code = f"from analysis.site_scaling import *; run_seconds(closing_sites({sites}), {replications})"
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-c", code]
    seconds, megabytes = map(float, subprocess.check_output(command, cwd=ROOT).split())
    print(
        f"\n{replications} replications of {sites:,} sites take {seconds:.0f} s and {megabytes:,.0f} MB in all."
    )


if __name__ == "__main__":
    print_table(("Sites", "Hubs", "Capacity", "A replication", "Over 300 sites with 6 hubs"), rows())
    memory()
