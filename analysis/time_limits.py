"""How closely `time_limit` holds at sizes where one step of a search is long. The networks are synthetic.

    python -m analysis.time_limits [WORD]

WORD picks the cases whose name has it. Times are the processor's, without compiling or loading the study.
"""

import sys

import numpy as np

import simhub
from analysis.common import cpu_clock, print_table
from simhub.base.jit import working_clock
from simhub.core.network import distances
from simhub.optimize.solve import solve
from simhub.study.study import cases_of

LIMIT = 5.0
ALLOWED = 1.2 * LIMIT + 2


def scenarios(count):
    return {"scenarios": [{"sample": count, "vary": {"flow": 0.2}}]}


def capacity(sites, hubs):
    return {"hub": {"capacity": 2.5 * sites**2 / hubs}}


EXPECTED = {"model": "expected-cost"}
FACILITIES = {"model": "facility-network", "hubs": 3}
LINKS = {"network": {"links": {"nearest": 4, "build_rate": 1}}, "cost": {"penalty_per_unit": 500}}
# The name, the sites, the design's table and the study's other tables.
CASES = [
    ("100 hubs, 50 backups", 200, EXPECTED | {"hubs": 100, "backups": 50}, {}),
    (
        "100 hubs, 50 backups, often down",
        200,
        EXPECTED | {"hubs": 100, "backups": 50},
        {"hub": {"failure_probability": 0.5}},
    ),
    ("100 hubs, 50 backups, capacities", 200, EXPECTED | {"hubs": 100, "backups": 50}, capacity(200, 100)),
    ("100 hubs, 50 backups, `classical`", 200, {"model": "classical", "hubs": 100, "backups": 50}, {}),
    ("100 hubs, `single-backup`", 200, {"model": "single-backup", "hubs": 100}, {}),
    ("100 hubs, `fortified`", 200, {"model": "fortified", "hubs": 100, "budget": 20.0}, {}),
    ("100 hubs, `exact`", 200, EXPECTED | {"hubs": 100, "method": "exact"}, {}),
    ("10,000 scenarios, `classical`", 25, {"model": "classical", "hubs": 3}, scenarios(10_000)),
    ("10,000 scenarios", 25, EXPECTED | {"hubs": 3}, scenarios(10_000)),
    ("10,000 scenarios, `facility-network`", 25, FACILITIES, LINKS | scenarios(10_000)),
    ("500 scenarios, `facility-network`", 25, FACILITIES, LINKS | scenarios(500)),
    ("500 scenarios, `classical`", 25, {"model": "classical", "hubs": 3}, scenarios(500)),
    ("300 scenarios, `single-backup`", 50, {"model": "single-backup", "hubs": 5}, scenarios(300)),
    ("100 scenarios", 50, EXPECTED | {"hubs": 5}, scenarios(100)),
    ("10 scenarios of 500 sites", 500, EXPECTED | {"hubs": 10}, scenarios(10)),
    ("300 scenarios, `multilevel`", 25, {"model": "multilevel", "hubs": 3}, scenarios(300)),
    ("1,000 sites", 1000, EXPECTED | {"hubs": 10}, {}),
    ("1,000 sites, capacities", 1000, EXPECTED | {"hubs": 10}, capacity(1000, 10)),
    ("1,000 sites, 50 hubs", 1000, EXPECTED | {"hubs": 50}, {}),
    ("1,000 sites, `fortified`", 1000, {"model": "fortified", "hubs": 10, "budget": 3.0}, {}),
    ("1,000 sites, `single-backup`", 1000, {"model": "single-backup", "hubs": 30}, {}),
    (
        "1,000 sites, `classical`, capacitated",
        1000,
        {"model": "classical", "hubs": 10, "capacitated": True},
        capacity(1000, 10),
    ),
    ("1,000 sites, `classical`, free hubs", 1000, {"model": "classical"}, {"hub": {"fixed_cost": 1e5}}),
]


def problem(sites, design, tables):
    random = np.random.default_rng(1)
    where = random.uniform(0, 100, (sites, 2))
    network = simhub.Network(random.uniform(0, 2, (sites, sites)), distances(where, False), coordinates=where)
    hub = {"failure_probability": random.uniform(0.01, 0.1, sites), "fortify_cost": 1.0} | tables.get(
        "hub", {}
    )
    designs = {"it": design | {"time_limit": LIMIT}}
    settings = {"cost": {"transfer": 0.5}} | tables | {"hub": hub, "designs": designs}
    case = cases_of(simhub.Study(settings, network=network))[0]
    return case.assumed_world, case.designs["it"]


def row(name, *case):
    world, settings = problem(*case)
    started = working_clock()
    try:
        solve(world, settings)
        outcome = "a design"
    except simhub.InputError:
        outcome = "refused"
    seconds = working_clock() - started
    return name, outcome, f"{seconds:.1f}", "yes" if seconds <= ALLOWED else "NO"


if __name__ == "__main__":
    with cpu_clock():
        chosen = [case for case in CASES if all(word in case[0] for word in sys.argv[1:])]
        print_table(("Case", "Outcome", "Seconds", f"Within {ALLOWED:g}"), (row(*case) for case in chosen))
