"""The slow twin: it steps through time, with a queue of dated parcels for every pair of sites.

It shares no code with the simulator but the draw of what strikes. Its error is in proportion to its step.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from simhub.simulate.timeline import causes_of
from tests.core.plain_routing import hub_paths, loaded_hubs, routes


def fair_shares(demand, uses, room):
    """Progressive filling. `uses` is [pair, hub], and `room` is used up."""
    share, rising = np.zeros(len(demand)), demand > 0
    while rising.any():
        pressure = (demand * rising) @ uses
        rise = min(1 - share[rising][0], *(room[pressure > 0] / pressure[pressure > 0]), 1)
        share[rising] += rise
        room -= rise * pressure
        room[room < 1e-9] = 0
        rising &= (share < 1 - 1e-12) & ~uses[:, room == 0].any(axis=1)
    return share


class State:
    """Who can be carried where, with these sites and links down."""

    def __init__(self, world, design, down, down_links, capacity):
        self.instance, self.capacity = world.instance, capacity
        self.routes = routes(world.instance, design, down, down_links)
        self.paths = hub_paths(world.instance, design, down, down_links)
        network, self.overflow = world.instance.network, world.response.overflow == "backup" and design.chains
        working = [[hub for hub in design.chains.get(site, ()) if hub not in down] for site in network.sites]
        self.chains = [list(network.positions(chain)) for chain in working]

    def carry(self, wanted, room):
        """Yields (pair, rate, unit cost, path) for what finds room of the rates `wanted`."""
        left = {pair: rate for pair, rate in wanted.items() if pair in self.routes and rate > 0}
        ways = {pair: self.routes[pair] for pair in left}
        while ways:
            uses = np.zeros((len(ways), len(room)), bool)
            for row, (_, path) in enumerate(ways.values()):
                uses[row, list(loaded_hubs(path, self.instance.load))] = True
            shares = fair_shares(np.array([left[pair] for pair in ways]), uses, room)
            for (pair, way), share in zip(ways.items(), shares, strict=True):
                yield pair, share * left[pair], *way
                left[pair] *= 1 - share
            onward = {pair: self._onward(pair, ways[pair][1], room) for pair in ways if left[pair] > 1e-9}
            ways = {pair: way for pair, way in onward.items() if way}

    def _onward(self, pair, path, room):
        if not self.overflow:
            return None
        ends = []
        for site, hub in zip(pair, (path[0], path[-1]), strict=True):
            rest = self.chains[site][self.chains[site].index(hub) + 1 :]
            ends.append(rest[0] if rest and room[hub] == 0 else hub)
        if ends == [path[0], path[-1]] or tuple(ends) not in self.paths:
            return None
        path, tariff, cost = self.paths[tuple(ends)], self.instance.tariff, self.instance.network.cost
        between = sum(cost[step] for step in pairwise(path))
        legs = tariff.collection * cost[pair[0], ends[0]] + tariff.distribution * cost[ends[1], pair[1]]
        return legs + tariff.transfer * between, path


def states(simulator, replication):
    """(time, state) at each change. Time 0 is the warm-up's end."""
    world, router = simulator.world, simulator.router
    changes, element = (
        simulator.source.transitions(np.array([replication])),
        causes_of(simulator.processes).element,
    )
    sites, value = np.array(world.instance.network.sites), np.full(len(element), np.inf)
    links = router.links if world.link.failure_probability else []
    for time in np.unique(np.append(np.maximum(changes.time, 0), 0)):
        for row in np.flatnonzero(np.maximum(changes.time, 0) == time):
            value[changes.cause[row]] = changes.value[row]
        least = np.full(router.elements, np.inf)
        np.minimum.at(least, element, value)
        capacity = np.full(len(sites), np.inf)
        capacity[router.hub_sites] = np.clip(least[: len(router.hubs)], 0, router.capacity)
        broken = [link for link in links if least[router.link_element(link)] < 0]
        down = set(sites[least[router.group_of] < 0])
        yield time - world.warmup, State(world, router.design, down, broken, capacity)


def stepped(simulator, replication, step):
    """A replication's metrics, and what each pair lost."""
    world, rule, profile = simulator.world, simulator.world.backlog, simulator.world.profile
    flow, timeline = world.instance.network.flow, list(states(simulator, replication))
    regular = routes(world.instance, simulator.router.design)
    queues = {tuple(pair): deque() for pair in np.argwhere(flow > 0).tolist()}
    sums = dict.fromkeys(("offered_flow", "rerouted_flow", "transport_cost", "rerouting_cost"), 0.0)
    sums |= {"backlog": 0.0, "late_flow": 0.0}
    lost, peak, waiting, grants = np.zeros_like(flow), 0.0, 0.0, {}
    grid = np.arange(-world.warmup, world.horizon, step).round(9)
    times = np.unique([*grid, *(time for time, _ in timeline), 0, world.horizon])
    for begin, end in pairwise(times[times <= world.horizon]):
        now, span, counts = (begin + end) / 2, end - begin, begin >= 0
        state = [state for time, state in timeline if time <= begin][-1]
        factor = profile.factors[int(now // profile.step) % len(profile.factors)] if profile else 1.0
        queued = tuple(pair for pair, queue in queues.items() if queue)
        if (key := (state, factor, queued)) not in grants:
            room = state.capacity.copy()
            grants[key] = list(state.carry({pair: factor * flow[pair] for pair in queues}, room))
            grants[key] += state.carry({pair: rule.catch_up * flow[pair] for pair in queued}, room)
        for pair, queue in queues.items():
            queue.append([now, factor * flow[pair] * span])
        sums["offered_flow"] += counts * factor * flow.sum() * span
        for pair, rate, unit, path in grants[key]:
            allowed, queue = rate * span, queues[pair]
            usual_unit, usual_path = regular.get(pair, (unit, None))
            while queue and allowed > 0:
                taken = min(allowed, queue[0][1])
                sums["transport_cost"] += counts * taken * unit
                sums["rerouting_cost"] += counts * taken * (unit - usual_unit)
                sums["rerouted_flow"] += counts * taken * (path != usual_path)
                sums["late_flow"] += counts * taken * (now - queue[0][0] > rule.late_after)
                allowed, queue[0][1] = allowed - taken, queue[0][1] - taken
                if queue[0][1] < 1e-12:
                    queue.popleft()
        for pair, queue in queues.items():
            while queue and (end - queue[0][0] > rule.max_wait or queue[0][1] < 1e-12):
                lost[pair] += counts * queue.popleft()[1]
        before, waiting = waiting, sum(parcel[1] for queue in queues.values() for parcel in queue)
        sums["backlog"] += counts * span * (before + waiting) / 2
        peak = max(peak, counts * before, counts * waiting)
    penalty = (lost * np.divide(world.instance.penalty, flow, where=flow > 0, out=np.zeros_like(flow))).sum()
    sums |= {"unserved_flow": lost.sum(), "penalty_cost": penalty}
    means = {name: total / world.horizon for name, total in sums.items()}
    return means | {"peak_backlog": peak}, lost / world.horizon
