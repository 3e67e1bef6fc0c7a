"""Iterated local search: swap a hub for a site near it, reallocate, and now and then jump."""

import math

import numpy as np

from simhub.core.arrays import Ints
from simhub.optimize.allocation import UNSET, allocate
from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel, Solution

NEIGHBOURS = 15
# Without a budget of evaluations, the search ends after this many jumps in a row that find nothing better.
PATIENCE = 60


def local_search(model: ChainModel, budget: Budget, patience: int = PATIENCE) -> Result:
    search = _Search(model, budget)
    best = current = search.descend(search.first())
    idle = 0
    limit = patience if budget.evaluations == math.inf else 100 * patience
    while idle < limit and not budget.spent:
        trial = search.descend(search.jump(current))
        idle += 1
        if _better(trial, best):
            best, idle = trial, 0
        # Going on from a slightly worse design lets the search cross ridges.
        current = trial if trial.cost <= best.cost * 1.003 else current
    return Result("local-search", search.polish(best))


def _better(solution: Solution, rival: Solution) -> bool:
    return solution.cost < rival.cost * (1 - 1e-10)


class _Search:
    def __init__(self, model: ChainModel, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self.random = np.random.default_rng(model.settings.seed)
        self.apart = model.instance.network.cost + model.instance.network.cost.T
        order = np.argsort(self.apart[:, model.candidates], axis=1, kind="stable")
        self.nearest = model.candidates[order[:, : NEIGHBOURS + model.hub_count]].tolist()
        self.seen: dict[frozenset[int], float] = {}

    def first(self) -> Solution:
        """Add hubs greedily, each cutting the flow-weighted distance to the nearest hub the most."""
        flow, candidates = self.model.instance.network.flow, self.model.candidates
        weight, reach = flow.sum(axis=0) + flow.sum(axis=1), np.full(len(flow), np.inf)
        chosen: list[int] = []
        for _ in range(self.model.hub_count):
            score = np.minimum(self.apart[candidates], reach) @ weight
            score[chosen] = np.inf
            chosen.append(int(score.argmin()))
            reach = np.minimum(reach, self.apart[candidates[chosen[-1]]])
        return self._evaluate(candidates[chosen], None)

    def descend(self, solution: Solution) -> Solution:
        """Take the first swap that pays, until none of any hub's does."""
        count, place, unchanged = self.model.hub_count, int(self.random.integers(self.model.hub_count)), 0
        while unchanged < count and not self.budget.spent:
            place, unchanged = (place + 1) % count, unchanged + 1
            hubs = solution.hubs.tolist()
            others = frozenset(hubs) - {hubs[place]}
            for site in [site for site in self.nearest[hubs[place]] if site not in hubs][:NEIGHBOURS]:
                if self.budget.spent:
                    break
                if self.seen.get(others | {site}, -math.inf) >= solution.cost * (1 - 1e-10):
                    continue
                trial = self._swap(solution, [place], [site])
                if _better(trial, solution):
                    solution, unchanged = trial, 0
                    break
        return solution

    def jump(self, solution: Solution) -> Solution:
        """Move up to three hubs anywhere, and shake some sites' chains."""
        outside = np.setdiff1d(self.model.candidates, solution.hubs)
        count = min(int(self.random.integers(1, 4)), self.model.hub_count, len(outside))
        places = self.random.choice(self.model.hub_count, count, replace=False)
        return self._shake(
            self._swap(solution, list(places), list(self.random.choice(outside, count, False)))
        )

    def polish(self, solution: Solution) -> Solution:
        for _ in range(50):
            if self.budget.spent:
                break
            solution = self._shake(solution)
        return solution

    def _shake(self, solution: Solution) -> Solution:
        """Give some sites one chain at once: sites with heavy flow between them only gain by moving together."""
        options, chains = self.model.options, solution.chains.copy()
        moved = self.random.random(len(chains)) < self.random.random()
        chains[moved] = options[self.random.integers(len(options))]
        trial = self._evaluate(solution.hubs, chains)
        return trial if _better(trial, solution) else solution

    def _swap(self, solution: Solution, places: list[int], sites: list[int]) -> Solution:
        hubs, chains = solution.hubs.copy(), solution.chains.copy()
        chains[hubs[places], 0] = UNSET
        for place in places:
            chains[solution.chains[:, 0] == place, 0] = UNSET
        hubs[places] = sites
        return self._evaluate(hubs, chains)

    def _evaluate(self, hubs: Ints, chains: Ints | None) -> Solution:
        self.budget.evaluations -= 1
        solution = allocate(self.model, hubs, chains)
        if len(self.seen) > 200_000:
            self.seen.clear()
        self.seen[frozenset(hubs.tolist())] = solution.cost
        return solution
