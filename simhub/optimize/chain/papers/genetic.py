"""Roghanian and Haghdoost's (2019) genetic algorithm for `fortified`. It uses no local search."""

import math
from itertools import cycle

import numpy as np

from simhub.base.arrays import Ints
from simhub.optimize.chain.models.fortified import Fortified
from simhub.optimize.chain.solution import ChainResult, Solution
from simhub.optimize.common.budget import Budget

# The paper gives neither of these.
POPULATION, MUTATION_RATE = 200, 0.3
# It stops after 6 generations without improvement, or 10 on its large cases, which have 20 sites.
PATIENCE, LARGE_PATIENCE, LARGE = 6, 10, 20
# Two parents may never give an offspring that covers every site. After this many pairs, one is copied.
MOST_MATINGS = 20


def genetic(model: Fortified, budget: Budget) -> ChainResult:
    """A chromosome gives each site's primary hub. Backups and fortification are drawn at random."""
    breeder = _Breeder(model, budget)
    patience = LARGE_PATIENCE if len(model.instance.network) >= LARGE else PATIENCE
    population = [breeder.express(breeder.founder())]
    population += [breeder.express(breeder.founder()) for _ in range(POPULATION - 1) if not budget.spent]
    population.sort(key=lambda solution: solution.rank)
    idle = 0
    while not budget.spent and (idle < patience or budget.evaluations < math.inf):
        leader = population[0].rank
        offspring = [breeder.express(breeder.child(population)) for _ in population if not budget.spent]
        # Ranking by excess first is a penalty that no saving outweighs.
        population = sorted(population + offspring, key=lambda solution: solution.rank)[:POPULATION]
        idle = idle + 1 if np.allclose(population[0].rank, leader, rtol=0, atol=1e-5) else 0
    return ChainResult("ga", population[0])


class _Breeder:
    """Makes and crosses chromosomes, and turns each into a design."""

    def __init__(self, model: Fortified, budget: Budget) -> None:
        self.model, self.budget, self.random = model, budget, np.random.default_rng(model.settings.seed)
        self.sites = len(model.instance.network)

    def founder(self) -> Ints:
        hubs = self.random.choice(self.model.candidates, self.model.hub_count, replace=False)
        genes = self.random.choice(hubs, self.sites)
        genes[hubs] = hubs
        return genes

    def child(self, population: list[Solution]) -> Ints:
        """Each parent is the better of two, from a population that is sorted."""
        for _ in range(MOST_MATINGS):
            picks = self.random.integers(len(population), size=(2, 2)).min(axis=1)
            parents = [population[pick].hubs[population[pick].chains[:, 0]] for pick in picks]
            if (genes := cross(parents[0], parents[1], self.model.hub_count)) is not None:
                break
        else:
            genes = parents[0]
        site = self.random.integers(self.sites)
        others = np.setdiff1d(genes, genes[site])
        if self.random.random() < MUTATION_RATE and genes[site] != site and len(others):
            genes[site] = self.random.choice(others)
        return genes

    def express(self, genes: Ints) -> Solution:
        self.budget.evaluations -= 1
        hubs, primary = np.unique(genes, return_inverse=True)
        fortified = np.zeros(len(hubs), np.bool_)
        for place in self.random.permutation(len(hubs)):
            fortified[place] = True
            fortified[place] = self.model.affords(hubs, fortified)
        order = self.random.random((self.sites, len(hubs)))
        order[np.arange(self.sites), primary] = -1
        chains = np.ascontiguousarray(order.argsort(axis=1)[:, : self.model.levels])
        if self.model.constraint:
            # The paper's dummy hub, which ends a chain early and reserves nothing.
            longest = self.random.integers(1, self.model.levels + 1)
            chains[np.arange(self.model.levels) >= self.random.integers(1, longest + 1, (self.sites, 1))] = -1
        return self.model.price(hubs, fortified, chains)


def cross(one: Ints, other: Ints, hub_count: int) -> Ints | None:
    """The parents take turns to give a hub, with those of its sites that are still free. None if that fails."""
    child, given = np.full(len(one), -1), 0
    turns = cycle([(parent, iter(dict.fromkeys(parent.tolist()))) for parent in (one, other)])
    for _ in range(2 * hub_count):
        parent, hubs = next(turns)
        hub = next((hub for hub in hubs if child[hub] < 0), None)
        if hub is not None:
            child[(parent == hub) & (child < 0)] = hub
            given += 1
    return child if given == hub_count and child.min() >= 0 else None
