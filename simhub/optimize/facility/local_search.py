"""Ruin and recreate: move a facility or cut some links, regrow the forest, and keep it if it is better."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simhub.base.arrays import Ints
from simhub.base.jit import kernel
from simhub.optimize.common.budget import Budget
from simhub.optimize.facility.forest import LOOSE, Work, descend, empty_work, improves, price, rank, regrow
from simhub.optimize.facility.problem import OPEN, FacilityProblem, Goal, dead_ends

# A round has this many trials for each site, and starts with a kick.
TRIALS_PER_SITE = 15
# Trials between looks at the clock touch about this many costs of links.
STEP_WORK = 5_000_000


class Ranked(NamedTuple):
    """A forest with how far it breaks the constraints, which counts before its cost."""

    forest: Ints
    excess: float
    value: float

    def beats(self, rival: "Ranked") -> bool:
        return bool(improves(self.excess, self.value, rival.excess, rival.value))


def ranked(problem: FacilityProblem, goal: Goal, forest: Ints) -> Ranked:
    work = empty_work(problem)
    if price(problem, forest, work) < len(forest):
        return Ranked(forest, np.inf, np.inf)
    return Ranked(forest, *rank(goal, work.spending, work.transport))


def local_search(
    problem: FacilityProblem,
    goal: Goal,
    starts: Sequence[Ints],
    budget: Budget,
    random: Generator,
    patience: int,
) -> Ranked:
    """Stops after `patience` rounds in a row without a better design. A trial counts as an evaluation."""
    work = empty_work(problem)
    tried = [start.copy() for start in starts] or [_first_forest(problem, work, random)]
    best = min((Ranked(one, *descend(problem, goal, one, work)) for one in tried), key=lambda one: one[1:])
    idle = -1
    while idle < patience and not budget.spent:
        forest, kicks = best.forest.copy(), int(random.integers(1, 5)) if idle > 0 else 0
        if 0 < goal.budget < np.inf and not best.excess and random.random() < 0.8:
            # The best designs spend all of the budget, and are easiest reached from just beyond it.
            _round(
                problem, goal._replace(fine=10 ** random.uniform(0.2, 1)), forest, work, kicks, budget, random
            )
            kicks = 0
        found = _round(problem, goal, forest, work, kicks, budget, random)
        best, idle = (found, 0) if found.beats(best) else (best, idle + 1)
    return best


def _round(
    problem: FacilityProblem,
    goal: Goal,
    forest: Ints,
    work: Work,
    kicks: int,
    budget: Budget,
    random: Generator,
) -> Ranked:
    step, left = max(1, STEP_WORK // max(problem.link_cost.size, 1)), TRIALS_PER_SITE * len(forest)
    candidates = np.flatnonzero(problem.candidate)
    while left > 0 and not budget.spent:
        trials = int(np.ceil(min(left, step, budget.evaluations)))
        _try(problem, goal, candidates, forest, work, kicks, trials, int(random.integers(2**31)))
        left, kicks = left - trials, 0
        budget.evaluations -= trials
    return ranked(problem, goal, forest)


def _first_forest(problem: FacilityProblem, work: Work, random: Generator) -> Ints:
    forest = np.full(len(problem.demand), LOOSE)
    for group in dead_ends(problem):
        forest[random.choice(group[problem.candidate[group]])] = OPEN
    others = random.permutation(np.flatnonzero(problem.candidate & (forest == LOOSE)))
    forest[others[: max(0, problem.facilities - int((forest == OPEN).sum()))]] = OPEN
    regrow(problem, forest, work, 0, 0.0, 0.0)
    return forest


@kernel
def _try(
    problem: FacilityProblem,
    goal: Goal,
    candidates: Ints,
    forest: Ints,
    work: Work,
    kicks: int,
    trials: int,
    seed: int,
) -> None:
    """Improves `forest` in place. The first `kicks` trials are kept whatever they cost."""
    np.random.seed(seed)
    trial = np.empty(len(forest), np.int64)
    excess, value = descend(problem, goal, forest, work)
    # The weight at which building a typical link costs as much as carrying a unit over it.
    balance = (problem.link_cost.sum() + 1e-100) / (problem.build_cost.sum() + 1e-100)
    for number in range(trials):
        for site in range(len(forest)):
            trial[site] = forest[site]
        # Under a budget, one facility can often grow dearer only if another grows cheaper.
        if goal.budget < np.inf and np.random.random() < 0.5:
            _ruin(problem, candidates, trial)
            if not regrow(problem, trial, work, 0, 0.0, 0.0):
                continue
        _ruin(problem, candidates, trial)
        thrift = balance * 10 ** (3 * np.random.random() - 1) if np.random.random() < 0.4 else 0.0
        noise = np.random.random() if np.random.random() < 0.3 else 0.0
        if regrow(problem, trial, work, _below(len(goal.weights)), thrift, noise):
            new_excess, new_value = descend(problem, goal, trial, work)
            if number < kicks or improves(new_excess, new_value, excess, value):
                excess, value = new_excess, new_value
                for site in range(len(forest)):
                    forest[site] = trial[site]


@kernel
def _ruin(problem: FacilityProblem, candidates: Ints, forest: Ints) -> None:
    site, kind = candidates[_below(len(candidates))], np.random.random()
    if forest[site] == OPEN:
        site = candidates[_below(len(candidates))]
    if kind < 0.2 or forest[site] == OPEN:
        for _ in range(1 + _below(3)):
            site = _below(len(forest))
            forest[site] = OPEN if forest[site] == OPEN else LOOSE
        return
    # The facility that closes is the site's own, or any.
    closing = site
    while forest[closing] != OPEN:
        closing = _below(len(forest)) if kind < 0.6 else problem.destination[forest[closing]]
    change = _below(3) if problem.facilities == 0 else 0
    if change != 1:
        forest[site] = OPEN
    if change != 2:
        forest[closing] = LOOSE


@kernel
def _below(count: int) -> int:
    return int(np.random.random() * count)
