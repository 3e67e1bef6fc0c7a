"""Estimates what every change would save, cheaply, so that only the likeliest need pricing in full.

A state here is a set of hubs that are down. Within one, each other site works with some chance, and the sites are
taken to be independent. That is exact for independent failures with no capacities. Shocks, capacities and a backlog
are approximated, and degraded hubs, failing links, crews and delays are left out.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.world.world import World
from simhub.disrupt.hazards import Hazard, hazards_of
from simhub.disrupt.states.regimes import regimes_of
from simhub.jobs.improve.changes import NONE, Chain, Change, Draft

MOST_STATES = 128
# Changes of hubs are first ranked with one hub down at a time. This many are then ranked again with more.
SECOND_LOOK = 30


class _States(NamedTuple):
    """The sets of hubs down that the screen counts, for one draft."""

    down: Flags  # [state, hub], and then a hub that is always down. The first state has all working
    weight: Floats
    working: Floats  # [state, site]: the chance that the site itself is open
    transfer: Floats  # [state, hub, hub]: unit costs
    place: Ints  # [site]: its place among the hubs. NONE has the place after the last


class Screen:
    """`world` has no scenarios or periods. Flow that waits is taken to travel in the end as it would in `start`."""

    def __init__(self, world: World, start: Draft, earlier_hubs: Sequence[Sequence[str]] = ()) -> None:
        self._instance = instance = world.instance
        self._hub_rates, self._base_rate = instance.hub_rates(earlier_hubs)
        network, tariff = instance.network, instance.tariff
        self._collect, self._deliver = tariff.collection * network.cost, tariff.distribution * network.cost.T
        hazards = [hazard for hazard in hazards_of(world) if hazard.limit is None]
        self._regimes = regimes_of(world)
        regular = self._regular_cost(start)
        loss = _cost_of_cutting_off(world, hazards, regular)
        # What it adds to lose a unit that finds no room: on a normal day, and in a passing state.
        self._crowding = [
            max((cost - regular).sum() / (network.total_flow or 1), 0) for cost in (instance.penalty, loss)
        ]
        self._mean_loss = loss.sum() / (network.total_flow or 1)
        self._own_flow, self._own_loss = network.flow.diagonal(), loss.diagonal()
        self._flow, self._loss = (matrix - np.diag(matrix.diagonal()) for matrix in (network.flow, loss))

    def savings(self, draft: Draft, changes: Sequence[Change]) -> Floats:
        most = _most_down(len(draft.hubs) + 1)
        found = np.full(len(changes), np.inf)
        whole = np.array([change.draft is not None for change in changes])
        found[~whole] = self._chain_savings(draft, [change for change in changes if not change.draft], most)
        chosen = np.flatnonzero(whole)
        for down, kept in ((1, SECOND_LOOK), (most, 0)):
            if len(chosen) > kept:
                before = self.cost(draft, down)
                own = np.array(
                    [before - self.cost(changes[at].applied_to(draft), down) for at in chosen.tolist()]
                )
                # What a rougher look has ruled out stays behind.
                found[whole] = np.minimum(found[whole], own.min())
                found[chosen], chosen = own, chosen[np.argsort(-own, kind="stable")[:kept]]
        return found

    def cost(self, draft: Draft, most_down: int) -> float:
        """The mean total cost, less that of cutting off all flow."""
        states, hubs = self._states(draft, most_down), list(draft.hubs)
        at = _attach(states, self._chains(draft))
        share = _shares_at(states, at, len(hubs))
        served, sites = share.sum(axis=2), np.arange(len(self._flow))
        sent = _times(self._flow, share)
        hub_of = np.array([*hubs, 0])[at]
        legs = (sent.sum(axis=2) + self._own_flow) * self._collect[sites, hub_of]
        legs += (served @ self._flow + self._own_flow) * self._deliver[sites, hub_of]
        costs = (served * (legs - served @ self._loss - self._own_loss)).sum(axis=1)
        bundles = share.transpose(0, 2, 1) @ sent
        costs += (bundles * states.transfer).sum(axis=(1, 2))
        costs += states.down[:, :-1] @ self._instance.hub.repair_cost[hubs]
        if np.isfinite(capacity := self._instance.hub.capacity[hubs]).any():
            excess = np.maximum(self._loads(bundles, share) - capacity, 0).sum(axis=1)
            costs += excess * np.where(np.arange(len(costs)), *self._crowding[::-1])
        return float(states.weight @ costs) + self._fixed_cost(draft)

    def _chain_savings(self, draft: Draft, changes: Sequence[Change], most_down: int) -> list[float]:
        if not changes:
            return []
        states = self._states(draft, most_down)
        at = _attach(states, draft.chains)
        table = np.stack([self._placings(draft, states, state, at[state]) for state in range(len(at))])
        table *= states.weight[:, None, None]
        now = np.take_along_axis(table, at[:, :, None], axis=2).sum(axis=(0, 2))

        @cache
        def savings_with(chain: Chain) -> Floats:
            return now - table[np.arange(len(table)), :, _attach(states, np.array([chain]))[:, 0]].sum(axis=0)

        return [savings_with(change.chain)[change.site] for change in changes]

    def _placings(self, draft: Draft, states: _States, state: int, at: Ints) -> Floats:
        """[site, hub or none]: the state's cost, but for a constant per site, were that site alone to move there."""
        hubs, working, transfer = list(draft.hubs), states.working[state], states.transfer[state]
        share = working[:, None] * (at[:, None] == np.arange(len(hubs)))
        sent, received, served = self._flow @ share, self._flow.T @ share, share.sum(axis=1)
        out, into = (flow.sum(axis=1) + self._own_flow for flow in (sent, received))
        costs = out[:, None] * self._collect[:, hubs] + into[:, None] * self._deliver[:, hubs]
        costs += sent @ transfer.T + received @ transfer
        first, last = ((share * unit[:, hubs]).sum(axis=1) for unit in (self._collect, self._deliver))
        far_legs = self._flow @ last + first @ self._flow
        costs += (far_legs - self._loss @ served - served @ self._loss - self._own_loss)[:, None]
        costs = np.column_stack([working[:, None] * costs, np.zeros(len(costs))])
        if np.isfinite(capacity := self._instance.hub.capacity[hubs]).any():
            # What a site at each hub adds to that hub's load, and to the others'.
            own, others = {
                "throughput": ((out + into - self._own_flow)[:, None], sent + received),
                "collected": (out[:, None] + received, received),
                "inbound": (received.sum(axis=1)[:, None] - received, sent),
            }[self._instance.load]
            added = np.zeros((len(costs), len(hubs) + 1, len(hubs)))
            added[:, :-1] = others[:, None]
            added[:, range(len(hubs)), range(len(hubs))] = own
            added *= working[:, None, None]
            loads = self._loads((share.T @ sent)[None], share[None])[0] - added[np.arange(len(at)), at]
            costs += self._crowding[bool(state)] * np.maximum(loads[:, None] + added - capacity, 0).sum(
                axis=2
            )
        return costs

    def _loads(self, bundles: Floats, share: Floats) -> Floats:
        """[state, hub]. A hub that flow only passes on its way to another is not counted."""
        collected = bundles.sum(axis=2) + self._own_flow @ share
        inbound = bundles.sum(axis=1) - bundles.diagonal(axis1=1, axis2=2)
        return {"throughput": collected + inbound, "collected": collected, "inbound": inbound}[
            self._instance.load
        ]

    def _states(self, draft: Draft, most_down: int) -> _States:
        hubs = list(draft.hubs)
        down, counts_up = _sets(len(hubs), min(most_down, len(hubs)))
        regimes = self._regimes
        failing = regimes.at(np.array(hubs), np.array([hub in draft.fortified for hub in hubs]))
        each = np.where(down[:, None, :-1], failing, np.where(counts_up[:, None, None], 1 - failing, 1.0))
        joint = each.prod(axis=2) * regimes.weight
        weight = joint.sum(axis=1)
        working = 1 - joint @ regimes.spoke_down / np.maximum(weight, 1e-300)[:, None]
        working[:, hubs], weight[0] = 1.0, 1 - weight[1:].sum()
        place = np.full(len(self._flow) + 1, len(hubs))
        place[hubs] = range(len(hubs))
        return _States(down, weight, working, self._transfer(draft, down, place), place)

    def _transfer(self, draft: Draft, down: Flags, place: Ints) -> Floats:
        hubs = list(draft.hubs)
        unit = (
            self._instance.tariff.transfer
            * self._instance.network.cost[hubs][:, hubs]
            * (1 - np.eye(len(hubs)))
        )
        if draft.links is None:
            return np.broadcast_to(unit, (len(down), *unit.shape))
        linked = np.eye(len(hubs), dtype=np.bool_)
        for one, other in draft.links:
            linked[place[one], place[other]] = linked[place[other], place[one]] = True
        paths = np.where(linked & ~down[:, :-1, None] & ~down[:, None, :-1], unit, np.inf)
        for via in range(len(hubs)):
            paths = np.minimum(paths, paths[:, :, via, None] + paths[:, None, via])
        return np.where(np.isinf(paths), self._mean_loss, paths)

    def _chains(self, draft: Draft) -> Ints:
        """Under multiple allocation, each site is taken to use the nearest hub that works."""
        if draft.chains.size:
            return draft.chains
        hubs = np.array(draft.hubs)
        chains = hubs[np.argsort(self._collect[:, hubs] + self._deliver[:, hubs], axis=1)]
        chains[hubs], chains[hubs, 0] = NONE, hubs
        return chains

    def _fixed_cost(self, draft: Draft) -> float:
        hub, span = self._instance.hub, self._instance.tariff.amortize_over
        fortifying = hub.fortification[list(draft.fortified)].sum() / span if span else 0.0
        return float(self._hub_rates[list(draft.hubs)].sum() + self._base_rate + fortifying)

    def _regular_cost(self, draft: Draft) -> Floats:
        network, hub = self._instance.network, self._chains(draft)[:, 0]
        sites = np.arange(len(network))
        transfer = self._instance.tariff.transfer * network.cost[hub[:, None], hub] * (hub[:, None] != hub)
        return network.flow * (self._collect[sites, hub][:, None] + transfer + self._deliver[sites, hub])


def _share_of_time(hazard: Hazard, horizon: float) -> float:
    if hazard.start is None:
        return hazard.probability
    return max(min(hazard.start + hazard.on_time, horizon) - max(hazard.start, 0.0), 0.0) / horizon


def _cost_of_cutting_off(world: World, hazards: Sequence[Hazard], regular: Floats) -> Floats:
    """By pair. With a backlog, only what is cut off for `max_wait` is lost, and the rest waits and then travels."""
    instance, backlog = world.instance, world.backlog
    weights = np.array([_share_of_time(one, world.horizon) * one.chance * len(one.sites) for one in hazards])
    if backlog is None or not weights.any():
        return instance.penalty
    lengths = np.minimum([hazard.on_time for hazard in hazards], 1e6 * world.horizon)
    lost = np.exp(-backlog.max_wait / lengths)
    waits = np.minimum(lengths * (1 - lost) * (1 + 1 / max(backlog.catch_up, 1e-3)), backlog.max_wait)
    share, wait = np.average(lost, weights=weights), np.average(waits, weights=weights)
    return share * instance.penalty + (1 - share) * regular + backlog.cost * wait * instance.network.flow


@cache
def _sets(hubs: int, most_down: int) -> tuple[Flags, Flags]:
    """Each set of hubs, and whether the others must then work. The largest sets also stand for any larger."""
    sets = [chosen for size in range(most_down + 1) for chosen in combinations(range(hubs), size)]
    down = np.array([[hub in chosen or hub == hubs for hub in range(hubs + 1)] for chosen in sets])
    return down, np.array([len(chosen) < most_down for chosen in sets])


def _most_down(hubs: int) -> int:
    """At least two, as a second backup is of use only then."""
    counts = np.cumsum([math.comb(hubs, size) for size in range(min(hubs, 7) + 1)])
    return max(int((counts <= MOST_STATES).sum()) - 1, 2)


def _attach(states: _States, chains: Ints) -> Ints:
    """[state, chain]: the place of its first hub that works, or the place after the last."""
    at = np.full((len(states.down), len(chains)), states.down.shape[1] - 1)
    for level in states.place[chains].T[::-1]:
        at = np.where(states.down[:, level], at, level)
    return at


def _shares_at(states: _States, at: Ints, hubs: int) -> Floats:
    """[state, site, hub]: the chance that the site is open and at that hub."""
    return states.working[:, :, None] * (at[:, :, None] == np.arange(hubs))


def _times(matrix: Floats, stack: Floats) -> Floats:
    """`matrix @ stack`, as one product, which is several times faster."""
    states, sites, hubs = stack.shape
    return (
        (matrix @ stack.transpose(1, 0, 2).reshape(sites, -1)).reshape(sites, states, hubs).transpose(1, 0, 2)
    )
