"""Local search finds a forest, the relaxation bounds it, and the MILP settles what is left."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Ints
from simhub.base.errors import InputError
from simhub.core.design.design import OPTIMALITY_GAP
from simhub.optimize.common.budget import Budget
from simhub.optimize.facility.local_search import Ranked, local_search, ranked
from simhub.optimize.facility.milp import solve_flows
from simhub.optimize.facility.problem import OPEN, FacilityProblem, Goal
from simhub.optimize.facility.relaxation import Allowed, Relaxation
from simhub.study.schema.solver import HIGHS, MilpSolver

# Rounds of local search without a better design: before a proof, and where none follows.
BEFORE_PROOF, WITHOUT_PROOF = 4, 40
# A site is favoured if it has a facility in this share of the relaxation's latest steps.
FAVOURED = 0.02
# The relaxation keeps about ten arrays with an entry for each site and link.
MOST_RELAXED = 10_000_000
# `auto` leaves out a MILP with more flows than this for each second that is left. None may have the second.
FLOWS_PER_SECOND, MOST_FLOWS = 3_000, 400_000


class Searched(NamedTuple):
    """The best forest, the method that settled it, and the bound."""

    best: Ranked
    method: str
    bound: float | None  # infinite if it is proven that no design meets the constraints


def search(
    problem: FacilityProblem,
    goal: Goal,
    starts: Sequence[Ints],
    method: str,
    seed: int,
    budget: Budget,
    solver: MilpSolver = HIGHS,
) -> Searched:
    state = _Search(problem, goal, starts, seed, budget)
    if len(problem.demand) * max(len(problem.origin), len(problem.demand)) <= MOST_RELAXED:
        allowed = state.relax()
        flows = int(allowed.carries.sum())
        fits = flows <= FLOWS_PER_SECOND * budget.seconds_left and not state.settled
        if flows <= MOST_FLOWS and (method == "milp" or (method == "auto" and fits)):
            state.prove(allowed, solver)
            return Searched(state.best, "milp", state.bound)
    if method == "milp":
        raise InputError("the network is too large for the MILP", fix='Use method = "auto".')
    if not state.settled:
        state.best = state.improved(problem, [state.best.forest], 1.0, WITHOUT_PROOF)
    return Searched(state.best, "local-search", state.bound)


class _Search:
    """The best forest and the best bound so far, as the three stages hand them on."""

    def __init__(
        self, problem: FacilityProblem, goal: Goal, starts: Sequence[Ints], seed: int, budget: Budget
    ) -> None:
        self.problem, self.goal, self.budget = problem, goal, Budget(budget.deadline, budget.evaluations)
        self.random = np.random.default_rng(seed)
        self.best = self.improved(problem, starts, 0.3, BEFORE_PROOF)
        self.bound: float | None = None

    @property
    def to_beat(self) -> float:
        return math.inf if self.best.excess else self.best.value

    @property
    def settled(self) -> bool:
        return (self.bound or 0.0) >= self.to_beat * (1 - OPTIMALITY_GAP / 2)

    def improved(
        self, problem: FacilityProblem, starts: Sequence[Ints], share: float, patience: int
    ) -> Ranked:
        own = Budget(self.budget.part(share).deadline, self.budget.evaluations)
        best = local_search(problem, self.goal, starts, own, self.random, patience)
        self.budget.evaluations = own.evaluations
        return best

    def relax(self) -> Allowed:
        """Bound the value, and search again among the sites that the relaxation favours."""
        before, relaxation = self.to_beat, self._relaxation()
        if not self.settled:
            favoured = (relaxation.openness > FAVOURED) | (self.best.forest == OPEN)
            core = self.problem._replace(candidate=favoured)
            self.best = self.improved(core, [self.best.forest], 0.3, 2 * BEFORE_PROOF)
        if 0 < self.to_beat < before < math.inf:
            relaxation.lower_to(self.to_beat)
        elif self.to_beat < before:
            relaxation = self._relaxation()
        return relaxation.allowed()

    def prove(self, allowed: Allowed, solver: MilpSolver) -> None:
        forest, floor = solve_flows(self.problem, self.goal, allowed, self.best.value, self.budget, solver)
        # The floor holds only for the designs that are allowed, and the rest are no better than the best.
        self.bound = max(self.bound or 0.0, min(floor, self.to_beat))
        if forest is not None and (found := ranked(self.problem, self.goal, forest)).beats(self.best):
            self.best = found

    def _relaxation(self) -> Relaxation:
        # Rows are divided by the value, so one of 0, which needs no bound, stands as none.
        relaxation = Relaxation(self.problem, self.goal, self.to_beat or math.inf)
        if self.to_beat:
            relaxation.improve(self.budget.part(0.5))
        self.bound = relaxation.bound
        return relaxation
