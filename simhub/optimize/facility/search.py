"""Local search finds a forest, the relaxation bounds it, and the MILP settles what is left."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Ints
from simhub.core.design import OPTIMALITY_GAP
from simhub.core.errors import InputError
from simhub.optimize.budget import Budget
from simhub.optimize.facility.local_search import Ranked, local_search, ranked
from simhub.optimize.facility.milp import solve_flows
from simhub.optimize.facility.problem import Goal, Problem
from simhub.optimize.facility.relaxation import Relaxation

# Rounds of local search without a better design: before a proof, and where none follows.
BEFORE_PROOF, WITHOUT_PROOF = 8, 40
# The relaxation keeps about ten arrays with an entry for each site and link.
MOST_RELAXED = 10_000_000
# `auto` leaves out a MILP with more flows than this for each second that is left. None may have the second.
FLOWS_PER_SECOND, MOST_FLOWS = 3_000, 400_000


class Searched(NamedTuple):
    best: Ranked
    method: str
    bound: float | None  # infinite if it is proven that no design meets the constraints


def search(
    problem: Problem, goal: Goal, starts: Sequence[Ints], method: str, seed: int, budget: Budget
) -> Searched:
    random = np.random.default_rng(seed)
    first = Budget(budget.part(0.4).deadline, budget.evaluations)
    best = local_search(problem, goal, starts, first, random, BEFORE_PROOF)
    if not best.excess and best.value <= 0:
        return Searched(best, "local-search", 0.0)
    bound, flows = None, math.inf
    if len(problem.demand) * max(len(problem.origin), len(problem.demand)) <= MOST_RELAXED:
        relaxation = Relaxation(problem, goal, _to_beat(best))
        relaxation.improve(budget.part(0.4))
        bound = relaxation.bound
        if method != "milp" and bound >= _to_beat(best) * (1 - OPTIMALITY_GAP / 2):
            return Searched(best, "local-search", bound)
        allowed = relaxation.allowed()
        flows = int(allowed.carries.sum())
    if method == "milp" and flows > MOST_FLOWS:
        raise InputError("the network is too large for the MILP", fix='Use method = "auto".')
    if method == "milp" or (
        method == "auto" and flows <= min(FLOWS_PER_SECOND * budget.seconds_left, MOST_FLOWS)
    ):
        forest, floor = solve_flows(problem, goal, allowed, best.value, budget)
        # The floor holds only for the designs that are allowed, and the rest are no better than the best.
        bound = max(bound or 0.0, min(floor, _to_beat(best)))
        if forest is not None and (found := ranked(problem, goal, forest)).beats(best):
            best = found
        return Searched(best, "milp", bound)
    rest = Budget(budget.deadline, first.evaluations)
    return Searched(
        local_search(problem, goal, [best.forest], rest, random, WITHOUT_PROOF), "local-search", bound
    )


def _to_beat(best: Ranked) -> float:
    return math.inf if best.excess else best.value
