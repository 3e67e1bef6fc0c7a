"""Measures `simhub run`: python -m analysis.benchmark [speed | sites | workers | memory | campaign]

speed     a further replication against a plain SimPy and NumPy model, whose answers must agree
sites     the same, with all 305 airports closing 1% of the time for 1.5 days, and all of AP 200 1.5%
workers   two workers against one, on a long run
memory    ten million replications against one million
campaign  the 100 cases of scenarios/campaign.toml

`speed` and `sites` count processor time. `workers` and `campaign` count the clock, so they need an idle machine.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

# Set before NumPy loads. Its threads spin while they wait, which would be charged to the plain model.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import simpy

import simhub
from analysis.common import DATA, ROOT, ap_settings, cab_settings, print_table
from simhub.cli.app import main
from simhub.core.routing.access_router import price_state
from simhub.simulate.simulator import Simulator
from simhub.study.study import cases_of

COMPARED = ("unserved_flow", "rerouting_cost", "total_cost")
FAILURES = {"failure_probability": 0.1, "repair_time": 2}
CLOSING = {"Flights": 0.01, "AP 200 closing": 0.015}  # the share of time that each site is closed
DEGRADATION = {"degraded_probability": 0.1, "degraded_time": 2, "capacity_floor": 0.5}
MOST_STANDARD_ERRORS = 4


def fair_shares(demand, room):
    """The max-min fair share of the demand between each two hubs, and the room that is left."""
    share, rising, level = np.ones_like(demand), demand > 0, 0.0
    while True:
        pushing = demand * rising
        pressure = pushing.sum(axis=0) + pushing.sum(axis=1) - pushing.diagonal()
        reach = np.divide(room, pressure, out=np.full(len(room), np.inf), where=pressure > 0)
        hub = reach.argmin()
        if level + reach[hub] >= 1:
            return share, room - (1 - level) * pressure
        level, room = level + reach[hub], np.maximum(room - reach[hub] * pressure, 0)
        share[hub, rising[hub]] = share[rising[:, hub], hub] = level
        rising[hub] = rising[:, hub] = False


class PlainModel:
    """What a practised modeller would write: a SimPy process per hub, and all pairs repriced at each event.

    It is vectorised, sets up once what never changes, and keeps only three metrics. It writes nothing.
    """

    def __init__(self, instance, design, horizon, closures=None):
        """`closures` is every site's failure probability and repair time, if sites close."""
        network, tariff = instance.network, instance.tariff
        hubs = network.positions(design.hubs)
        self.flow, self.penalty, self.horizon = network.flow, instance.penalty, horizon
        self.hubs, self.values, self.full = hubs, instance.hub, instance.hub.capacity[hubs]
        self.rationed = np.isfinite(self.full).any()
        chains = [[design.hubs.index(hub) for hub in design.chains[site]] for site in network.sites]
        depth = max(map(len, chains))
        self.chains = np.array([chain + chain[-1:] * (depth - len(chain)) for chain in chains])
        self.sites, self.closures = np.arange(len(network)), closures
        self.collect = tariff.collection * network.cost[:, hubs]
        self.deliver = tariff.distribution * network.cost[hubs].T
        self.transfer = tariff.transfer * network.cost[np.ix_(hubs, hubs)]
        np.fill_diagonal(self.transfer, 0)
        self.regular = self.unit_costs(self.chains[:, 0])

    def unit_costs(self, hub_of):
        between = self.transfer[hub_of][:, hub_of]
        return self.collect[self.sites, hub_of][:, None] + between + self.deliver[self.sites, hub_of]

    def price(self, up, capacity, is_open=None):
        working = (
            up[self.chains] if is_open is None else (up & is_open[self.hubs])[self.chains] & is_open[:, None]
        )
        hub_of, attached = self.chains[self.sites, working.argmax(axis=1)], working.any(axis=1)
        share = np.outer(attached, attached)
        if self.rationed:
            member = np.eye(len(capacity))[hub_of] * attached[:, None]
            share = share * fair_shares(member.T @ self.flow @ member, capacity)[0][hub_of][:, hub_of]
        served, unit = self.flow * share, self.unit_costs(hub_of)
        transport = np.vdot(served, unit)
        return np.array(
            [
                self.flow.sum() - served.sum(),
                transport - np.vdot(served, self.regular),
                transport + np.vdot(self.penalty, 1.0 - share),
            ]
        )

    def replicate(self, random):
        env, up, capacity = simpy.Environment(), np.ones(len(self.hubs), bool), self.full.copy()
        total, rates, since = np.zeros(len(COMPARED)), None, 0.0
        is_open = np.ones(len(self.sites), bool) if self.closures else None

        def reprice():
            nonlocal total, rates, since
            total += rates * (env.now - since)
            rates, since = self.price(up, capacity, is_open), env.now

        def alternate(hub, on, probability, on_time, switch):
            while True:
                yield env.timeout(random.exponential(on_time if on else on_time * (1 / probability - 1)))
                switch(hub, on := not on)
                reprice()

        def fail(hub, on):
            up[hub] = not on

        def degrade(hub, on):
            floor = self.values.capacity_floor[self.hubs[hub]]
            capacity[hub] = self.full[hub] * (random.uniform(floor, 1) if on else 1)

        for probability, on_time, switch in (
            (self.values.failure_probability, self.values.repair_time, fail),
            (self.values.degraded_probability, self.values.degraded_time, degrade),
        ):
            for hub, site in enumerate(self.hubs):
                if probability[site] > 0:
                    switch(hub, on := random.random() < probability[site])
                    env.process(alternate(hub, on, probability[site], on_time[site], switch))

        def close(site, on):
            is_open[site] = not on

        for site in self.sites if self.closures else ():
            close(site, on := random.random() < self.closures[0])
            env.process(alternate(site, on, *self.closures, close))
        rates = self.price(up, capacity, is_open)
        env.run(until=self.horizon)
        return (total + rates * (self.horizon - since)) / self.horizon


@dataclass
class Usage:
    clock: float
    processor: float
    megabytes: float


# A child's peak memory counts its parent's at the fork, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(code)
"""


def measure(*arguments):
    """Run a simhub command as a user would."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "simhub", *map(str, arguments)]
    began = time.perf_counter()
    finished = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    return Usage(time.perf_counter() - began, *map(float, finished.stdout.split()))


def measure_run(study, out, workers=1, **simulation):
    shutil.rmtree(out, ignore_errors=True)
    values = [f"--set=simulation.{key}={value}" for key, value in simulation.items()]
    return measure("run", study, "--out", out, "--workers", workers, *values)


def benchmark_studies(network, folder):
    """A study file for each kind of capacity. The design is found once, and is not part of what is timed."""
    if network == "CAB":
        settings = cab_settings(design={"model": "classical", "hubs": 5, "backups": 1})
    elif network == "Flights":
        tables = {"flows": DATA / "flights/flights-airport.csv", "sites": DATA / "flights/airports.csv"}
        search = {"method": "local-search", "time_limit": 3}
        settings = {
            "network": tables,
            "designs": {"design": {"model": "classical", "hubs": 6, "backups": 1, **search}},
        }
    else:
        search = {"method": "local-search", "time_limit": 5}
        settings = ap_settings("APdata200", design={"model": "classical", "hubs": 10, "backups": 2, **search})
    study = simhub.Study(settings)
    design = simhub.design(study)["design"]
    simhub.write_design(design, folder / f"{network}.json")
    binding = {"capacity": 0.9 * max(price_state(cases_of(study)[0].instance, design).routed_load.values())}
    for kind, hub in {"unlimited": {}, "binding": binding, "degrading": binding | DEGRADATION}.items():
        tables = settings | {"hub": FAILURES | hub, "designs": {"design.file": f"{network}.json"}}
        if network in CLOSING:
            tables |= {"site": {"failure_probability": CLOSING[network], "repair_time": 1.5}, "hub": hub}
        lines = (
            f"{name}.{key} = {json.dumps(value, default=str)}\n"
            for name, table in tables.items()
            for key, value in table.items()
        )
        (path := folder / f"{network}-{kind}.toml").write_text("".join(lines))
        yield kind, path


def time_plain_model(study, random, seconds):
    """Its replications, and the processor time that they took."""
    case = cases_of(simhub.Study.load(study))[0]
    site = case.settings.site
    closures = site and (site.failure_probability, site.repair_time)
    model, rows = PlainModel(case.instance, case.designs["design"], case.world.horizon, closures), []
    began = time.thread_time()
    while time.thread_time() - began < seconds:
        rows.append(model.replicate(random))
    return rows, time.thread_time() - began


def further_replication(study, out, engine, seconds):
    """The processor time between a short run and a long one, for each replication that the long one adds.

    The command runs in this process, as starting Python would add the same to both, and only blur the difference.
    """

    def run(replications):
        shutil.rmtree(out, ignore_errors=True)
        values = [f"--set=simulation.engine={engine}", f"--set=simulation.replications={replications}"]
        began = time.process_time()
        with redirect_stdout(io.StringIO()), redirect_stderr(log := io.StringIO()):
            try:
                main(["run", str(study), "--out", str(out), "--workers=1", *values])
            except SystemExit as stop:
                if stop.code:
                    sys.exit(log.getvalue())
        return time.process_time() - began

    case = cases_of(simhub.Study.load(study))[0]
    simulator, few = Simulator(case.world, case.designs["design"], engine), 200
    run(few)  # loads or compiles all that the command needs
    trial = few if engine == "simpy" or case.world.backlog else 20 * few
    simulator.run(range(few))  # routes the common states
    began = time.process_time()
    simulator.run(range(trial))
    more = int(seconds * trial / (time.process_time() - began))
    short = run(few)
    return (run(few + more) - short) / more


def speed_rows(folder, seconds, networks):
    random, out = np.random.default_rng(0), folder / "out"
    for network in networks:
        for kind, study in benchmark_studies(network, folder):
            # Half before and half after, in case the machine's pace drifts.
            before, first = time_plain_model(study, random, seconds / 4)
            times = [further_replication(study, out, engine, seconds) for engine in ("simpy", "compiled")]
            after, second = time_plain_model(study, random, seconds / 4)
            rows = np.array(before + after)
            plain = (first + second) / len(rows)
            table = simhub.open_run(out).replications()[list(COMPARED)]
            error = table.std() * np.sqrt(1 / len(rows) + 1 / len(table))
            gap = (abs(rows.mean(axis=0) - table.mean()) / error).max()
            ratios = (f"{each * 1e6:,.0f} µs, {plain / each:,.0f}×" for each in times)
            yield network, kind, f"{plain * 1e6:,.0f} µs", *ratios, f"{gap:.1f}"
            if gap > MOST_STANDARD_ERRORS:
                sys.exit("The plain model and simhub disagree.")


def speed(folder, seconds=6, networks=("CAB", "AP 200")):
    headers = (
        "Network",
        "Capacity",
        "Plain model",
        "`simpy` engine",
        "`compiled` engine",
        "Gap in standard errors",
    )
    print_table(headers, speed_rows(folder, seconds, networks))


def sites(folder):
    speed(folder, 6, CLOSING)


def workers(folder, replications=10_000_000):
    _, study = next(benchmark_studies("CAB", folder))
    measure_run(study, folder / "out", engine="compiled")
    one, two = (
        measure_run(study, folder / "out", count, engine="compiled", replications=replications).clock
        for count in (1, 2)
    )
    row = f"{replications:,}", f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}"
    print_table(("Replications", "One worker", "Two workers", "Ratio"), [row])


def memory(folder):
    _, study = next(benchmark_studies("CAB", folder))
    out = folder / "out"
    measure_run(study, out, engine="compiled")

    def row(count):
        # Memory goes with the rows, so a short horizon only saves time.
        peaks = (
            measure_run(study, out, engine="compiled", horizon=30, replications=count),
            measure("compare", out),
        )
        disk = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
        return f"{count:,}", *(f"{size:.0f} MB" for size in (*(peak.megabytes for peak in peaks), disk))

    print_table(("Replications", "Peak of `run`", "Peak of `compare`", "Disk"), map(row, (10**6, 10**7)))


def campaign(folder):
    usage = measure_run(ROOT / "scenarios/campaign.toml", folder / "out", workers=2)
    print_table(("Clock", "Processor"), [(f"{usage.clock:.0f} s", f"{usage.processor:.0f} s")])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, sites, workers, memory, campaign)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts, default="speed")
    with tempfile.TemporaryDirectory() as scratch:
        parts[parser.parse_args().part](Path(scratch))
