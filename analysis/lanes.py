"""Times designs of lanes, on one core: python -m analysis.lanes [europe-asia | large]

europe-asia  `stress`, `respond`, and 200 years with the 20 busiest ports each closed 2% of the time
large        the regular plan of a synthetic network of 1,000 sites, 5,000 lanes and 40,000 pairs
"""

import argparse
import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import simhub
from analysis.benchmark import measure
from analysis.common import DATA, print_table
from simhub.cli.progress import TerminalReporter
from simhub.core.routing.layout import UNSERVED
from simhub.disrupt.processes import router_for
from simhub.simulate.by_state import strained
from simhub.study.study import cases_of

STUDY = """
[units]
time = "day"

[network]
flows = {flows}
sites = {sites}
columns = {{ flow = "flow", penalty = "penalty" }}
flow_per = "week"

[designs.today]
lanes = {lanes}
"""


def write_study(folder, tables):
    paths = {name: json.dumps(str(tables / f"{name}.csv")) for name in ("flows", "sites", "lanes")}
    (folder / "study.toml").write_text(STUDY.format(**paths))
    return folder / "study.toml"


def europe_asia(folder):
    study = write_study(folder, DATA / "lanes/europe-asia")
    flows = pd.read_csv(DATA / "lanes/europe-asia/flows.csv")
    busiest = flows.melt("flow", ["origin", "destination"]).groupby("value").flow.sum().nlargest(20).index
    closing = [f"--set=site.failure_probability.{port}=0.02" for port in busiest]
    years = [*closing, "--set=site.repair_time=3", "--set=simulation.replications=200", "--workers=1"]
    measure("respond", study, "--design=today")  # so that nothing is compiled in what is timed
    for label, arguments in {
        "`stress` of all ports, lines and Suez": ["stress", study],
        "`respond` to Jeddah closed": ["respond", study, "--design=today", "--down=SAJED"],
        "`respond` to Suez closed": ["respond", study, "--design=today", "--down=Suez"],
        "200 years, with the report": ["run", study, "--out", folder / "run", *years],
    }.items():
        usage = measure(*arguments)
        yield label, f"{usage.processor:.1f} s", f"{usage.megabytes:,.0f} MB"


def write_synthetic(folder, room, sites=1000, lanes=5000, pairs=40_000):
    """Rings of ten calls. One in five joins large sites anywhere; the others tie a neighbourhood to the nearest."""
    random = np.random.default_rng(0)
    where, size = 1000 * random.random((sites, 2)), random.pareto(1.5, sites) + 1
    apart, weight = np.linalg.norm(where[:, None] - where, axis=2), np.outer(size, size) * (1 - np.eye(sites))
    origin, destination = np.divmod(
        random.choice(sites**2, pairs, False, (weight / weight.sum()).ravel()), sites
    )
    large, centres, rows = np.argsort(-size)[: sites // 20], iter(random.permutation(sites)), []
    for line in range(lanes // 10):
        calls = random.choice(large, 10, replace=False)
        if line % 5:
            centre = next(centres)
            near = random.permutation(np.argsort(apart[centre])[:12])
            calls = np.array(list(dict.fromkeys([large[apart[centre, large].argmin()], centre, *near]))[:10])
        x, y = (where[calls] - where[calls].mean(axis=0)).T
        calls = calls[np.argsort(np.arctan2(y, x))][:: random.choice([1, -1])]
        for leg in zip(calls, np.roll(calls, -1), strict=True):
            rows.append((f"L{line}", *leg, room * (500 if line % 5 else 1200), round(0.1 * apart[leg], 2)))
    flow = np.ceil(random.lognormal(1, 1, pairs))
    for name, table in {
        "lanes": pd.DataFrame(rows, columns=["line", "from", "to", "capacity", "cost"]),
        "flows": pd.DataFrame({"origin": origin, "destination": destination, "flow": flow, "penalty": 400}),
        "sites": pd.DataFrame(
            {"site": range(sites), "x": where[:, 0], "y": where[:, 1], "handling_cost": 10}
        ),
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def large(folder, rooms):
    """The time grows with the share of the lanes that are full, so each is stated with that."""
    for room in rooms:
        write_synthetic(folder, room)
        began, case = time.process_time(), cases_of(simhub.Study.load(write_study(folder, folder)))[0]
        router = router_for(case.world, case.designs["today"])
        with TerminalReporter():
            totals, _, load, capacity, _ = router.priced(router.state())
        full, lost = (
            strained(router, load, capacity)[len(router.hubs) :].mean(),
            totals[UNSERVED] / router.demand.flow.sum(),
        )
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        yield (
            f"{full:.0%} of the lanes full, {lost:.0%} lost",
            f"{time.process_time() - began:.0f} s",
            f"{megabytes:,.0f} MB",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["europe-asia", "large"])
    parser.add_argument(
        "--room", type=float, nargs="+", default=[1.0, 0.75], help="multiplies the capacities"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        timed = (
            europe_asia(Path(scratch))
            if arguments.part == "europe-asia"
            else large(Path(scratch), arguments.room)
        )
        print_table(["Job", "Processor time", "Memory"], timed)
