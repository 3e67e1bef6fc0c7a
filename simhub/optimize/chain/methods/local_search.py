"""Iterated local search: move a hub or its fortification, reallocate, and now and then jump."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from simhub.base.arrays import Flags, Ints
from simhub.optimize.chain.cover import covering_hubs
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.chain.solution import UNSET, ChainResult, Solution, best_of, better
from simhub.optimize.common.budget import Budget

NEIGHBOURS = 15
CANDIDATES_PER_PATIENCE = 25  # a larger network gets proportionally more
# After this many idle jumps, and one more per hub, the search leaves its basin by a far jump.
RESTART_AFTER = 10
COVER_SHARE = 0.5  # of the time, for finding hubs with which the planner's rules can be met

_Move = tuple[Ints, Flags]  # the hubs, and which of them are fortified


def local_search(model: ChainModel, budget: Budget, patience: int | None = None) -> ChainResult:
    """With a budget of evaluations, it goes on until those are spent."""
    with model.until(budget.deadline):
        return _iterate(model, budget, patience)


def _iterate(model: ChainModel, budget: Budget, patience: int | None) -> ChainResult:
    patience = patience or model.effort.patience * max(1, len(model.candidates) // CANDIDATES_PER_PATIENCE)
    search = _Search(model, Budget(budget.part(1 - model.effort.polish_share).deadline, budget.evaluations))
    starts = list(search.in_time(search.evaluate(*start) for start in model.starts(search.budget)))
    best, impossible = best_of(*search.openings(), *starts), False
    if not model.can_obey(best.hubs[None])[0]:
        hubs, impossible = covering_hubs(model, best.hubs, search.budget.part(COVER_SHARE))
        if hubs is not None:
            best = search.evaluate(hubs, np.zeros(len(hubs), np.bool_), None)
    best = leader = current = search.descend(best)
    if impossible:
        return ChainResult("local-search", best, math.inf)
    idle = stale = 0
    limit = patience if budget.evaluations == math.inf else 100 * patience
    while idle < limit and not search.budget.spent:
        restart = stale >= RESTART_AFTER + len(best.hubs)
        trial = search.descend(search.jump(best if restart else current, far=restart))
        idle, stale = idle + 1, stale + 1
        if restart or better(trial.rank, leader.rank):
            leader, stale = trial, 0
        if better(trial.rank, best.rank):
            best, idle = trial, 0
        # Going on from a slightly worse design lets the search cross ridges.
        current = trial if trial.rank <= (leader.excess * 1.003, leader.cost * 1.003) else current
    search.budget.deadline = budget.deadline
    return ChainResult("local-search", search.polish(best))


class _Search:
    """One run's random numbers, and the hub sets that it has already allocated."""

    def __init__(self, model: ChainModel, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self.random = np.random.default_rng(model.settings.seed)
        self.apart = model.instance.network.cost + model.instance.network.cost.T
        self.traffic = model.prices.flow.sum(axis=0) + model.prices.flow.sum(axis=1)
        order = np.argsort(self.apart[:, model.candidates], axis=1, kind="stable")
        self.nearest = model.candidates[order]
        self.seen: dict[frozenset[int], tuple[float, float]] = {}
        self.pace = 0.0  # how long the last evaluation took
        self.finalists: dict[frozenset[int], Solution] = {}

    def openings(self) -> Iterator[Solution]:
        """The design `start`, as nearly as the model and the rules allow, and one with greedy hubs."""
        model, start = self.model, self.model.rules.start
        if start is not None:
            network = model.instance.network
            old = [hub for hub in network.positions(start.hubs).tolist() if hub in model.candidates]
            count = int(np.clip(len(old), model.counts[0], model.counts[-1]))
            hubs = self._greedy_hubs(
                model.rules.admitted(sorted(old, key=lambda hub: -self.traffic[hub]), count), count
            )
            fortified = self._afford(hubs, np.flatnonzero(np.isin(hubs, network.positions(start.fortified))))
            yield (given := model.sized(count).from_start(hubs, fortified))
            if self.budget.seconds_left <= 0:
                return
            yield self.evaluate(hubs, fortified, given.chains)
        hubs = self._greedy_hubs(model.rules.kept.tolist(), model.hub_count)
        yield self.evaluate(hubs, np.zeros(len(hubs), np.bool_), None)

    def in_time(self, solutions: Iterator[Solution]) -> Iterator[Solution]:
        """As many of these as there is time to work out."""
        while self.budget.seconds_left > 0 and (solution := next(solutions, None)) is not None:
            yield solution

    def _greedy_hubs(self, hubs: list[int], count: int) -> Ints:
        """Add to these hubs, each time cutting the flow-weighted distance to the nearest hub the most."""
        rules, hubs = self.model.rules, list(hubs)
        reach = self.apart[hubs].min(axis=0, initial=np.inf)
        while len(hubs) < count:
            others = np.setdiff1d(self.model.candidates, hubs)
            others = others[rules.was_hub[others] | ((~rules.was_hub[hubs]).sum() < rules.most_new)]
            hubs.append(int(others[(np.minimum(self.apart[others], reach) @ self.traffic).argmin()]))
            reach = np.minimum(reach, self.apart[hubs[-1]])
        return np.array(hubs)

    def descend(self, solution: Solution) -> Solution:
        """Take the first move that pays, until none at any hub does."""
        place, unchanged = int(self.random.integers(len(solution.hubs))), 0
        while unchanged < len(solution.hubs) and not self.budget.spent:
            place, unchanged = (place + 1) % len(solution.hubs), unchanged + 1
            for move in self._moves(solution, place):
                if self.budget.spent:
                    break
                if self._is_barred(solution, move[0]):
                    continue
                known = self.seen.get(_key(*move))
                if known is not None and not better(known, solution.rank):
                    continue
                trial = self._take(solution, *move)
                if better(trial.rank, solution.rank):
                    solution, unchanged = trial, 0
                    break
        return solution

    def jump(self, solution: Solution, far: bool) -> Solution:
        """Move up to three hubs anywhere, or most if `far`. Vary their number, fortification and chains too."""
        hubs, fortified = solution.hubs.copy(), solution.fortified
        outside = np.setdiff1d(self.model.candidates, hubs)
        least, most = (len(hubs) // 2 + 1, len(hubs)) if far else (1, 3)
        count = min(int(self.random.integers(least, most + 1)), len(hubs), len(outside))
        if far or len(hubs) < 3 or self.random.random() < 0.3:
            places = self.random.choice(len(hubs), count, replace=False)
            hubs[places] = self.random.choice(outside, count, replace=False)
        else:
            for _ in range(min(count, 2)):
                self._relocate(hubs)
        if len(self.model.counts) > 1:
            size = np.clip(
                len(hubs) + self.random.integers(-1, 2), self.model.counts[0], self.model.counts[-1]
            )
            spare = self.random.permutation(np.setdiff1d(self.model.candidates, hubs))
            hubs, fortified = np.append(self.random.permutation(hubs), spare)[:size], np.zeros(size, np.bool_)
        if self.model.rules:
            hubs = self._admitted(hubs, solution.hubs)
        if self.model.most_fortified:
            fortified = self._afford(hubs, self.random.permutation(len(hubs)))
        return self._shake(self._take(solution, hubs, fortified))

    def polish(self, best: Solution) -> Solution:
        """Try harder on the chains of the best design, and of those whose first allocation came close."""
        for rival in sorted(self.finalists.values(), key=lambda solution: solution.rank):
            best = best_of(best, self._refine(rival, self.model.effort.shakes // 10))
        best = self._refine(best, self.model.effort.shakes)
        # Fortification that changes nothing is money wasted.
        for place in np.flatnonzero(best.fortified):
            if self.budget.seconds_left > 0:
                plain = self._take(best, best.hubs, best.fortified & (np.arange(len(best.hubs)) != place))
                best = best if better(best.rank, plain.rank) else plain
        return best

    def evaluate(self, hubs: Ints, fortified: Flags, chains: Ints | None, thorough: bool = False) -> Solution:
        self.budget.evaluations -= 1
        before = self.budget.seconds_left
        solution = self.model.sized(len(hubs)).allocate(
            hubs, fortified, chains, self.budget if thorough else None
        )
        self.pace = before - self.budget.seconds_left
        if len(self.seen) > 200_000:
            self.seen.clear()
        key = _key(hubs, fortified)
        self.seen[key] = solution.rank
        if self.model.effort.finalists:
            self.finalists[key] = best_of(self.finalists.get(key, solution), solution)
            if len(self.finalists) > self.model.effort.finalists:
                del self.finalists[max(self.finalists, key=lambda key: self.finalists[key].rank)]
        return solution

    def _is_barred(self, solution: Solution, hubs: Ints) -> bool:
        """Whether these hubs must break more of the planner's rules than the solution's, or lack a kept one."""
        rules = self.model.rules
        if not rules:
            return False
        if not np.isin(rules.kept, hubs).all() or (~rules.was_hub[hubs]).sum() > rules.most_new:
            return True
        after, before = (
            self.model.feasible_set.set_breaches(each[None])[0] for each in (hubs, solution.hubs)
        )
        return bool(after > before)

    def _admitted(self, hubs: Ints, before: Ints) -> Ints:
        """These hubs, with others in the places of those that the rules cannot let in. Newcomers are the last to go."""
        groups = np.setdiff1d(hubs, before), hubs, before, self.model.candidates
        wanted = np.concatenate([self.random.permutation(group) for group in groups]).tolist()
        admitted, hubs = self.model.rules.admitted(wanted, len(hubs)), hubs.copy()
        hubs[~np.isin(hubs, admitted)] = np.setdiff1d(admitted, hubs)
        return hubs

    def _relocate(self, hubs: Ints) -> None:
        """Move a hub that saves little distance to where one would save much. Short moves cannot do that."""
        apart, outside = self.apart[hubs], np.setdiff1d(self.model.candidates, hubs)
        nearest, second = np.sort(apart, axis=0)[:2]
        loss = np.bincount(apart.argmin(axis=0), self.traffic * (second - nearest), len(hubs))
        gain = np.maximum(nearest - self.apart[outside], 0) @ self.traffic
        place = (loss * self.random.lognormal(0, 0.7, len(loss))).argmin()
        hubs[place] = outside[(gain * self.random.lognormal(0, 0.5, len(gain))).argmax()]

    def _refine(self, solution: Solution, shakes: int) -> Solution:
        if self.model.effort.finalists and self.budget.seconds_left > 2 * self.pace:
            solution = best_of(
                solution, self.evaluate(solution.hubs, solution.fortified, solution.chains, True)
            )
        for _ in range(shakes):
            if self.budget.spent or self.budget.seconds_left < self.pace:
                break
            solution = self._shake(solution, thorough=True)
        return solution

    def _moves(self, solution: Solution, place: int) -> Iterator[_Move]:
        hubs, fortified = solution.hubs, solution.fortified
        taken = set(hubs.tolist())
        near = self.nearest[hubs[place], : NEIGHBOURS + len(hubs)].tolist()
        near = [site for site in near if site not in taken][:NEIGHBOURS]
        closed = self.model.candidates[self.model.rules.was_hub[self.model.candidates]].tolist()
        near += [site for site in closed if site not in taken and site not in near]
        if self.model.most_fortified:
            yield from self._fortifications(hubs, fortified, place)
        if len(hubs) - 1 in self.model.counts:
            yield np.delete(hubs, place), np.delete(fortified, place)
        if len(hubs) + 1 in self.model.counts:
            yield from ((np.append(hubs, site), np.append(fortified, False)) for site in near[::-1])
        for site in near:
            moved = hubs.copy()
            moved[place] = site
            if self.model.most_fortified:
                yield moved, self._afford(moved, [*np.flatnonzero(fortified), place])
            else:
                yield moved, fortified

    def _fortifications(self, hubs: Ints, fortified: Flags, place: int) -> Iterator[_Move]:
        """Stop fortifying this hub, for another's sake or not; or fortify it, at others' expense if need be."""
        others = [other for other in np.flatnonzero(fortified).tolist() if other != place]
        if fortified[place]:
            yield hubs, self._afford(hubs, others)
            yield from (
                (hubs, self._afford(hubs, [*others, other])) for other in np.flatnonzero(~fortified).tolist()
            )
        else:
            for turn, step in product(range(max(len(others), 1)), (1, -1)):
                yield hubs, self._afford(hubs, [place, *(others[turn:] + others[:turn])[::step]])

    def _afford(self, hubs: Ints, wanted: Ints | list[int]) -> Flags:
        """Fortify the places in this order, passing over those that the budget no longer covers."""
        fortified = np.zeros(len(hubs), np.bool_)
        for place in wanted:
            fortified[place] = True
            fortified[place] = self.model.affords(hubs, fortified)
        return fortified

    def _shake(self, solution: Solution, thorough: bool = False) -> Solution:
        """Give some sites one chain at once: sites with heavy flow between them only gain by moving together."""
        chains = solution.chains.copy()
        moved = self.random.random(len(chains)) < self.random.random()
        model = self.model.sized(len(solution.hubs))
        chains[moved] = model.random_chain(self.random, solution.fortified)
        if model.constraint and self.random.random() < 0.7:
            # Under a constraint, sites rather gain by making room for each other.
            for site in np.flatnonzero(moved):
                chains[site] = model.random_chain(self.random, solution.fortified)
        trial = self.evaluate(solution.hubs, solution.fortified, chains, thorough)
        return trial if better(trial.rank, solution.rank) else solution

    def _take(self, solution: Solution, hubs: Ints, fortified: Flags) -> Solution:
        """Sites keep their chains, unless their primary hub has moved."""
        if len(hubs) != len(solution.hubs):
            return self.evaluate(hubs, fortified, None)
        chains = solution.chains.copy()
        chains[(hubs != solution.hubs)[chains[:, 0]], 0] = UNSET
        return self.evaluate(hubs, fortified, chains)


def _key(hubs: Ints, fortified: Flags) -> frozenset[int]:
    return frozenset(
        [~hub if flag else hub for hub, flag in zip(hubs.tolist(), fortified.tolist(), strict=True)]
    )
