"""Solves the sizes of Salari, Alinezhad and Amini's Table 4, and larger ones, scenario optima included.

python -m analysis.facility_sizes [--seeds 5] [--larger]
"""

import argparse
import statistics
import tempfile
import time

import simhub
from analysis.common import print_table
from analysis.facility_problems import PROBLEMS, paper_study
from simhub.core.regrets import regrets_of

LARGER = {"150 sites": (150, 1000, 15), "500 sites": (500, 3400, 40)}


def timed(sites, links, seed, keys):
    with tempfile.TemporaryDirectory() as folder:
        study = paper_study(
            folder, sites, links, seed, {"robust": {"max_regret": 0.6, **keys}}, time_limit=60
        )
        started = time.process_time()
        design = simhub.design(study)["robust"]
    return design, time.process_time() - started


def row(name, sites, links, keys, seeds):
    designs, seconds = zip(*(timed(sites, links, seed, keys) for seed in range(seeds)), strict=True)
    records = [regrets_of(design) for design in designs]
    above = [
        record.expected_cost / sum(one.probability * one.optimum for one in record.scenarios) - 1
        for record in records
    ]
    gaps = [design.solve.gap for design in designs]
    return (
        name,
        sites,
        links,
        ", ".join(f"{key} = {value}" for key, value in keys.items()),
        f"{sum(design.solve.status == 'optimal' for design in designs)} of {seeds}",
        "no bound" if None in gaps else f"{max(gaps):.2%}",
        f"{statistics.median(seconds):.1f}",
        f"{max(seconds):.1f}",
        f"{statistics.mean(above):.1%}",
    )


def rows(seeds, larger):
    timed(10, 44, 0, {"hubs": 2, "method": "milp"})  # compiles, and imports the solver
    for name, (sites, links, facilities) in (LARGER if larger else PROBLEMS).items():
        yield row(name, sites, links, {"hubs": facilities}, seeds)
    if not larger:
        yield row("TP9", *PROBLEMS["TP9"][:2], {"budget": 65_000}, seeds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--larger", action="store_true")
    arguments = parser.parse_args()
    headers = "Problem", "Sites", "Links", "Form", "Proven", "Largest gap", "Median CPU s", "Most CPU s"
    print_table((*headers, "Above the optima"), rows(arguments.seeds, arguments.larger))


if __name__ == "__main__":
    main()
