"""Improves chains under independent failures, in closed form, however many hubs there are.

A pair is served at its sites' r-th and s-th hubs if those two work and every hub before them is down. So a
site's cost is a sum over the levels of its chain, and its best chain is found level by level, without
listing chains or states. Costs here are net of the penalty for losing everything, so serving flow is a gain.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.chain.solution import UNSET, Moves
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import Prices

STEPS_PER_SLICE = 30_000_000


class Risks(NamedTuple):
    """The chances that given hubs and sites are down, regime by regime."""

    hubs: Ints
    weight: Floats  # [regime]
    down: Floats  # [regime, place]
    up: Floats  # [regime, site]: 1 for a hub, whose chain already holds its risk
    final: Flags  # [place]: a chain ends at this hub
    open_levels: int  # from this level on, a chain takes only a final hub


class Limits(NamedTuple):
    """The capacities and the least service that a choice of chains must respect."""

    demand: Floats  # [site]: what it takes of the capacity of each hub in its chain
    levels: int  # how far down the chain that holds
    capacity: Floats  # [place]
    least_served: float  # expected flow; minus infinity where there is no such limit
    slack: float


class _Work(NamedTuple):
    """Arrays that the descent reuses from site to site."""

    passed: Flags  # [place]: the hubs of the levels so far, which are taken to be down
    cost: Floats  # [level, place]: what that hub adds at that level
    served: Floats
    chance: Floats  # [level, place]: the probability that the site is there
    sums: Floats  # [row, place]


class _Progress(NamedTuple):
    """The running sums of a descent, which a move updates in place."""

    at: Ints  # the step of the fines, the last site visited, and the visits since a site moved; -1 before any
    totals: Floats  # net cost, served flow and excess


def improve_chains(
    prices: Prices,
    risks: Risks,
    limits: Limits,
    moves: Moves,
    widths: Ints,
    fines: Floats,
    chains: Ints,
    budget: Budget,
) -> tuple[float, float, float]:
    """Move sites to better chains, fining flow beyond the limits at each rate in turn until there is none.

    `widths` says how many hubs are followed up at each level. Returns net cost, served flow and excess. A long
    descent looks at the clock between slices of work, and ends early once the budget's time is up.
    """
    (sites, levels), progress = chains.shape, _Progress(np.array([0, 0, -1]), np.zeros(3))
    pricings = levels * (1 + widths[:3].prod()) * len(risks.weight)
    visits = int(STEPS_PER_SLICE // (pricings * (sites * levels**2 + len(risks.hubs) ** 2))) + 1
    while not _improve(prices, risks, limits, moves, widths, fines, chains, visits, progress):
        if budget.seconds_left <= 0:
            fines, progress.at[0] = fines[:0], 0
    cost, served, excess = progress.totals.tolist()
    return cost, served, excess


@kernel
def _improve(
    prices: Prices,
    risks: Risks,
    limits: Limits,
    moves: Moves,
    widths: Ints,
    fines: Floats,
    chains: Ints,
    visits: int,
    progress: _Progress,
) -> bool:
    """Go on from `progress` for that many visits to a site. Returns whether the descent has ended."""
    (sites, levels), places = chains.shape, len(risks.hubs)
    work = _Work(
        np.zeros(places, np.bool_),
        np.empty((levels, places)),
        np.empty((levels, places)),
        np.empty((levels, places)),
        np.empty((4, places)),
    )
    free, over, held = _repair(prices, risks, moves, chains), np.empty(places), np.empty(levels, np.int64)
    for place in range(places):
        over[place] = -limits.capacity[place]
    for site in range(sites):
        _reserve(limits, chains, site, 1.0, over)
    at, totals = progress
    site, unmoved, served = at[1], max(at[2], 0), totals[1]
    if at[2] < 0 and len(fines) and limits.least_served > -np.inf:
        served = _total(prices, risks, chains, work)[1]
    for step in range(at[0], max(len(fines), 1)):
        while len(fines) and unmoved < sites:
            if visits == 0:
                at[0], at[1], at[2], totals[1] = step, site, unmoved, served
                return False
            site, unmoved, visits = (site + 1) % sites, unmoved + 1, visits - 1
            if free[site]:
                _reserve(limits, chains, site, -1.0, over)
                for level in range(levels):
                    held[level] = chains[site, level]
                gain, then_served = _move(
                    prices, risks, limits, moves, widths, fines[step], chains, site, over, served, work
                )
                if not moves.movable[site]:
                    moves.gain[site] = gain
                    for level in range(levels):
                        chains[site, level] = held[level]
                elif gain > 0:
                    unmoved, served = 1, then_served
                _reserve(limits, chains, site, 1.0, over)
        cost, served = _total(prices, risks, chains, work)
        excess = limits.least_served - served if limits.least_served - served > limits.slack else 0.0
        for place in range(places):
            excess += over[place] if over[place] > limits.slack else 0.0
        totals[0], totals[1], totals[2], site, unmoved = cost, served, excess, 0, 0
        if excess == 0:
            break
    return True


@kernel
def _repair(prices: Prices, risks: Risks, moves: Moves, chains: Ints) -> Flags:
    """Put unset sites on their nearest hub, and cut chains where the rules end them. Returns who is no hub."""
    hubs, collect, deliver = risks.hubs, prices.collect, prices.deliver
    free = np.empty(len(chains), np.bool_)
    for site in range(len(chains)):
        free[site], ended = True, chains[site, 0] == UNSET
        least = np.inf if ended else -np.inf
        for place in range(len(hubs)):
            apart = collect[hubs[place], site] + deliver[hubs[place], site]
            if hubs[place] == site:
                free[site], ended, chains[site, 0], least = False, True, place, -np.inf
            elif apart < least and moves.primary[site, place]:
                chains[site, 0], least = place, apart
        for level in range(1, chains.shape[1]):
            place = chains[site, level]
            ended = ended or place < 0 or risks.final[chains[site, level - 1]]
            ended = ended or (level >= risks.open_levels and not risks.final[place])
            chains[site, level] = -1 if ended else place
    return free


@kernel
def _reserve(limits: Limits, chains: Ints, site: int, sign: float, over: Floats) -> None:
    for level in range(min(limits.levels, chains.shape[1])):
        if chains[site, level] >= 0:
            over[chains[site, level]] += sign * limits.demand[site]


@kernel
def _total(prices: Prices, risks: Risks, chains: Ints, work: _Work) -> tuple[float, float]:
    cost = served = 0.0
    for site in range(len(chains)):
        its_cost, its_served = _chain_value(prices, risks, chains, site, 0.5, work)
        cost, served = cost + its_cost, served + its_served
    return cost, served


@kernel
def _chain_value(
    prices: Prices, risks: Risks, chains: Ints, site: int, share: float, work: _Work
) -> tuple[float, float]:
    cost = served = 0.0
    for level in range(chains.shape[1]):
        place = chains[site, level]
        if place >= 0:
            _price_level(prices, risks, chains, site, level, share, work)
            cost, served = cost + work.cost[level, place], served + work.served[level, place]
            work.passed[place] = True
    work.passed.fill(False)
    return cost, served


@kernel
def _move(
    prices: Prices,
    risks: Risks,
    limits: Limits,
    moves: Moves,
    widths: Ints,
    fine: float,
    chains: Ints,
    site: int,
    over: Floats,
    all_served: float,
    work: _Work,
) -> tuple[float, float]:
    """A depth-first search for the site's best chain. Returns what it gained by moving, and all flow served."""
    levels, places, final = chains.shape[1], len(over), risks.final
    passed, cost, served, chance, _ = work

    def fined(level: int, place: int) -> float:
        added = min(max(over[place] + limits.demand[site], 0.0), limits.demand[site])
        return fine * added if level < limits.levels else 0.0

    least, had = _chain_value(prices, risks, chains, site, 1.0, work)
    needed, gained = limits.least_served - (all_served - had), had
    least += fine * max(needed - had, 0.0) - 1e-11 * abs(least) - fine * limits.slack / 8 - 1e-300
    for level in range(levels):
        least += fined(level, chains[site, level]) if chains[site, level] >= 0 else 0.0
    path, left, promise = np.empty(levels, np.int64), np.empty(levels, np.int64), np.empty((levels, places))
    cost_before, served_before = np.zeros(levels), np.zeros(levels)
    level, fresh, before = 0, True, least
    while level >= 0:
        if fresh:
            _price_level(prices, risks, chains, site, level, 1.0, work)
            left[level], leader, leading = widths[level], -1, np.inf
            for place in range(places):
                promise[level, place] = np.inf
                if passed[place] or (level >= risks.open_levels and not final[place]):
                    continue
                if not (moves.backup[site, place] if level else moves.primary[site, place]):
                    continue
                cost[level, place] += fined(level, place)
                reached = served_before[level] + served[level, place]
                score = cost_before[level] + cost[level, place] + fine * max(needed - reached, 0.0)
                if score < least:
                    least, gained, path[level] = score, reached, place
                    for step in range(levels):
                        chains[site, step] = path[step] if step <= level else -1
                if level + 1 < levels and not final[place] and chance[level, place] > 0:
                    # With a backup behind it, a hub's cost while it works matters more than its risk.
                    promise[level, place] = cost[level, place] / chance[level, place]
                    if score < leading:
                        leader, leading = place, score
            if leader >= 0 and widths[level] > 1:
                promise[level, leader] = -np.inf
        following = 0
        for place in range(places):
            following = place if promise[level, place] < promise[level, following] else following
        fresh = left[level] > 0 and promise[level, following] < np.inf
        if fresh:
            left[level] -= 1
            path[level], promise[level, following], passed[following] = following, np.inf, True
            cost_before[level + 1] = cost_before[level] + cost[level, following]
            served_before[level + 1] = served_before[level] + served[level, following]
        elif level:
            passed[path[level - 1]] = False
        level += 1 if fresh else -1
    return before - least, all_served - had + gained


@kernel
def _price_level(
    prices: Prices, risks: Risks, chains: Ints, site: int, level: int, share: float, work: _Work
) -> None:
    """For each hub: what the site's pairs add while it works and those passed are down.

    `share` is the site's part of a pair with another site: a half where all sites are summed.
    """
    flow, inflow, penalty, collect, transfer, deliver = prices
    hubs, weight, down, up, _, _ = risks
    passed, cost, served, chance, sums = work
    places = len(hubs)
    for place in range(places):
        cost[level, place] = served[level, place] = chance[level, place] = 0.0
    for regime in range(len(weight)):
        reach = weight[regime] * up[regime, site]
        for place in range(places):
            reach *= down[regime, place] if passed[place] else 1.0
            sums[0, place] = sums[1, place] = sums[2, place] = sums[3, place] = 0.0
        if reach == 0:
            continue
        # Rows 0 and 1: the flow sent to each hub and received from it, were the site's own hub independent of
        # the other chains. Rows 2 and 3 correct cost and served flow for a hub that is in them too.
        far = 0.0
        for other in range(len(chains)):
            left, sent, received = up[regime, other], flow[site, other], inflow[site, other]
            for step in range(chains.shape[1] if other != site else 0):
                there = chains[other, step]
                if there < 0:
                    break
                if passed[there]:
                    continue
                last, at = hubs[there], left * (1 - down[regime, there])
                beyond = sent * deliver[last, other] + received * collect[last, other] - penalty[site, other]
                sums[0, there] += at * sent
                sums[1, there] += at * received
                far += at * beyond
                for earlier in range(step + 1):
                    place = chains[other, earlier]
                    first = hubs[place]
                    error = at * (down[regime, place] - (earlier != step))
                    near = sent * (collect[first, site] + transfer[first, last])
                    near += received * (deliver[first, site] + transfer[last, first])
                    sums[2, place] += error * (near + beyond)
                    sums[3, place] += error * (sent + received)
                left *= down[regime, there]
        for place in range(places):
            first, works, pairs, carried = hubs[place], 1 - down[regime, place], far, 0.0
            for there in range(places):
                pairs += sums[0, there] * (collect[first, site] + transfer[first, hubs[there]])
                pairs += sums[1, there] * (deliver[first, site] + transfer[hubs[there], first])
                carried += sums[0, there] + sums[1, there]
            own = flow[site, site] * (collect[first, site] + deliver[first, site]) - penalty[site, site]
            cost[level, place] += reach * (share * (works * pairs + sums[2, place]) + works * own)
            served[level, place] += reach * (
                share * (works * carried + sums[3, place]) + works * flow[site, site]
            )
            chance[level, place] += reach * works
