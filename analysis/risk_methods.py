"""The risk-regret model's methods and cuts side by side, and its two largest shapes.

python -m analysis.risk_methods [methods | paper | cab]
"""

import resource
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import simhub
from analysis.common import DATA, ROOT, print_table
from simhub.optimize.common.budget import Budget
from simhub.optimize.risk_regret.model import RiskRegret
from simhub.optimize.risk_regret.routes import evaluate
from simhub.optimize.risk_regret.scaling import find_scale
from simhub.optimize.risk_regret.solve import minimise
from simhub.optimize.solve import solve
from simhub.study.schema.designs import RiskRegretSettings
from simhub.study.study import cases_of

CUTS = ("single", "multi", "pareto", "multi-pareto")
METHODS = [
    {"method": "local-search"},
    {"method": "milp"},
    *({"method": "benders", "cuts": cuts} for cuts in CUTS),
    {"method": "lagrangian"},
    {"method": "relax-and-decompose"},
]
GAP, ITERATIONS = 0.001, 300


def lost_flow_settings(sites, periods, scenarios):
    settings = tomllib.loads((ROOT / "scenarios/lost-flow.toml").read_text(encoding="utf-8"))
    settings["network"] |= {"file": DATA / "cab/CAB25.txt", "first": sites}
    settings["periods"]["count"], settings["scenarios"][0]["sample"] = periods, scenarios
    return {key: table for key, table in settings.items() if key != "sweep"}


def world_of(settings):
    return cases_of(simhub.Study(settings))[0].assumed_world


def one_pair_world(sites, periods, scenarios):
    """As in the paper, each period has a single pair, whose flow is 0.5 to 0.8 times its distance."""
    settings, random = lost_flow_settings(sites, periods, scenarios), np.random.default_rng(0)
    settings["network"]["normalize_flow"] = False
    distance, rows = world_of(settings).instance.network.cost, ["period,origin,destination,flow"]
    for period in range(1, periods + 1):
        origin, destination = random.choice(sites, 2, replace=False)
        rows.append(f"{period},{origin + 1},{destination + 1},{0.65 * distance[origin, destination]:.0f}")
    settings["hub"]["fixed_cost"] *= 0.65 * distance.mean()
    with tempfile.TemporaryDirectory() as folder:
        settings["periods"]["flows"] = path = Path(folder) / "flows.csv"
        path.write_text("\n".join(rows))
        return world_of(settings)


def compare(world):
    problem = RiskRegret(world, RiskRegretSettings(model="risk-regret")).problem
    scale = find_scale(problem, Budget.of(120))
    goal = scale.goal(0.4)
    start = evaluate(problem, scale.cheapest.hubs, goal)
    for keys in METHODS:
        settings = RiskRegretSettings(model="risk-regret", gap=GAP, **keys)
        if keys["method"] != "milp":
            minimise(problem, goal, start, settings, Budget.of(60, 2))  # compiles its kernels
        began = time.process_time()
        search = minimise(problem, goal, start, settings, Budget.of(300, ITERATIONS))
        bound = f"{search.bound:.4f}" if search.history else "none"
        name = ", ".join(f"`{value}`" for value in keys.values())
        yield (
            name,
            f"{search.best.value:.4f}",
            bound,
            len(search.history),
            f"{time.process_time() - began:.2f}",
        )


def largest(world):
    began, clock = time.process_time(), time.monotonic()
    found = solve(world, RiskRegretSettings(model="risk-regret", gap=GAP, time_limit=540)).solve
    yield (
        f"{found.objective:.4f}",
        f"{found.gap:.4f}",
        f"{len(found.details['proven'])} of 4",
        f"{time.process_time() - began:.0f}",
        f"{time.monotonic() - clock:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    )


def main(part="methods"):
    if part == "methods":
        worlds = {
            "One pair a period: 12 sites, 12 periods, 25 scenarios": one_pair_world(12, 12, 25),
            "All pairs: 10 sites, 2 periods, 5 scenarios": world_of(lost_flow_settings(10, 2, 5)),
        }
        for title, world in worlds.items():
            print(f"\n{title}\n")
            print_table(("Method", "Objective", "Bound", "Iterations", "CPU s"), compare(world))
        return
    world = one_pair_world(20, 200, 25) if part == "paper" else world_of(lost_flow_settings(25, 3, 10))
    print_table(("Objective", "Gap", "Ends proven", "CPU s", "Wall s", "Peak MB"), largest(world))


if __name__ == "__main__":
    main(*sys.argv[1:])
