"""Iterated local search over hubs and trees. With many scenarios, their mean screens each move first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.allocation import standing_of
from simhub.optimize.multilevel.backbone import backbone_of
from simhub.optimize.multilevel.problem import NO_LINKS, RAMP, MultilevelProblem, Plan, best_of

FEWEST, PER_HUB, NEAREST = 40, 4, 3


def promising_swaps(problem: MultilevelProblem, plan: Plan) -> list[tuple[int, int]]:
    """Pairs of a place and its new site, for a problem of one scenario: the best guesses, then the nearest sites."""
    outside = np.setdiff1d(problem.candidates, plan.hubs)
    if not len(outside):
        return []
    order = np.argsort(_changes(problem, plan, outside), axis=None, kind="stable")
    places, sites = np.divmod(order[: FEWEST + PER_HUB * problem.count], len(outside))
    swaps = list(zip(places.tolist(), outside[sites].tolist(), strict=True))
    # The guess hangs a new hub on the tree as a leaf, which is unfair to one that would take a neighbour's links.
    link = problem.tables.link[0]
    apart = link[np.ix_(plan.hubs, outside)] + link[np.ix_(outside, plan.hubs)].T
    for column in outside[np.argsort(apart, axis=1, kind="stable")[:, :NEAREST]].T.tolist():
        swaps += enumerate(column)
    return swaps


def _changes(problem: MultilevelProblem, plan: Plan, outside: Ints) -> Floats:
    """[place, site]: the change in cost, counting primary hubs alone and holding the other sites still."""
    tables, hubs = problem.tables, plan.hubs
    flow, access, link, lost = tables.flow[0], tables.access[0], tables.link[0], tables.lost[0]
    _, distance, shares, _, sent = standing_of(
        tables, 0, hubs, backbone_of(plan.links, len(hubs)).hop, plan.chains[0]
    )
    received = shares.T @ flow
    transfer = distance @ sent + distance.T @ received
    if problem.tree:
        up, down = link[np.ix_(outside, hubs)], link[np.ix_(hubs, outside)].T
        stem = ((up + down) * sent.sum() + transfer.sum(axis=1)).argmin(axis=1)
        rows = np.arange(len(outside))
        new = (
            transfer[stem]
            + up[rows, stem, None] * sent.sum(axis=0)
            + down[rows, stem, None] * received.sum(axis=0)
        )
    else:
        new = link[np.ix_(outside, hubs)] @ sent + link[np.ix_(hubs, outside)].T @ received
    new += access[outside]
    present = np.vstack([access[hubs] + transfer, lost])
    primary = present.argmin(axis=0)
    first, second = np.sort(present, axis=0)[:2]

    def as_hub(sites: Ints, cost: Floats) -> Floats:
        failure = tables.failure[0, sites]
        return tables.fixed[0, sites] + (1 - failure) * cost + failure * lost[sites]

    opening = as_hub(outside, new[np.arange(len(outside)), outside]) - first[outside]
    others = np.where(np.eye(len(hubs) + 1, len(hubs), dtype=np.bool_), np.inf, present[:, hubs]).min(axis=0)
    closing = others - as_hub(hubs, present[np.arange(len(hubs)), hubs])
    spokes = np.delete(np.arange(len(lost)), hubs)
    new, first, second, primary = new[:, spokes], first[spokes], second[spokes], primary[spokes]
    saved = np.maximum(first - new, 0) * (outside[:, None] != spokes)
    orphaned = (primary == np.arange(len(hubs))[:, None]) @ (np.clip(new, first, second) - first).T
    return closing[:, None] + opening - (1 - tables.failure[0, outside]) * saved.sum(axis=1) + orphaned


PATIENCE = 40  # the search ends after this many jumps in a row that find nothing better
RESTART_AFTER = 12  # and after this many, it jumps far and goes on from wherever it lands
MEAN_SHARE = 0.5  # of the budget, for the mean scenario alone
POLISH_SHARE = 0.08
MOST_SHAKES, SHAKEN_CHAINS = 200, 10_000

Start = tuple[Ints, Ints]  # hubs and links


def local_search(
    problem: MultilevelProblem, starts: Sequence[Start], budget: Budget, patience: int = PATIENCE
) -> Plan:
    """With a budget of evaluations, it goes on until those are spent."""
    random, mean = np.random.default_rng(problem.seed), problem.mean
    working = replace(budget.part(1 - POLISH_SHARE), evaluations=budget.evaluations)
    search = _Search(mean, random, working if mean is problem else working.part(MEAN_SHARE))
    best = search.iterate([*starts, _greedy(mean)], patience)
    if mean is not problem:
        working.evaluations *= 1 - MEAN_SHARE
        best = _Search(problem, random, working).iterate([(best.hubs, best.links), *starts], patience)
    return polish(problem, best, budget, random)


def polish(problem: MultilevelProblem, plan: Plan, budget: Budget, random: np.random.Generator) -> Plan:
    """Give some sites random chains, or all the same: those with heavy flow between them only gain together."""
    for shake in range(min(MOST_SHAKES, 2 + SHAKEN_CHAINS // (problem.sites * problem.scenarios))):
        if budget.seconds_left <= 0:
            break
        chains, moved = plan.chains.copy(), random.random(problem.sites) < random.random()
        keys = random.random((1 if shake % 3 == 0 else moved.sum(), problem.count))
        kept = np.arange(problem.levels) < random.integers(problem.levels + 1, size=(len(keys), 1))
        chains[:, moved] = np.where(kept, keys.argsort(axis=1)[:, : problem.levels], -1)
        plan = problem.merged(
            plan, problem.allocate(plan.hubs, plan.links, chains, int(random.integers(len(RAMP))))
        )
    return plan


def _greedy(problem: MultilevelProblem) -> Start:
    """Add the hub that saves most access and penalty, over and over. The first is the centre of a star."""
    tables, candidates = problem.tables, problem.candidates
    access, paid = tables.access[0, candidates], tables.lost[0]
    chosen: list[int] = []
    failure = tables.failure[0, candidates]
    for _ in range(problem.count):
        score = tables.fixed[0, candidates] + failure * tables.lost[0, candidates]
        score -= (1 - failure) * np.maximum(paid - access, 0).sum(axis=1)
        score[chosen] = np.inf
        chosen.append(int(score.argmin()))
        paid = np.minimum(paid, access[chosen[-1]])
    star = np.array([(0, place) for place in range(1, problem.count)], np.int64).reshape(-1, 2)
    return candidates[chosen], star if problem.tree else NO_LINKS


class _Search:
    """One run's random numbers, and the plans that it has already priced."""

    def __init__(self, problem: MultilevelProblem, random: np.random.Generator, budget: Budget) -> None:
        self.problem, self.mean, self.random, self.budget = problem, problem.mean, random, budget
        self.smooth = problem.criterion.kind == "expected" and problem.criterion.max_regret is None
        self.descended: set[tuple[bytes, float]] = set()
        # How far the mean scenario has misjudged moves: the sum of squares, and the count.
        self.errors, self.judged = 0.0, 0

    def iterate(self, starts: Sequence[Start], patience: int) -> Plan:
        best = current = self.descend(self._best_start(starts))
        limit, idle = patience if self.budget.evaluations == math.inf else 100 * patience, 0
        while idle < limit and not self.budget.spent:
            idle += 1
            far = idle % RESTART_AFTER == 0
            trial = self.descend(self._jump(current, (self.problem.count + 3) // 2 if far else None))
            if trial.rank.beats(best.rank):
                best, idle = trial, 0
            # Going on from a slightly worse design lets the search cross ridges.
            if far or trial.rank[:3] <= tuple(1.002 * value for value in current.rank[:3]):
                current = trial
            if idle % RESTART_AFTER == RESTART_AFTER // 2:
                current = best
        return best

    def descend(self, plan: Plan) -> Plan:
        """Take the first move that pays, until none does. A swap that has failed is not tried again."""
        tried: set[tuple[int, int]] = set()
        while (
            not self.budget.spent
            and (key := (np.sort(plan.hubs).tobytes(), plan.rank.value)) not in self.descended
        ):
            self.descended.add(key)
            for trial in self._neighbours(plan, tried):
                if trial.rank.beats(plan.rank):
                    plan = self._settle_tree(self.problem, trial)
                    break
        return plan

    def _best_start(self, starts: Sequence[Start]) -> Plan:
        share = self.budget.part(0.25)
        plans: list[Plan] = []
        for hubs, links in {
            (hubs.tobytes(), links.tobytes()): (hubs, links) for hubs, links in starts
        }.values():
            if plans and share.seconds_left <= 0:
                break
            plans = [best_of(*plans, self._settle_tree(self.problem, self.problem.allocate(hubs, links)))]
        return plans[0]

    def _neighbours(self, plan: Plan, tried: set[tuple[int, int]]) -> Iterator[Plan]:
        problem, mean = self.problem, self.mean
        guide = plan if mean is problem else mean.allocate(plan.hubs, plan.links, plan.chains[0])
        for place, site in promising_swaps(mean, guide):
            if self.budget.spent:
                return
            if (swap := (int(plan.hubs[place]), site)) in tried:
                continue
            tried.add(swap)
            hubs = plan.hubs.copy()
            hubs[place] = site
            trial = self._moved(guide, hubs)
            if mean is problem:
                yield trial
            elif plan.rank.overload or _change(trial.costs, guide.costs)[0] <= self._margin():
                yield self._confirmed(plan, trial, guide)
        # `relinked` sees neither which scenario is worst, nor how the sites would make way under a limit.
        if problem.tree_count > 1 and (problem.limited or not self.smooth or problem.count <= 5):
            for _ in range(2 * problem.count):
                if self.budget.spent:
                    return
                self.budget.evaluations -= 1
                yield problem.allocate(plan.hubs, self._exchanged(plan.links), plan.chains)

    def _moved(self, guide: Plan, hubs: Ints) -> Plan:
        """The mean scenario's plan for these hubs."""
        self.budget.evaluations -= 1
        links = self.mean.relinked(hubs, guide)
        trial = self.mean.allocate(hubs, guide.links if links is None else links, _kept_chains(guide, hubs))
        return self._settle_tree(self.mean, trial, rounds=1)

    def _confirmed(self, plan: Plan, trial: Plan, guide: Plan) -> Plan:
        self.budget.evaluations -= self.problem.scenarios
        whole = self.problem.allocate(trial.hubs, trial.links, _kept_chains(plan, trial.hubs))
        changes = _change(whole.costs, plan.costs)
        change = changes @ self.problem.criterion.probabilities if self.smooth else changes.min()
        self.errors += float(change - _change(trial.costs, guide.costs)[0]) ** 2
        self.judged += 1
        return whole

    def _margin(self) -> float:
        """How much worse a move may look in the mean scenario, and still turn out better."""
        return 2.5 * math.sqrt(self.errors / self.judged) if self.judged >= 8 else math.inf

    def _settle_tree(self, problem: MultilevelProblem, plan: Plan, rounds: int = 10) -> Plan:
        for _ in range(rounds):
            if (links := problem.relinked(plan.hubs, plan)) is None:
                break
            trial = problem.allocate(plan.hubs, links, plan.chains)
            if not trial.rank.beats(plan.rank):
                break
            plan = trial
        return plan

    def _jump(self, plan: Plan, size: int | None) -> Plan:
        """Move some hubs anywhere, exchange a link, and let some sites start afresh."""
        problem, random, hubs = self.problem, self.random, plan.hubs.copy()
        outside = np.setdiff1d(problem.candidates, hubs)
        size = min(size or int(random.integers(4)), len(hubs), len(outside))
        hubs[random.choice(len(hubs), size, replace=False)] = random.choice(outside, size, replace=False)
        chains, links = _kept_chains(plan, hubs), plan.links
        chains[:, random.random(problem.sites) < random.random()] = -1
        for _ in range(int(random.integers(3)) if problem.tree_count > 1 else 0):
            links = self._exchanged(links)
        self.budget.evaluations -= problem.scenarios
        return self._settle_tree(
            problem, problem.allocate(hubs, links, chains, int(random.integers(len(RAMP))))
        )

    def _exchanged(self, links: Ints) -> Ints:
        """The tree with a link taken out at random, and its two halves joined at random."""
        links, link = links.copy(), self.random.integers(len(links))
        one, other = links[link]
        far = backbone_of(links, len(links) + 1).hop[one] == other
        links[link] = self.random.choice(np.flatnonzero(far)), self.random.choice(np.flatnonzero(~far))
        return links


def _kept_chains(plan: Plan, hubs: Ints) -> Ints:
    """Sites keep their chains, unless their primary hub has moved."""
    chains = plan.chains.copy()
    chains[(hubs != plan.hubs)[chains[:, :, 0]]] = -1
    return chains


def _change(costs: Floats, before: Floats) -> Floats:
    return (costs - before) / np.maximum(np.maximum(costs, before), 1e-300)
