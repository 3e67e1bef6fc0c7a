"""A floor under every design's cost that lists no hub sets. It ignores the limits on load.

1. Each site hands a share of its own cost to the flow that it receives. An origin on hub k then pays for each
   unit at least the cheapest way on from k, over all candidates. That takes the pairs out of the objective.
2. A Lagrangian bounds the median problem that is left.
3. While there is time, potentials are fitted to the Lagrangian's mean solution, and averaged into that table.

For long chains, as in section 5.3 of Mohammadi et al. (2016), every hub in a chain gets the least failure
probability. The best chain is then the cheapest open hubs in order, and its cost a mix of the sums of the r
cheapest. What is relaxed is "a site that is no hub takes r open hubs".
"""

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.base.reporter import current_reporter
from simhub.optimize.common.budget import Budget
from simhub.optimize.lagrangian.backups import IndependentFailures
from simhub.optimize.lagrangian.dual_update import sweep
from simhub.optimize.lagrangian.layer import (
    CUT,
    DOWN,
    Layer,
    Transfers,
    least_sums,
    shortest_paths,
    site_layer,
)
from simhub.optimize.lagrangian.node import Allowed
from simhub.optimize.lagrangian.relaxation import Pace, Relaxation
from simhub.optimize.multilevel.problem import MultilevelProblem


class RankedChains:
    """A row is a site in one of the scenarios that have weight."""

    def __init__(self, problem: MultilevelProblem, weights: Floats) -> None:
        used, candidates = np.flatnonzero(weights), problem.candidates
        self.count, self.fixed = problem.count, weights @ problem.tables.fixed[:, candidates]
        self.failure = problem.tables.failure[np.ix_(used, candidates)]
        self.own = problem.sites * np.arange(len(used))[:, None] + candidates  # [scenario, candidate]: rows
        reached = np.repeat(self.failure.min(axis=1), problem.sites)[:, None] ** np.arange(problem.levels + 1)
        on_level = reached[:, :-1] - reached[:, 1:]
        self.mix = -np.diff(on_level, append=0.0)  # [row, r - 1]: the weight of its r cheapest open hubs
        self.never = reached[:, -1]
        # [candidate, row]: a hub that is sure to be down serves nobody, whatever the least probability.
        self.out = np.repeat(self.failure.T == 1, problem.sites, axis=1)
        self.offers: Floats | None = None  # [row, r - 1]: for each of those hubs, above the row's least cost

    @property
    def is_exact(self) -> bool:
        """Whether taking the least failure probability changes nothing."""
        return bool(((self.failure == 1) | (self.failure == self.failure.min(axis=1, keepdims=True))).all())

    def ascend(self, table: Floats, ceiling: float, steps: int, budget: Budget) -> tuple[float, Floats]:
        """Subgradient steps on the offers. Any offers give a floor. Returns it, and how much each label was used."""
        own, mix, columns = self.own, self.mix, np.arange(len(self.fixed))
        stay, opening, constant = self._median(table)
        taken, use = np.arange(1.0, mix.shape[1] + 1), np.zeros(table.shape)
        finite = np.where(np.isinf(stay), 0.0, stay)
        if self.offers is None:
            ranks = np.minimum(taken * len(columns) / self.count, len(columns) - 1).astype(int)
            self.offers = np.ascontiguousarray(np.sort(finite, axis=1)[:, ranks])
        offers, openness = self.offers, np.zeros(len(columns))
        scale = finite.mean(axis=1, keepdims=True) / taken  # larger sites take larger steps
        best, pace, idle, direction = -np.inf, 0.5, 0, np.zeros_like(offers)
        for step in range(1, steps + 1):
            offered = (mix * offers) @ taken
            value = opening - _surplus(stay, mix, offers) - offered[own].sum(axis=0)
            opened = np.argsort(value, kind="stable")[: self.count]
            floor = constant + offered.sum() + value[opened].sum()
            best, idle = (floor, 0) if floor > best else (best, idle + 1)
            pace, idle = (pace * 0.6, 0) if idle == 6 else (pace, idle)
            short = np.tile(taken, (len(offers), 1))
            short[own[:, opened]] = 0.0
            # Later steps are nearer the optimum, so they count for more.
            _join(stay, mix, offers, opened, step, short, use)
            openness[opened] += step
            direction = short + 0.6 * direction
            length = float((mix * scale * direction**2).sum())
            if length == 0 or pace < 1e-4 or floor >= ceiling or budget.seconds_left <= 0:
                break
            offers += (
                pace * (min(ceiling, best + 0.2 * (ceiling - constant)) - floor) / length * scale * direction
            )
        use[:CUT][self.out] = 0.0
        use[CUT] = self.never * use.sum(axis=0)
        use[columns, own], use[DOWN, own] = openness * (1 - self.failure), openness * self.failure
        return float(best), use / np.maximum(use.sum(axis=0), 1e-300)

    def _median(self, table: Floats) -> tuple[Floats, Floats, float]:
        """[row, candidate]: the cost above the row's least, never above being cut off, and infinite at home.

        Then what each candidate costs as a hub, and the constant.
        """
        own, columns, lost = self.own, np.arange(len(self.fixed)), table[CUT]
        stay = np.ascontiguousarray(np.where(self.out, lost, np.minimum(table[:CUT], lost)).T)
        stay[own, columns] = np.inf
        least = np.minimum(stay.min(axis=1), lost)
        paid = self.never * lost + (1 - self.never) * least
        as_hub = (1 - self.failure) * table[columns, own] + self.failure * table[DOWN, own]
        return stay - least[:, None], self.fixed + (as_hub - paid[own]).sum(axis=0), float(paid.sum())


@vector_kernel
def _surplus(stay: Floats, mix: Floats, offers: Floats) -> Floats:
    total = np.zeros(stay.shape[1])
    for row in range(len(stay)):
        costs = stay[row]
        for level in range(mix.shape[1]):
            weight, offer = mix[row, level], offers[row, level]
            for candidate in range(len(total)):
                total[candidate] += weight * max(offer - costs[candidate], 0.0)
    return total


@vector_kernel
def _join(
    stay: Floats, mix: Floats, offers: Floats, opened: Ints, weight: int, short: Floats, use: Floats
) -> None:
    """Each row joins the open hubs that cost less than its offers. Count that off `short`, and add it to `use`."""
    for row in range(len(stay)):
        for hub in opened:
            for level in range(mix.shape[1]):
                if stay[row, hub] < offers[row, level]:
                    short[row, level] -= 1
                    use[hub, row] += weight * mix[row, level]


HANDED = (0.0, 0.04, 0.08, 0.15, 0.25, 0.37, 0.5)
TRIAL_STEPS, FIRST_STEPS, STEPS = 60, 400, 100
PACE = Pace()
STALLED = 0.005  # the rounds end when two in a row close less than this share of the gap


def lower_bound(
    problem: MultilevelProblem,
    weights: Floats,
    ceiling: float,
    budget: Budget,
    rounds: int = PACE.root_rounds,
) -> float:
    """A floor under the weighted sum of the scenarios' costs. `ceiling` is that sum for some design."""
    table = _handed_table(problem, weights, _best_share(problem, weights, ceiling, budget), budget)
    ranked = RankedChains(problem, weights)
    best, shares = ranked.ascend(table, ceiling, FIRST_STEPS, budget)
    if not rounds or budget.seconds_left <= 0 or best >= ceiling:
        return best
    relaxation = _relaxation(problem, weights)
    node = relaxation.root(np.arange(problem.count))
    node.table, node.shares[:] = np.where(np.isinf(node.table), np.inf, table), shares
    relaxation.narrow(node)
    # With many pairs, a few coarse sweeps get further than one fine one.
    pairs, floors = sum(len(layer.ends) for layer in relaxation.layers), []
    fitted_hubs = 10 if pairs < 60_000 else 7 if pairs < 250_000 else 5
    for turn in range(rounds):
        step = PACE.boldness / (turn + PACE.boldness)
        if best >= ceiling or not sweep(node, relaxation.layers, step, fitted_hubs, budget):
            break
        if ranked.is_exact:
            floor, shares = ranked.ascend(node.table, ceiling, STEPS, budget)
            node.shares[:] = PACE.recall * node.shares + 0.5 * shares
        else:
            floor = relaxation.ascend(node, ceiling).bound
        best = max(best, floor - relaxation.rounding)
        floors.append(floor)
        current_reporter().gap(ceiling, best)
        if turn > 3 and max(floors[-2:]) - max(floors[:-2]) < STALLED * (ceiling - best):
            break
    return best


def _relaxation(problem: MultilevelProblem, weights: Floats) -> Relaxation:
    used, candidates = np.flatnonzero(weights), problem.candidates
    none = np.zeros(len(candidates), np.bool_)
    return IndependentFailures(
        layers=[_layer(problem, scenario, weights[scenario]) for scenario in used.tolist()],
        sites=candidates,
        opening=weights @ problem.tables.fixed[:, candidates],
        allowed=Allowed(none, none, 0, problem.count, problem.count),
        pace=PACE,
        risk=problem.tables.failure[np.ix_(used, candidates)],
        levels=problem.levels,
        may_be_empty=True,
    )


def _layer(problem: MultilevelProblem, scenario: int, weight: float) -> Layer:
    """A site pays its own access and its own penalty, so a pair with an end cut off costs nothing more."""
    tables, candidates = problem.tables, problem.candidates
    flow, access = weight * tables.flow[scenario], weight * tables.access[scenario, candidates]
    transfers, legs = Transfers(_links(problem, scenario), problem.tree), np.zeros((2, *access.T.shape))
    return site_layer(transfers, flow, 0 * flow, access, weight * tables.lost[scenario], legs)


def _links(problem: MultilevelProblem, scenario: int) -> Floats:
    """No tree has a cheaper path than the cheapest over all candidates."""
    direct = problem.tables.link[scenario][np.ix_(problem.candidates, problem.candidates)]
    return shortest_paths(direct) if problem.tree else direct


def _best_share(problem: MultilevelProblem, weights: Floats, ceiling: float, budget: Budget) -> float:
    """Judged on the heaviest scenario alone."""
    alone, best, handed = weights.sum() * (np.arange(len(weights)) == weights.argmax()), -np.inf, 0.0
    for share in HANDED:
        table = _handed_table(problem, alone, share, budget)
        floor = RankedChains(problem, alone).ascend(table, ceiling, TRIAL_STEPS, budget)[0]
        if floor > best:
            best, handed = floor, share
        if floor < 0.98 * best or budget.seconds_left <= 0:
            break
    return handed


def _handed_table(problem: MultilevelProblem, weights: Floats, share: float, budget: Budget) -> Floats:
    """[label, scenario's site], as `optimize/lagrangian` lays it out."""
    parts = []
    for scenario in np.flatnonzero(weights).tolist():
        stay, lost = _without_pairs(problem, scenario, share if budget.seconds_left > 0 else 0.0)
        parts.append(weights[scenario] * np.vstack([stay.T, lost, lost]))
    return np.ascontiguousarray(np.hstack(parts))


def _without_pairs(problem: MultilevelProblem, scenario: int, handed: float) -> tuple[Floats, Floats]:
    """Each site's cost on each candidate, and when cut off, with a floor under its flow's transfers in them."""
    tables, candidates = problem.tables, problem.candidates
    flow, access, lost = tables.flow[scenario], tables.access[scenario, candidates], tables.lost[scenario]
    if not handed:
        return access.T.copy(), lost
    received, failure = flow.sum(axis=0), tables.failure[scenario, candidates]
    share = np.divide(handed, received, out=np.zeros(len(lost)), where=received > 0)
    # The last row is for an origin that is cut off.
    distance, columns = (
        np.vstack([_links(problem, scenario), np.zeros(len(candidates))]),
        np.arange(len(candidates)),
    )
    unit, unit_lost = share * access, share * lost
    as_hub = (1 - failure) * (distance + unit[columns, candidates]) + failure * unit_lost[candidates]
    unit[columns, candidates] = np.inf
    never = failure.min() ** problem.levels
    onward = (1 - never) * np.minimum(least_sums(distance, unit), unit_lost) + never * unit_lost
    onward[:, candidates] = np.minimum(onward[:, candidates], as_hub)
    paid, kept = flow @ onward.T, np.where(received > 0, 1 - handed, 1.0)
    return (kept * access).T + paid[:, :-1], kept * lost + paid[:, -1]
