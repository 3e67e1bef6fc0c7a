"""The self-adaptive imperialist competitive algorithm of Mohammadi et al. (2016), with their Table 2's settings.

A design is a row of numbers from 0 to 1 (their section 5.1).
The row has a key per candidate, the largest of which are the hubs; a key per entry of the tree's Prüfer sequence;
and for each scenario and site, a key per hub and one for being cut off. The paper has a key per candidate
there too, of which it reads only the hubs'.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.allocation import price, standing_of
from simhub.optimize.multilevel.backbone import backbone_of, tree_of
from simhub.optimize.multilevel.problem import RAMP, MultilevelProblem, Plan, best_of
from simhub.optimize.multilevel.search import POLISH_SHARE, polish
from simhub.optimize.multilevel.tables import Tables

Keys = NDArray[np.float32]


class RandomKeys:
    """Decodes a vector of numbers between 0 and 1 into a plan."""

    def __init__(self, problem: MultilevelProblem) -> None:
        self.problem, count, tables = problem, problem.count, problem.tables
        self.shape = problem.scenarios, problem.sites, count + 1
        self.tree_start = len(problem.candidates)
        self.chain_start = self.tree_start + (max(count - 2, 0) if problem.tree else 0)
        self.length = self.chain_start + int(np.prod(self.shape))
        self.total_flow = float(tables.flow.sum() + tables.own.sum()) or 1.0
        dearest = tables.fixed.sum(axis=1) + tables.lost.sum(axis=1) + tables.access.max(axis=1).sum(axis=1)
        dearest += count * tables.link.max(axis=(1, 2)) * tables.flow.sum(axis=(1, 2))
        self.ceiling = float(problem.criterion.value(dearest)) or 1.0
        self.worst = 4 * self.ceiling

    def fitness(self, keys: Keys) -> Floats:
        """The objective. A design that breaks a constraint costs more than any that does not, and below `worst`."""
        criterion, (*_, costs, overloads) = self.problem.criterion, self._decode(keys)
        overload, excess = overloads.sum(axis=1) / self.total_flow, criterion.excess(costs)
        fault = np.where(overload > 0, 1 + overload / (1 + overload), excess / (1 + excess))
        return np.where(fault > 0, self.ceiling * (1 + fault), criterion.value(costs))

    def plan(self, keys: Keys) -> Plan:
        hubs, links, chains, bundles, costs, overloads = self._decode(keys[None])
        rank = self.problem.rank(costs[0], overloads[0])
        return Plan(hubs[0], links[0], chains, bundles, costs[0], overloads[0], rank)

    def mutated(self, keys: Keys, random: np.random.Generator) -> Keys:
        """Draw anew the keys of a site or two in some scenario, and now and then one of the hubs' or the tree's."""
        rows, width = np.arange(len(keys)), self.shape[2]
        for chance in (1.0, 0.3):
            these = rows[random.random(len(rows)) < chance, None]
            first = self.chain_start + width * random.integers(
                self.shape[0] * self.shape[1], size=these.shape
            )
            keys[these, first + np.arange(width)] = random.random((len(these), width))
        these = rows[random.random(len(rows)) < 0.3]
        keys[these, random.integers(self.chain_start, size=len(these))] = random.random(len(these))
        return keys

    def outlines(self, keys: Keys) -> tuple[Ints, Ints]:
        """Each row's hubs, and its tree's Prüfer sequence."""
        problem, count = self.problem, self.problem.count
        chosen = np.argsort(-keys[:, : self.tree_start], axis=1, kind="stable")[:, :count]
        hubs = np.ascontiguousarray(problem.candidates[np.sort(chosen, axis=1)])
        sequences = np.minimum(
            (keys[:, self.tree_start : self.chain_start] * count).astype(np.int64), count - 1
        )
        return hubs, sequences

    def _decode(self, keys: Keys) -> tuple[Any, ...]:
        """The chains and bundles are those of the last row."""
        problem, count = self.problem, self.problem.count
        hubs, sequences = self.outlines(keys)
        links = np.empty((len(keys), count - 1 if problem.tree else 0, 2), np.int64)
        chains = np.empty((*self.shape[:2], problem.levels), np.int64)
        bundles, totals = (
            np.empty((problem.scenarios, count, count)),
            np.empty((2, len(keys), problem.scenarios)),
        )
        _price_rows(problem.tables, keys, hubs, sequences, links, chains, bundles, totals)
        return hubs, links, chains, bundles, totals[0], totals[1]


@kernel
def _price_rows(
    tables: Tables,
    keys: Keys,
    hubs: Ints,
    sequences: Ints,
    links: Ints,
    chains: Ints,
    bundles: Floats,
    totals: Floats,
) -> None:
    (scenarios, sites, _), count = chains.shape, hubs.shape[1]
    for row in range(len(keys)):
        tree = tree_of(sequences[row])
        for link in range(links.shape[1]):
            links[row, link, 0], links[row, link, 1] = tree[link, 0], tree[link, 1]
        hop, start = backbone_of(links[row], count).hop, keys.shape[1] - scenarios * sites * (count + 1)
        for scenario in range(scenarios):
            for site in range(sites):
                read_chain(keys[row, start : start + count + 1], chains[scenario, site])
                start += count + 1
            standing = standing_of(tables, scenario, hubs[row], hop, chains[scenario])
            cost, over = price(tables, scenario, hubs[row], hop, standing, bundles[scenario])
            totals[0, row, scenario], totals[1, row, scenario] = cost, over


@kernel
def read_chain(keys: Keys, chain: Ints) -> None:
    """The places by falling key, for as long as theirs are above the last key, which is for being cut off."""
    chain.fill(-1)
    bar, last = keys[-1], len(chain) - 1
    for place in range(len(keys) - 1):
        if keys[place] > bar:
            level = last
            while level and (chain[level - 1] < 0 or keys[chain[level - 1]] < keys[place]):
                chain[level] = chain[level - 1]
                level -= 1
            chain[level] = place
            if chain[last] >= 0:
                bar = keys[chain[last]]


POPULATION, IMPERIALISTS, EVALUATIONS = 200, 8, 50_000
ASSIMILATION_RATE, REVOLUTION_RATE = 0.8, 0.2
COLONY_WEIGHT, REACH = 0.05, 1.8  # the paper's ξ and β

# The paper leaves these open.
CROSSOVER_RATE, FIRST_PHASE_SHARE, PRESSURE = 0.6, 0.03, 1.0
STALE_GENERATIONS = 6

# How many chains get a descent in each generation, and how many of those designs are shaken at the end.
FINISHED_CHAINS, FINALISTS = 2000, 10

CROSSOVERS = ("one-point", "two-point", "three-point", "uniform", "three-parent")
MOST_KEYS, BATCH_KEYS = 100_000_000, 2_000_000


def saica(problem: MultilevelProblem, budget: Budget) -> Plan:
    evaluations = EVALUATIONS if budget.evaluations == math.inf else budget.evaluations
    share = 1 - POLISH_SHARE if problem.descent else 1.0
    countries = _Countries(problem, replace(budget.part(share), evaluations=evaluations))
    chances = countries.score_crossovers(countries.budget.part(FIRST_PHASE_SHARE))
    while not countries.budget.spent:
        countries.compete(chances)
        countries.renew()
    if not problem.descent:
        return countries.best
    finalists = sorted([*countries.finished.values(), countries.best], key=lambda plan: plan.rank)
    return best_of(*(polish(problem, plan, budget, countries.random) for plan in finalists))


def crossover(name: str, parents: list[Keys], random: np.random.Generator) -> Keys:
    """A child for each row of the three parents. Only "three-parent" uses the last."""
    first, second, third = parents
    if name == "three-parent":
        # Of bits it takes the majority, which for keys is the median.
        return np.clip(third, np.minimum(first, second), np.maximum(first, second))
    if name == "uniform":
        return np.where(random.integers(2, size=first.shape, dtype=np.bool_), second, first)
    cuts = random.integers(1, first.shape[1], (CROSSOVERS.index(name) + 1, len(first), 1))
    return np.where(np.logical_xor.reduce(np.arange(first.shape[1]) >= cuts), second, first)


class _Countries:
    """The population, divided into empires."""

    def __init__(self, problem: MultilevelProblem, budget: Budget) -> None:
        self.code, self.budget = RandomKeys(problem), budget
        self.random = np.random.default_rng(problem.seed)
        self.batch = max(1, BATCH_KEYS // self.code.length)
        size = max(2 * IMPERIALISTS, min(POPULATION, MOST_KEYS // self.code.length))
        self.keys = self.random.random((size, self.code.length), np.float32)
        self.best = self.code.plan(self.keys[0])
        self.met: set[bytes] = set()
        self.finished: dict[bytes, Plan] = {}
        self.cost = self._evaluate(self.keys)

    def score_crossovers(self, phase: Budget) -> Floats:
        """The first phase: all five cross the same parents, and the best child's crossover scores."""
        scores = np.ones(len(CROSSOVERS))
        while not phase.spent and not self.budget.spent:
            rivals = self.random.integers(len(self.cost), size=(3, 2))
            chosen = rivals[np.arange(3), self.cost[rivals].argmin(axis=1)]
            parents = list(self.keys[chosen, None])
            children = np.concatenate([crossover(name, parents, self.random) for name in CROSSOVERS])
            cost = self._evaluate(children)
            phase.evaluations -= len(cost)
            scores += cost == cost.min()
            self._keep(chosen[:1], children[cost.argmin(), None], cost.min(keepdims=True))
        return scores / scores.sum()

    def compete(self, chances: Floats) -> None:
        """The main phase, until the best country has stood for some generations."""
        rulers = np.argsort(self.cost, kind="stable")[:IMPERIALISTS]
        power = np.exp(-PRESSURE * self.cost[rulers] / (self.cost[rulers].max() or 1.0))
        empire = self.random.choice(IMPERIALISTS, len(self.cost), p=power / power.sum())
        empire[rulers] = np.arange(IMPERIALISTS)
        stale = 0
        while stale < STALE_GENERATIONS and not self.budget.spent:
            record, ruler = self.cost.min(), self._rulers(empire)
            if self.code.problem.descent:
                self._finish()
            colony = ruler != np.arange(len(ruler))
            for rows in self._batches(colony, ASSIMILATION_RATE):
                self._offer(rows, self._assimilated(self.keys[rows], self.keys[ruler[rows]]))
            for rows in self._batches(colony, CROSSOVER_RATE):
                self._offer(rows, self._crossed(rows, ruler[rows], chances))
            for rows in self._batches(colony, REVOLUTION_RATE):
                self._offer(rows, self.code.mutated(self.keys[ruler[rows]], self.random))
            self._annex(empire)
            stale = 0 if self.cost.min() < record else stale + 1

    def renew(self) -> None:
        if not self.budget.spent:
            self.met.clear()
            self.random.random(dtype=np.float32, out=self.keys)
            self.cost = self._evaluate(self.keys)

    def _finish(self) -> None:
        """Keys are slow to get every scenario's chains right, so the best new hubs and trees get a descent too.

        The paper has no such step. The countries never hear of it, and compete as in the paper.
        """
        problem, names = self.code.problem, np.hstack(self.code.outlines(self.keys))
        left = max(IMPERIALISTS, FINISHED_CHAINS // (problem.sites * problem.scenarios))
        for row in np.argsort(self.cost, kind="stable"):
            if not left or self.budget.seconds_left <= 0:
                break
            if (name := names[row].tobytes()) not in self.met:
                self.met.add(name)
                plan, left = self.code.plan(self.keys[row]), left - 1
                plan = problem.allocate(
                    plan.hubs, plan.links, plan.chains, int(self.random.integers(len(RAMP)))
                )
                self.finished[name] = problem.merged(plan, self.finished.get(name, plan))
                if len(self.finished) > FINALISTS:
                    del self.finished[max(self.finished, key=lambda name: self.finished[name].rank)]

    def _rulers(self, empire: Ints) -> Ints:
        """Each country's imperialist: a colony that does better takes its place."""
        order = np.argsort(self.cost, kind="stable")
        names, first = np.unique(empire[order], return_index=True)
        return order[first][np.searchsorted(names, empire)]

    def _annex(self, empire: Ints) -> None:
        """The weakest empire loses its weakest country to another, and falls when it has no colony left."""
        names = np.unique(empire)
        if len(names) == 1:
            return
        members = [np.sort(self.cost[empire == name]) for name in names]
        total = np.array([own[0] + COLONY_WEIGHT * own[len(own) > 1 :].mean() for own in members])
        weakest = total.argmax()
        power = np.where(names == names[weakest], 0.0, total.max() - total + 1e-9 * total.max() + 1e-300)
        held = np.flatnonzero(empire == names[weakest])
        lost = held if len(held) <= 2 else held[self.cost[held].argmax()]
        empire[lost] = self.random.choice(names, p=power / power.sum())

    def _assimilated(self, colonies: Keys, rulers: Keys) -> Keys:
        moved = colonies + REACH * self.random.random(colonies.shape, np.float32) * (rulers - colonies)
        return np.clip(moved, 0, 1, out=moved)

    def _crossed(self, rows: Ints, rulers: Ints, chances: Floats) -> Keys:
        children, drawn = self.keys[rows], self.random.choice(len(CROSSOVERS), len(rows), p=chances)
        for number in np.unique(drawn):
            these = drawn == number
            others = self.random.integers(len(self.cost), size=these.sum())
            parents = [children[these], self.keys[rulers[these]], self.keys[others]]
            children[these] = crossover(CROSSOVERS[number], parents, self.random)
        return children

    def _batches(self, among: Flags, rate: float) -> list[Ints]:
        rows = np.flatnonzero(among & (self.random.random(len(among)) < rate))
        return [rows[start : start + self.batch] for start in range(0, len(rows), self.batch)]

    def _offer(self, rows: Ints, keys: Keys) -> None:
        self._keep(rows, keys, self._evaluate(keys))

    def _keep(self, rows: Ints, keys: Keys, cost: Floats) -> None:
        better = cost <= self.cost[rows]
        self.keys[rows[better]], self.cost[rows[better]] = keys[better], cost[better]

    def _evaluate(self, keys: Keys) -> Floats:
        """Those that the budget does not reach count as worst."""
        cost = np.full(len(keys), self.code.worst)
        for start in range(0, len(keys), self.batch):
            if self.budget.spent:
                break
            part = keys[start : start + int(min(self.batch, math.ceil(self.budget.evaluations)))]
            self.budget.evaluations -= len(part)
            cost[start : start + len(part)] = self.code.fitness(part)
        self.best = best_of(self.best, self.code.plan(keys[cost.argmin()]))
        return cost
