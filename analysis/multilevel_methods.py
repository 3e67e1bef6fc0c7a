"""`simhub design` on test problems of Mohammadi et al. (2016), at the default time limit: time, memory and gap.

python -m analysis.multilevel_methods [SIZE ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from analysis import multilevel_problems
from analysis.common import print_table
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.model import MultilevelScenarios, run_method
from simhub.study.study import cases_of

SIZES = "15-5-3-14", "25-3-2-16", "200-25-6-50"


def model_of(study):
    case = cases_of(study)[0]
    return MultilevelScenarios(case.world.scenarios, case.designs["multilevel"])


def compile_kernels():
    problem = model_of(multilevel_problems.study("6-3-3-2")).problem
    for method in ("saica", "exact", "local-search"):
        run_method(method, problem, [], Budget.of(600, 300), 600)


def row(size):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / "problem"
        multilevel_problems.write(folder, *multilevel_problems.problem(size))
        command = [sys.executable, "-m", "simhub", "design", folder / "study.toml", "--out", folder / "out"]
        started = time.monotonic()
        usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
        seconds = time.monotonic() - started
        found = json.loads((folder / "out/multilevel.json").read_text())["solve"]
    gap = "proven" if found["status"] == "optimal" else f"{1 - found['bound'] / found['objective']:.1%}"
    return size, f"`{found['method']}`", f"{seconds:.0f}", f"{usage.ru_maxrss / 1024:.0f}", gap


if __name__ == "__main__":
    compile_kernels()
    print_table(("Problem", "`auto` chooses", "Seconds", "Peak MB", "Gap"), map(row, sys.argv[1:] or SIZES))
