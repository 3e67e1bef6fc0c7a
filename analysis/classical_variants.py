"""Solves the published multiple-allocation and capacitated cases, and compares with their known values.

python -m analysis.classical_variants [multiple] [capacitated]
"""

import csv
import re
import sys

from analysis.common import DATA, ap_settings, cab_settings, print_table
from analysis.published_optima import summarise

# OR-Library's file has this case's hubs, but not its value.
OMITTED = (50, 2, 174390.03)


def multiple_cases():
    """Each case is (label, study settings, known value)."""
    design = {"model": "classical", "allocation": "multiple"}
    with (DATA / "expected/cab-classical.csv").open() as file:
        for row in csv.DictReader(file):
            settings = cab_settings(25, float(row["transfer"]), it=design | {"hubs": int(row["hubs"])})
            yield "CAB 25", settings, float(row["multiple_optimum"])
    text = (DATA / "ap/Solutions-UMApHMP.txt").read_text()
    for sites, hubs, value in [*re.findall(r"n=(\d+), p=(\d+) :\s+Objective\s+: ([\d.]+)", text), OMITTED]:
        yield f"AP {sites}", ap_settings(f"{sites}.3", it=design | {"hubs": int(hubs)}), float(value)


def capacitated_cases():
    text = (DATA / "ap/Solutions-CSAHLP.txt").read_text()
    for sites, fixed, capacity, value in re.findall(
        r"Problem (\d+)([LT])([LT]).*\s+Objective: ([\d.]+)", text
    ):
        settings = ap_settings(f"{sites}.3", it={"model": "classical", "capacitated": True})
        settings["network"]["load"] = "collected"
        settings["hub"] = {
            "fixed_cost": DATA / f"ap/Fcost{fixed}.{sites}",
            "capacity": DATA / f"ap/Cap{capacity}.{sites}",
        }
        yield f"AP {sites}", settings, float(value)


SUITES = {"multiple": multiple_cases, "capacitated": capacitated_cases}

if __name__ == "__main__":
    for suite in sys.argv[1:] or SUITES:
        print(f"\n{suite}")
        headers = ["Cases", "Count", "Proven", "Largest departure", "Longest, CPU s", "Together, CPU s"]
        print_table(headers, summarise(SUITES[suite]()))
