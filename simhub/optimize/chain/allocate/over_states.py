"""With the hubs fixed, moves one site at a time to its best chain until no move pays."""

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel, lean_kernel, vector_kernel
from simhub.optimize.assignment.pair_costs import attachments
from simhub.optimize.chain.solution import UNSET, Moves
from simhub.optimize.common.prices import Prices


@kernel
def descend(
    prices: Prices,
    hubs: Ints,
    states: Flags,
    weights: Floats,
    options: Ints,
    moves: Moves,
    visits: int,
    chains: Ints,
) -> float:
    """Improve `chains` in place, within that many visits to a site. Returns their weighted cost."""
    sites, places = len(chains), len(hubs)
    free = start_chains(prices, hubs, options, moves, chains)
    attached, option_attached = attachments(chains, states), attachments(options, states)
    # What each site exchanges with the others, by state: see `_shift`.
    ledger = np.empty((len(states), 2 * places + 3, sites))
    ledger[0].fill(0.0)
    for site in range(sites):
        _shift(prices, hubs, ledger[0], site, attached[0, site], 1.0)
    for state in range(1, len(states)):
        for row in range(ledger.shape[1]):
            for site in range(sites):
                ledger[state, row, site] = ledger[0, row, site]
        for site in range(sites):
            if attached[state, site] != attached[0, site]:
                _shift(prices, hubs, ledger[state], site, attached[0, site], -1.0)
                _shift(prices, hubs, ledger[state], site, attached[state, site], 1.0)
    between = np.empty((places, places))
    for first in range(places):
        for last in range(places):
            between[first, last] = prices.transfer[hubs[first], hubs[last]]

    costs, option_cost = np.empty((len(states), places + 1)), np.empty(len(options))
    site, unmoved = 0, 0
    while unmoved < sites and visits > 0:
        site, unmoved, visits = (site + 1) % sites, unmoved + 1, visits - 1
        if not free[site]:
            continue
        _site_costs(prices, hubs, between, ledger, site, costs)
        current = 0.0
        option_cost.fill(0.0)
        for state in range(len(states)):
            current += weights[state] * costs[state, attached[state, site]]
            for option in range(len(options)):
                option_cost[option] += weights[state] * costs[state, option_attached[state, option]]
        best, least = -1, current - 1e-11 * abs(current) - 1e-300
        for option in range(len(options)):
            if option_cost[option] < least and _allows(moves, site, options, option):
                best, least = option, option_cost[option]
        if not moves.movable[site]:
            moves.gain[site] = current - least if best >= 0 else 0.0
        elif best >= 0:
            unmoved = 1
            for level in range(chains.shape[1]):
                chains[site, level] = options[best, level]
            for state in range(len(states)):
                if attached[state, site] != option_attached[state, best]:
                    _shift(prices, hubs, ledger[state], site, attached[state, site], -1.0)
                    attached[state, site] = option_attached[state, best]
                    _shift(prices, hubs, ledger[state], site, attached[state, site], 1.0)
    return _total(prices, hubs, between, ledger, attached, weights)


@kernel
def start_chains(prices: Prices, hubs: Ints, options: Ints, moves: Moves, chains: Ints) -> Flags:
    """Give hubs their own chain, and unset sites the option of nearest hubs. Returns who is free to move."""
    collect, deliver = prices.collect, prices.deliver
    free, distance = np.empty(len(chains), np.bool_), np.empty(len(hubs))
    free.fill(True)
    for place in range(len(hubs)):
        free[hubs[place]] = False
        for level in range(chains.shape[1]):
            chains[hubs[place], level] = -1 if level else place
    for site in range(len(chains)):
        if chains[site, 0] != UNSET:
            continue
        for place in range(len(hubs)):
            distance[place] = collect[hubs[place], site] + deliver[hubs[place], site]
        best, least = 0, np.inf
        for option in range(len(options)):
            score = 0.0
            for level in range(options.shape[1]):
                place = options[option, level]
                score = score * 1e3 + distance[place if place >= 0 else options[option, 0]]
            if score < least and _allows(moves, site, options, option):
                best, least = option, score
        for level in range(chains.shape[1]):
            chains[site, level] = options[best, level]
    return free


@lean_kernel
def _allows(moves: Moves, site: int, options: Ints, option: int) -> bool:
    allowed = moves.primary[site, options[option, 0]]
    for level in range(1, options.shape[1]):
        allowed = allowed and (options[option, level] < 0 or moves.backup[site, options[option, level]])
    return allowed


@vector_kernel
def _shift(prices: Prices, hubs: Ints, ledger: Floats, site: int, place: int, sign: float) -> None:
    """Enter a site at a place in every other site's column of one state's ledger, or strike it out.

    The rows hold the flow sent to each place, the flow received from each place, the cost of the legs at
    the far end, the penalty at stake with sites that are served, and the penalty paid to those cut off.
    """
    flow, inflow, penalty, collect, _, deliver = prices
    places = len(hubs)
    if place == places:
        for other in range(len(flow)):
            ledger[2 * places + 2, other] += sign * penalty[site, other] * (other != site)
        return
    first_leg, last_leg = collect[hubs[place], site], deliver[hubs[place], site]
    for other in range(len(flow)):
        ledger[place, other] += sign * inflow[site, other] * (other != site)
    for other in range(len(flow)):
        ledger[places + place, other] += sign * flow[site, other] * (other != site)
    for other in range(len(flow)):
        legs = inflow[site, other] * last_leg + flow[site, other] * first_leg
        ledger[2 * places, other] += sign * legs * (other != site)
    for other in range(len(flow)):
        ledger[2 * places + 1, other] += sign * penalty[site, other] * (other != site)


@vector_kernel
def _site_costs(
    prices: Prices, hubs: Ints, between: Floats, ledger: Floats, site: int, costs: Floats
) -> None:
    """[state, place]: what the site's pairs with served sites cost, were it at that place or cut off."""
    flow, _, penalty, collect, _, deliver = prices
    places = len(hubs)
    for state in range(len(ledger)):
        sent = received = flow[site, site]
        for place in range(places):
            costs[state, place] = ledger[state, 2 * places, site]
        for other in range(places):
            outward, inward = ledger[state, other, site], ledger[state, places + other, site]
            sent, received = sent + outward, received + inward
            for place in range(places):
                costs[state, place] += outward * between[place, other] + inward * between[other, place]
        for place in range(places):
            costs[state, place] += sent * collect[hubs[place], site] + received * deliver[hubs[place], site]
        costs[state, places] = ledger[state, 2 * places + 1, site] + penalty[site, site]


@vector_kernel
def _total(
    prices: Prices, hubs: Ints, between: Floats, ledger: Floats, attached: Ints, weights: Floats
) -> float:
    flow, _, penalty, collect, _, deliver = prices
    places, total = len(hubs), 0.0
    for state in range(len(ledger)):
        cost = 0.0
        for site in range(len(flow)):
            place = attached[state, site]
            if place == places:
                # Two sites that are both cut off each book half of their penalty.
                cost += ledger[state, 2 * places + 1, site] + ledger[state, 2 * places + 2, site] / 2
                cost += penalty[site, site]
                continue
            sent = received = flow[site, site]
            for other in range(places):
                sent += ledger[state, other, site]
                received += ledger[state, places + other, site]
                cost += ledger[state, other, site] * between[place, other]
            cost += sent * collect[hubs[place], site] + received * deliver[hubs[place], site]
        total += weights[state] * cost
    return total
