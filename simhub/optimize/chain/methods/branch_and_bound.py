"""Bounds the hub sets without listing them, and branches on hubs until few sets are left to examine."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.optimize.assignment.pair_costs import TOLERANCE
from simhub.optimize.chain.methods.exact import examine, fits_in_memory, set_seconds
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import ChainModel, Relaxed
from simhub.optimize.chain.solution import ChainResult, Solution, best_of, better
from simhub.optimize.common.budget import Budget
from simhub.optimize.lagrangian.tree import Tree

# Shares of the time that is left: for a first design, brief or not; for the tree; and then for local search.
BRIEF_SHARE, THOROUGH_SHARE, TREE_SHARE, SEARCH_SHARE = 0.1, 0.7, 0.8, 0.6
CLOSE = 1.003  # hubs whose first allocation comes this close to the best design get a thorough one
MOST_SET_SECONDS = 1.0  # for the quick bounds of one hub set with all its fortifications


def _relaxed(model: ChainModel) -> Relaxed:
    if isinstance(found := model.relaxation(), str):
        raise InputError(
            f'the method "branch-and-bound" has no bound here, as {found}', fix='Use method = "auto".'
        )
    return found


def branch_and_bound(model: ChainModel, budget: Budget) -> ChainResult:
    brief = _relaxed(model).tight and budget.evaluations == math.inf
    first = local_search(model, budget.part(BRIEF_SHARE), 1) if brief else search_first(model, budget)
    return first if first.bound == math.inf else branch_from(model, first.solution, budget, brief)


def search_first(model: ChainModel, budget: Budget) -> ChainResult:
    """A full local search, which leaves time for a bound unless it is to spend a number of evaluations."""
    return local_search(
        model, replace(budget) if budget.evaluations < math.inf else budget.part(THOROUGH_SHARE)
    )


def branch_from(
    model: ChainModel, first: Solution, budget: Budget, search_again: bool = False
) -> ChainResult:
    """With `search_again`, local search gets a turn if no proof comes soon."""
    if budget.seconds_left <= 0:
        return ChainResult("local-search", first)
    designs, counted = _Designs(model, first), budget.evaluations < math.inf
    tree = Tree(
        _relaxed(model).build(),
        designs,
        np.searchsorted(model.candidates, first.hubs),
        model.settings.gap,
    )
    if search_again:
        tree.grow(budget, TREE_SHARE)
        if not tree.finished and budget.seconds_left > 0:
            found = local_search(model, budget.part(1.0 if tree.stuck else SEARCH_SHARE)).solution
            designs.best = best_of(designs.best, found)
    tree.grow(budget)
    # The tree's path depends on how a processor rounds, so short of a proof its designs are not repeatable.
    repeatable = not counted or first.excess or tree.bound >= designs.cost_to_beat * (1 - TOLERANCE)
    bound = tree.bound if tree.bound > -math.inf else None
    return ChainResult("branch-and-bound", designs.best if repeatable else first, bound)


class _Designs:
    """Allocates and examines the hub sets that the tree asks about."""

    def __init__(self, model: ChainModel, best: Solution) -> None:
        self.model, self.best = model, best
        self._ranks: dict[bytes, tuple[float, float]] = {}  # of the hub sets that have been allocated

    @property
    def cost_to_beat(self) -> float:
        return self.best.cost_to_beat

    @property
    def typical_cost(self) -> float:
        return self.best.cost

    def offer(self, hubs: Ints, runners_up: Ints, budget: Budget) -> None:
        """Where an allocation is quick, each runner-up then tries the places of the two hubs nearest to it."""
        model, sites, others = self.model, self.model.candidates[hubs], self.model.candidates[runners_up]
        is_new, rank, cost = (
            sites.tobytes() not in self._ranks,
            self._rank(sites, budget),
            model.instance.network.cost,
        )
        improved = is_new and model.state_count == 1
        while improved:
            improved = False
            for site in np.setdiff1d(others, sites):
                for place in np.argsort(cost[site, sites] + cost[sites, site], kind="stable")[:2]:
                    moved = np.sort(np.append(np.delete(sites, place), site))
                    if budget.seconds_left > 0 and better(trial := self._rank(moved, budget), rank):
                        sites, rank, improved = moved, trial, True
                        break

    def _rank(self, hubs: Ints, budget: Budget) -> tuple[float, float]:
        model = self.model.sized(len(hubs))
        if hubs.tobytes() not in self._ranks and model.can_obey(hubs[None])[0]:
            fortified = np.isin(hubs, self.best.hubs[self.best.fortified])
            found = (
                model.from_start(hubs, fortified)
                if model.rules.start
                else model.allocate(hubs, fortified, None)
            )
            if found.cost < CLOSE * self.best.cost and budget.seconds_left > 0:
                found = best_of(found, model.allocate(hubs, fortified, found.chains, budget))
            self.best, self._ranks[hubs.tobytes()] = best_of(self.best, found), found.rank
        return self._ranks.get(hubs.tobytes(), (math.inf, math.inf))

    def can_settle(self, count: int) -> bool:
        model = self.model.sized(max(count, self.model.counts[0]))
        ways = sum(math.comb(count, chosen) for chosen in range(model.most_fortified + 1))
        return fits_in_memory(model) and ways * set_seconds(model) <= MOST_SET_SECONDS

    def lower_bounds(self, sets: Ints) -> Floats:
        model, sites = self.model.sized(sets.shape[1]), self.model.candidates[sets]
        if model.most_fortified:
            lower_bounds = np.array([self._fortifications(hubs)[1].min() for hubs in sites])
        else:
            lower_bounds = model.lower_bounds(sites, np.zeros(sites.shape, np.bool_), self.cost_to_beat)
        return np.where(model.can_obey(sites), lower_bounds, np.inf)

    def settle(self, hubs: Ints, thorough: bool, budget: Budget) -> float:
        model, sites = self.model.sized(len(hubs)), self.model.candidates[hubs]
        ways, lower_bounds = self._fortifications(sites)
        for way in np.argsort(lower_bounds, kind="stable"):
            if lower_bounds[way] < self.cost_to_beat * (1 - TOLERANCE) and budget.seconds_left > 0:
                self.best, floor = examine(model, sites, ways[way], self.best, budget, thorough)
                lower_bounds[way] = max(lower_bounds[way], floor)
        return float(lower_bounds.min())

    def _fortifications(self, hubs: Ints) -> tuple[Flags, Floats]:
        """Each way to fortify these hubs within the budget, and its quick floor."""
        model, places = self.model.sized(len(hubs)), range(len(hubs))
        chosen = (one for count in range(model.most_fortified + 1) for one in combinations(places, count))
        ways = np.array([np.isin(places, one) for one in chosen])
        ways = ways[model.affords(hubs, ways)]
        return ways, model.lower_bounds(np.tile(hubs, (len(ways), 1)), ways, self.cost_to_beat)
