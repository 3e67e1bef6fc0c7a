"""Times `stress` and `improve` on the 305 airports, and checks `improve` against exact values.

python -m analysis.planning [speed [WORLD...]] [screen] [coverage]
"""

import json
import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np

import simhub
from analysis.common import DATA, print_table
from simhub.base.reporter import Reporter
from simhub.exact.expectation import expectation
from simhub.jobs.improve import selection
from simhub.jobs.improve.changes import KINDS, Neighbourhood
from simhub.jobs.improve.search import search, walk
from simhub.optimize.common.rules import Rules
from simhub.study.schema.rules import SiteRules
from simhub.study.study import cases_of

HUBS = ("ATL", "ORD", "DFW", "DEN", "LAX", "EWR")
# The flows are real. The prices, the failure values and the backlog are assumptions.
FLIGHTS = f"""
units = {{ time = "day", flow = "flights" }}
designs.today.file = "today.json"
cost = {{ transfer = 0.6, amortize_over = 3650 }}
hub = {{ failure_probability = 0.02, repair_time = 1, fixed_cost = 1000, fortify_cost = 1e7 }}

[network]
flows = {json.dumps(str(DATA / "flights/flights-airport.csv"))}
sites = {json.dumps(str(DATA / "flights/airports.csv"))}
flow_per = "year"
cost_scale = 0.001
"""
BACKLOG = "[backlog]\nmax_wait = 1\ncost = 1\n"
SITES = "[site]\nfailure_probability = 0.005\nrepair_time = 1\n"
WORLDS = {"hubs": "", "backlog": BACKLOG, "sites": SITES, "sites+backlog": SITES + BACKLOG}


def nearest_hubs(network, hubs):
    nearest = network.cost[:, network.positions(hubs)].argmin(axis=1)
    return simhub.Design(hubs, {site: [hubs[at]] for site, at in zip(network.sites, nearest, strict=True)})


def processor_seconds(*arguments):
    """Of the whole command, from start-up to the report."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "simhub", *map(str, arguments)], capture_output=True, text=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert done.returncode == 0, done.stderr
    return f"{sum(after[:2]) - sum(before[:2]):.1f}", json.loads(done.stdout)


def speed_rows(worlds):
    for name in worlds:
        with tempfile.TemporaryDirectory() as temporary:
            study = (folder := Path(temporary)) / "study.toml"
            study.write_text(FLIGHTS + WORLDS[name])
            network = simhub.Study.load(study, {"designs": {}}).network
            simhub.write_design(nearest_hubs(network, HUBS), folder / "today.json")
            processor_seconds("stress", study, "--down", HUBS[0], "--json")  # compiles
            stressing, _ = processor_seconds("stress", study, "--depth", 2, "--json")
            improving, steps = processor_seconds(
                "improve", study, "--design", "today", "--out", folder / "out", "--workers", 1, "--json"
            )
            saved = sum(step["saving"] for step in steps)
            yield name, stressing, improving, len(steps), f"{saved / (saved + steps[-1]['total_cost']):.1%}"


def small_world(seed, sites, capacity=False):
    """Synthetic: some of the built-in cities, with random failure values, a storm, and three random hubs."""
    random, whole = np.random.default_rng(seed), simhub.Study({"network": {"example": "us25"}}).network
    at = np.sort(random.choice(len(whole), sites, replace=False))
    network = simhub.Network(
        whole.flow[np.ix_(at, at)], whole.cost[np.ix_(at, at)] / 1000, np.array(whole.sites)[at]
    )
    flow = network.total_flow
    settings = {
        "cost": {"transfer": 0.5, "penalty_per_unit": 20, "amortize_over": 1},
        "hub": {
            "failure_probability": dict(zip(network.sites, random.uniform(0.005, 0.05, sites), strict=True)),
            "fixed_cost": 0.3 * flow,
            "fortify_cost": 0.3 * flow,
            **({"capacity": 0.8 * flow} if capacity else {}),
        },
        "shock": [
            {
                "name": "storm",
                "sites": random.choice(network.sites, 4, False),
                "probability": 0.02,
                "duration": 2,
            }
        ],
    }
    world = cases_of(simhub.Study(settings, network=network))[0].world
    return world, nearest_hubs(network, random.choice(network.sites, 3, replace=False).tolist())


def steps_of(world, design, steps, selector=None):
    rules = Rules(world.instance, SiteRules())
    arguments = world, design, Neighbourhood(world.instance, rules, KINDS, None), rules, steps, Reporter()
    trail = walk(selector, *arguments) if selector else search(*arguments)
    return trail, [design, *(made.design for made in trail.made)]


def cost(world, design):
    return expectation(world, design)["total_cost"]


def screen_rows(networks=5, steps=4):
    """How often the shortest shortlist holds the change that pricing them all finds."""
    for capacity in (False, True):
        shares = []
        for seed in range(networks):
            world, design = small_world(seed, 12, capacity)
            with mock.patch.object(selection, "EXACT_STEP", 1e9):
                _, designs = steps_of(world, design, steps)
            with mock.patch.object(selection, "EXACT_STEP", 0):
                for before, after in pairwise(designs):
                    now, found = cost(world, before), steps_of(world, before, 1)[1][-1]
                    shares.append((now - cost(world, found)) / (now - cost(world, after)))
        yield "yes" if capacity else "no", len(shares), sum(np.isclose(shares, 1)), f"{min(shares):.0%}"


def coverage_rows(networks=40, steps=5):
    covered, harmful, lucky = [], 0, 0
    for seed in range(networks):
        world, design = small_world(seed, 6)
        world = replace(world, seed=seed, horizon=100)
        with mock.patch.object(selection, "MOST_REPLICATIONS", 256):
            trail, designs = steps_of(world, design, steps, selection.SimulatedSelector(world))
            best = steps_of(world, designs[-1], 99)[1][-1]
            lucky += len(steps_of(world, best, 1, selection.SimulatedSelector(world))[0].made)
        reached = trail.selector.measure(designs, 500, lambda count: None)
        for (before, after), one in zip(pairwise(designs), reached[1:], strict=True):
            exact = cost(world, before) - cost(world, after)
            harmful += exact <= 0
            covered.append(abs(one.saving.mean - exact) <= (one.saving.margin or 0) + 1e-9 * abs(exact))
    yield len(covered), f"{np.mean(covered):.1%}", harmful, f"{lucky} of {networks}"


if __name__ == "__main__":
    asked = sys.argv[1:] or ["speed", "screen", "coverage"]
    if "speed" in asked:
        worlds = [name for name in WORLDS if name in asked] or WORLDS
        print_table(("World", "stress --depth 2, s", "improve, s", "Steps", "Saved"), speed_rows(worlds))
    if "screen" in asked:
        print_table(("Capacities", "Steps", "Best change found", "Least share of its saving"), screen_rows())
    if "coverage" in asked:
        headers = "Steps", "Intervals that cover", "Steps that lose", "Steps from a design that none improves"
        print_table(headers, coverage_rows())
