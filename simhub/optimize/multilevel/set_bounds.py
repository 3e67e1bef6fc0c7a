"""A floor under every choice of chains, for given hubs.

Each site hands half of its own cost to the flow that it receives. Every origin may then pick the destination's
chain anew, to suit the hub that it is on itself, which can only be cheaper than one chain for all.
"""

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.multilevel.allocation import add_scaled
from simhub.optimize.multilevel.backbone import backbone_of, distances, tree_of
from simhub.optimize.multilevel.chains import empty_ranking, rank_hubs
from simhub.optimize.multilevel.tables import Tables

HANDED = 0.5


@kernel
def set_lower_bounds(tables: Tables, sets: Ints, levels: int, tree: bool) -> Floats:
    """[set, scenario]. No tree's path is cheaper than the cheapest path among the same hubs."""
    count, floors = sets.shape[1], np.empty((len(sets), len(tables.lost)))
    direct = backbone_of(np.empty((0, 2), np.int64), count).hop
    for scenario in range(len(tables.lost)):
        received = _received(tables.inflow[scenario])
        for index in range(len(sets)):
            distance = distances(tables.link[scenario], sets[index], direct)
            for via in range(count if tree else 0):
                for first in range(count):
                    for last in range(count):
                        distance[first, last] = min(
                            distance[first, last], distance[first, via] + distance[via, last]
                        )
            floors[index, scenario] = _floor(tables, scenario, sets[index], distance, levels, received)
    return floors


@kernel
def tree_lower_bounds(tables: Tables, hubs: Ints, sequences: Ints, levels: int) -> Floats:
    """[tree, scenario], for the trees with these Prüfer sequences."""
    floors = np.empty((len(sequences), len(tables.lost)))
    for scenario in range(len(tables.lost)):
        received = _received(tables.inflow[scenario])
        for index in range(len(sequences)):
            distance = distances(
                tables.link[scenario], hubs, backbone_of(tree_of(sequences[index]), len(hubs)).hop
            )
            floors[index, scenario] = _floor(tables, scenario, hubs, distance, levels, received)
    return floors


@kernel
def _received(inflow: Floats) -> Floats:
    total = np.zeros(len(inflow))
    for site in range(len(inflow)):
        for origin in range(len(inflow)):
            total[site] += inflow[site, origin]
    return total


@kernel
def _floor(
    tables: Tables, scenario: int, hubs: Ints, distance: Floats, levels: int, received: Floats
) -> float:
    access, lost, count = tables.access[scenario], tables.lost[scenario], len(hubs)
    ranking, cost, failure = empty_ranking(count, levels), np.empty(count), np.empty(count)
    own_place, total = np.full(len(lost), -1), 0.0
    for place in range(count):
        failure[place], own_place[hubs[place]] = tables.failure[scenario, hubs[place]], place
        total += tables.fixed[scenario, hubs[place]]

    def least(site: int, cut_off: float) -> float:
        place = own_place[site]
        if place < 0:
            return rank_hubs(cost, failure, cut_off, ranking)
        return (1 - failure[place]) * cost[place] + failure[place] * cut_off

    # What each origin pays its destinations, by the place that it is on. The last is being cut off.
    paid = np.zeros((count + 1, len(lost)))
    for site in range(len(lost)):
        for first in range(count + 1 if received[site] else 0):
            share = HANDED / received[site]
            for place in range(count):
                cost[place] = share * access[hubs[place], site] + (
                    distance[first, place] if first < count else 0.0
                )
            add_scaled(paid[first], least(site, share * lost[site]), tables.inflow[scenario, site])
    for site in range(len(lost)):
        kept = 1 - HANDED if received[site] else 1.0
        for place in range(count):
            cost[place] = kept * access[hubs[place], site] + paid[place, site]
        total += least(site, kept * lost[site] + paid[count, site])
    return total
