"""Proves an optimum by ruling out hub sets, then their trees, then each scenario's chains."""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.optimize.assignment.pair_costs import MOST_TABLE_ENTRIES, TOLERANCE
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.backbone import tree_of
from simhub.optimize.multilevel.problem import NO_LINKS, RAMP, MultilevelProblem, Plan, best_of
from simhub.optimize.multilevel.set_bounds import set_lower_bounds, tree_lower_bounds
from simhub.optimize.multilevel.subproblem import chain_count, settle

MOST_SETS, MOST_TREES = 5_000_000, 300_000
STEPS_PER_SECOND = 5e8


def floor_seconds(problem: MultilevelProblem) -> float:
    """A rough time for one floor in every scenario. It is counted, not clocked, so `auto` always chooses alike."""
    sites, count = problem.sites, problem.count
    steps = sites * (count + 2) * (count * (problem.levels + 3) + sites / 8 + 20) + 500
    return problem.scenarios * steps / STEPS_PER_SECOND


def listing_seconds(problem: MultilevelProblem) -> float:
    """A rough time to put a floor under every hub set. Infinite if they are too many to hold."""
    sets = math.comb(len(problem.candidates), problem.count)
    return sets * floor_seconds(problem) if sets <= MOST_SETS else math.inf


def prove(problem: MultilevelProblem, best: Plan, budget: Budget) -> tuple[Plan, float | None]:
    """Improve on `best`, or show that nothing does. If time runs out, the bound is as far as it got."""
    proof = _Proof(problem, best, budget)
    if (listed := proof.open_sets()) is None:
        return best, None
    sets, floors = listed
    # The MILPs come last, when the best design is known and rules out the most.
    for with_milp in (False, True) if _can_settle(problem) else ():
        for index in np.argsort(floors, kind="stable"):
            if floors[index] >= proof.cutoff or budget.seconds_left <= 0:
                break
            floors[index] = max(floors[index], proof.examine_set(sets[index], with_milp))
    return proof.best, min(float(floors.min(initial=math.inf)), proof.best.value_to_beat)


def _can_settle(problem: MultilevelProblem) -> bool:
    free, chains = problem.sites - problem.count, chain_count(problem)
    entries = (free * (free - 1) // 2 + 1) * chains**2 * (problem.count + 3 if problem.limited else 1)
    return problem.tree_count <= MOST_TREES and entries <= MOST_TABLE_ENTRIES


class _Proof:
    """The best plan so far, and the least that any unexamined one could cost."""

    def __init__(self, problem: MultilevelProblem, best: Plan, budget: Budget) -> None:
        self.problem, self.best, self.budget = problem, best, budget
        self.batch = max(1, int(0.05 / floor_seconds(problem)))

    @property
    def cutoff(self) -> float:
        return self.best.value_to_beat * (1 - TOLERANCE)

    def value(self, floors: Floats) -> Any:
        """A floor under the objective, from one per scenario. It is infinite where a constraint must break."""
        criterion, possible = self.problem.criterion, np.isfinite(floors).all(axis=-1)
        floors = np.where(np.isfinite(floors), floors, 0.0)
        return np.where(possible & (criterion.excess(floors) == 0), criterion.value(floors), np.inf)

    def open_sets(self) -> tuple[Ints, Floats] | None:
        """The hub sets that their floors do not rule out, with those floors. None if time ran out."""
        problem, kept = self.problem, []
        combinations = itertools.combinations(problem.candidates.tolist(), problem.count)
        while len(sets := np.array(list(itertools.islice(combinations, self.batch)), np.int64)):
            if self.budget.seconds_left <= 0:
                return None
            floors = self.value(set_lower_bounds(problem.tables, sets, problem.levels, problem.tree))
            kept.append([values[floors < self.cutoff] for values in (sets, floors)])
        sets, floors = map(np.concatenate, zip(*kept, strict=True))
        return sets, floors

    def examine_set(self, hubs: Ints, with_milp: bool) -> float:
        problem = self.problem
        if not problem.tree or problem.count == 1:
            floors = set_lower_bounds(problem.tables, hubs[None], problem.levels, False)[0]
            return self._examine_tree(hubs, NO_LINKS, floors, with_milp)
        sequences, parts = _sequences(problem.count), []
        for start in range(0, len(sequences), self.batch):
            if self.budget.seconds_left <= 0:
                return -math.inf
            parts.append(
                tree_lower_bounds(problem.tables, hubs, sequences[start : start + self.batch], problem.levels)
            )
        floors = np.concatenate(parts)
        values = self.value(floors)
        for index in np.argsort(values, kind="stable"):
            if values[index] >= self.cutoff or self.budget.seconds_left <= 0:
                break
            values[index] = self._examine_tree(hubs, tree_of(sequences[index]), floors[index], with_milp)
        return float(values.min())

    def _examine_tree(self, hubs: Ints, links: Ints, floors: Floats, with_milp: bool) -> float:
        """With hubs and links fixed, the scenarios part. Each is settled until the floors rule the tree out."""
        problem = self.problem
        plan = problem.allocate(hubs, links)
        chains = plan.chains.copy()
        for scenario in np.argsort(floors - plan.costs, kind="stable").tolist():
            if self.value(floors) >= self.cutoff or self.budget.seconds_left <= 0:
                break
            found, floor = settle(problem, plan, scenario, self.budget, with_milp)
            floors[scenario] = max(floors[scenario], floor)
            if found is not None:
                chains[scenario] = found
        if (chains != plan.chains).any():
            plan = problem.merged(plan, problem.allocate(hubs, links, chains, len(RAMP) - 1))
        self.best = best_of(self.best, plan)
        return float(self.value(floors))


@cache
def _sequences(count: int) -> Ints:
    return np.array(list(itertools.product(range(count), repeat=count - 2)), np.int64)
