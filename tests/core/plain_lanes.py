"""Least-cost routing the slow way: one linear programme over every simple path, with names for resources."""

import math
from collections import Counter

from scipy.optimize import linprog

from simhub import Design, Network
from simhub.core.design.lanes import Lane, Lanes
from simhub.core.instance import HubValues, Instance, Tariff


def random_lanes(random, size=6, limited=True):
    """Three lines, of which one need not close into a ring, and some lanes alone. Some need the passage "P"."""
    sites = [f"s{number}" for number in range(size)]
    flow = random.uniform(1, 10, (size, size)) * (random.random((size, size)) < 0.5)
    flow[0, 1] = 5
    network = Network(
        flow, random.uniform(1, 5, (size, size)), sites, penalty=random.uniform(8, 60, (size, size))
    )

    def capacity():
        return float(random.uniform(3, 30)) if limited and random.random() < 0.8 else math.inf

    rows = []
    for line, calls, legs in (("ring", 4, 4), ("shuttle", 2, 2), ("open", 4, 3), ("", 4, 2)):
        ports = random.choice(sites, calls, replace=False).tolist()
        for leg in range(legs):
            via = "P" if random.random() < 0.3 else ""
            detour = float(random.uniform(5, 9)) if via and random.random() < 0.6 else None
            cost = float(random.uniform(0, 5)) if random.random() < 0.8 else None
            narrow = capacity() if detour and random.random() < 0.5 else None
            rows.append(
                Lane(ports[leg], ports[(leg + 1) % calls], capacity(), cost, line, via, detour, narrow)
            )
    hub = HubValues.of(
        size, handling_cost=random.uniform(0, 3, size), capacity=[3 * capacity() for _ in sites]
    )
    hubs = random.choice(sites, size - 2, replace=False).tolist()
    return Instance(network, Tariff(penalty_by_pair=1), hub), Design(hubs, lanes=Lanes(tuple(rows)))


def simple_paths(instance, design):
    """By pair, each path's unit cost and resources: sites, ("lane", number) and ("detour", number)."""
    network, rows = instance.network, design.lanes.rows

    def stays_aboard(one, other):
        line = [number for number, row in enumerate(rows) if row.line and row.line == rows[one].line]
        return bool(line) and other == line[(line.index(one) + 1) % len(line)]

    def extend(origin, at, last, cost, used):
        for number, row in enumerate(rows):
            if row.origin != at or ("lane", number) in used or ("detour", number) in used:
                continue
            changes = last is not None and not stays_aboard(last, number)
            if changes and (at not in design.hubs or at in used):
                continue
            handling = instance.hub.handling_cost[network.position(at)] * changes
            own = network.cost[network.position(at), network.position(row.destination)]
            for kind, price in (("lane", own if row.cost is None else row.cost), ("detour", row.detour_cost)):
                if price is not None:
                    further = (*used, *[at] * changes, (kind, number))
                    if row.destination not in further:
                        paths[origin, row.destination].append(
                            (cost + handling + price, (*further, row.destination))
                        )
                    extend(origin, row.destination, number, cost + handling + price, further)

    paths = {
        (one, other): [(0.0, (one,))] * (one == other) for one in network.sites for other in network.sites
    }
    for site in network.sites:
        extend(site, site, None, 0.0, (site,))
    return paths


def least_cost(paths, offered, penalty, room, usual=(), diversion=0.0):
    """`usual` has, by pair and resources, what a path may carry without paying for a diversion."""
    columns = []
    for pair, own in paths.items():
        for cost, used in own if offered.get(pair, 0) > 1e-9 else ():
            columns.append((pair, cost + diversion, used, None))
            if (pair, used) in usual:
                columns.append((pair, cost, used, usual[pair, used]))
    lost = sum(amount * penalty[pair] for pair, amount in offered.items())
    if not columns:
        return lost
    limits = {key: max(most, 0.0) for key, most in (room | offered).items() if most < math.inf}
    matrix = [[key == pair or key in used for pair, _, used, _ in columns] for key in limits]
    net = [cost - penalty[pair] for pair, cost, _, _ in columns]
    return lost + linprog(net, matrix, list(limits.values()), bounds=[(0, most) for *_, most in columns]).fun


def state_cost(paths, regular, offered, penalty, capacity, diversion):
    """`regular` has each path's flow, by its pair and resources. Those that use nothing hit stay as they are."""
    load, left, room, kept = Counter(), dict(offered), dict(capacity), 0.0
    for (_, used), flow in regular.items():
        load.update(dict.fromkeys(used, flow))
    usual = {}
    for (pair, used), flow in regular.items():
        if any(capacity.get(one, math.inf) < load[one] * (1 - 1e-9) for one in used):
            usual[pair, used] = flow
            continue
        kept += flow * next(cost for cost, own in paths[pair] if own == used)
        left[pair] -= flow
        room |= {one: room[one] - flow for one in used if one in room}
    return kept + least_cost(paths, left, penalty, room, usual, diversion)
