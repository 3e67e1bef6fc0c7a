"""How near `expected-cost` comes to the simulator under a backlog, and whether another chain model beats it.

Run `python -m analysis.expected_cost_waiting`. The network is the built-in one, whose numbers are synthetic.
"""

import argparse

import numpy as np

import simhub
from analysis.common import cpu_clock, print_table
from simhub.optimize.chain.family import expected_cost_model
from simhub.optimize.solve import solve
from simhub.simulate.scenario_simulator import simulator_for
from simhub.study.study import cases_of

RISKY = dict.fromkeys(("ORD", "DTW", "MSP", "BOS", "JFK", "PHL", "MIA", "IAH", "MSY"), 0.05)
STUDY = {
    "network": {"example": "us25", "cost_scale": 0.001},
    "cost": {"transfer": 0.5},
    "hub": {
        "failure_probability": {"default": 0.02} | RISKY,
        "repair_time": {"default": 2, "ATL": 8, "LAX": 8, "ORD": 0.5, "JFK": 0.5},
        "capacity": 75_000,
        "degraded_probability": 0.1,
        "degraded_time": 3,
        "capacity_floor": 0.5,
    },
    "backlog": {"max_wait": 3},
}
UNLIMITED = {"hub.capacity": np.inf, "hub.degraded_probability": 0}
CASES = {
    "As it is": {},
    "Waiting costs 0.5": {"backlog.cost": 0.5},
    "No capacities": UNLIMITED,
    "Slow catching up": UNLIMITED | {"backlog.catch_up": 0.1, "backlog.cost": 0.5},
    "Lognormal repairs": UNLIMITED | {"simulation.spells.down": {"distribution": "lognormal", "cv": 2}},
    "Tight capacities": {"hub.capacity": 52_000},
    "Sites close": {"site.failure_probability": 0.01, "site.repair_time": 4},
    "A weekly profile": {"hub.capacity": 60_000, "profile.factors": [1.3, 1.3, 1.2, 1.2, 1.2, 0.5, 0.3]},
}
RIVALS = {
    "classical": {"model": "classical"},
    "classical, backups": {"model": "classical", "backups": 2},
    "capacitated": {"model": "classical", "capacitated": True},
    "capacitated, backups": {"model": "classical", "capacitated": True, "backups": 2},
    "single-backup": {"model": "single-backup"},
    "fortified": {"model": "fortified"},
}


def study_of(changes, time_limit):
    search = {"hubs": 4, "time_limit": time_limit}
    designs = {
        name: keys | search | {"method": "local-search", "evaluations": 400} for name, keys in RIVALS.items()
    }
    designs["expected-cost"] = {"model": "expected-cost"} | search
    return simhub.Study(STUDY | {"designs": designs}).set(changes)


def rows(names, time_limit, replications):
    for name in names:
        case = cases_of(study_of(CASES[name], time_limit))[0]
        with cpu_clock():
            designs = {label: solve(case.world, settings) for label, settings in case.designs.items()}
        runs = {
            label: simulator_for(case.world, design, "compiled").run(range(replications)).replications
            for label, design in designs.items()
        }
        ours = runs.pop("expected-cost")
        best = min(runs, key=lambda label: runs[label]["total_cost"].mean())
        model = expected_cost_model(case.world, case.designs["expected-cost"])
        cost, lost = model.cost_and_loss(designs["expected-cost"])
        flow, rival = case.world.offered_flow, runs[best]["total_cost"]
        yield (
            name,
            f"{lost / flow:.2%}",
            interval(ours["unserved_flow"] / flow, ""),
            interval((cost - ours["total_cost"]) / ours["total_cost"].mean()),
            best,
            interval((ours["total_cost"] - rival) / rival.mean()),
        )


def interval(shares, sign="+"):
    return f"{shares.mean():{sign}.2%} ± {1.96 * shares.std(ddof=1) / np.sqrt(len(shares)):.2%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--replications", type=int, default=300)
    arguments = parser.parse_args()
    columns = ["Study", "Unserved, stated", "Simulated", "Cost, stated over simulated"]
    columns += ["Cheapest rival", "Cost over it"]
    print_table(columns, rows(arguments.cases, arguments.time_limit, arguments.replications))
