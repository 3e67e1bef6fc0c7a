"""`saica` at the full budget of Mohammadi et al. (2016), with and without simhub's descent, on their kind of problem.

python -m analysis.saica [SIZE ...]
"""

import sys
import time
from dataclasses import replace

from analysis import multilevel_problems
from analysis.common import cpu_clock, print_table
from analysis.multilevel_methods import compile_kernels, model_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.model import run_method

SIZES = "10-3-2-10", "15-5-3-14", "25-6-3-18", "40-8-3-12", "70-8-3-30"
AUTO_SECONDS = 15
NO_HURRY = 1e6  # seconds, so that `saica` spends all its evaluations


def timed(method, problem, seconds):
    started = time.process_time()
    outcome = run_method(method, problem, [], Budget.of(seconds), seconds, bounded=False)
    return outcome, time.process_time() - started


def row(size):
    """Each method minimises the expected cost from scratch, without a cap on regret."""
    problem = model_of(multilevel_problems.study(size)).problem
    auto, _ = timed("auto", problem, AUTO_SECONDS)
    best, cells = auto.plan.value_to_beat, []
    for descent in (False, True):
        outcome, seconds = timed("saica", replace(problem, descent=descent), NO_HURRY)
        cells.append(f"{outcome.plan.value_to_beat / best - 1:+.1%} ({seconds:.0f} s)")
    return size, *cells, "yes" if (auto.bound or 0) >= best * (1 - 1e-6) else "no"


if __name__ == "__main__":
    compile_kernels()
    with cpu_clock():
        headers = "Problem", "`descent = false`", "With the descent", "`auto` is proven"
        print_table(headers, map(row, sys.argv[1:] or SIZES))
