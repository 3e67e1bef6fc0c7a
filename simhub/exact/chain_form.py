"""The closed form straight from a design's chains, for a search that prices many designs in one world.

Laying out a router takes far longer than the closed form itself, so this needs none.
"""

from dataclasses import fields, replace
from itertools import chain

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.core.design.design import Design
from simhub.core.world.world import Response, World
from simhub.disrupt.hazards import drawn_history, hazards_of
from simhub.disrupt.states.regimes import regimes_of

# The fields of a world that the regimes account for, or that no mean depends on. Any other must have its default.
_COVERED = (
    *("instance", "horizon", "seed", "outages", "shocks", "link", "spells", "response"),
    *("warmup", "snapshot", "units", "site", "start", "history"),
)


class ChainForm:
    """Exact means of designs with single allocation on a complete backbone, where no capacity can bind."""

    def __init__(self, world: World) -> None:
        self._world, self._regimes = world, regimes_of(world) if _suits(world) else None
        network = world.instance.network
        self._roomy = world.instance.hub.capacity >= network.total_flow
        self._cost_to = np.ascontiguousarray(network.cost.T)

    def expected(self, design: Design) -> dict[str, float] | None:
        """As `expectation` gives them. None for a design or a world that this does not cover."""
        instance, regimes = self._world.instance, self._regimes
        plain = design.kind == "hubs" and design.allocation == "single" and design.links is None
        if regimes is None or regimes.blended or not plain or (found := self._places(design)) is None:
            return None
        hubs, chains = found
        if not self._roomy[hubs].all():
            return None
        network, tariff = instance.network, instance.tariff
        down = regimes.at(hubs, np.array([hub in design.fortified for hub in design.hubs]))
        closed = regimes.spoke_down.copy()
        closed[:, hubs] = 0.0  # a hub's own closing is in its chain
        between = tariff.transfer * network.cost[hubs[:, None], hubs]
        np.fill_diagonal(between, 0.0)
        unserved, rerouted, transport, rerouting, penalty = _means(
            network.flow,
            instance.penalty,
            tariff.collection * self._cost_to[hubs],
            between,
            tariff.distribution * network.cost[hubs],
            chains,
            regimes.weight,
            np.ascontiguousarray(down),
            closed,
        )
        repair = float(regimes.weight @ down @ instance.hub.repair_cost[hubs])
        fixed = instance.fixed_cost(design)
        return {
            "offered_flow": self._world.offered_flow,
            "unserved_flow": unserved,
            "rerouted_flow": rerouted,
            "transport_cost": transport,
            "rerouting_cost": rerouting,
            "penalty_cost": penalty,
            "repair_cost": repair,
            "fixed_cost": fixed,
            "total_cost": fixed + transport + penalty + repair,
        }

    def _places(self, design: Design) -> tuple[Ints, Ints] | None:
        """The hubs' positions, and [level, site] the places among them, or -1. None if a name is at fault."""
        network, place = self._world.instance.network, {hub: at for at, hub in enumerate(design.hubs)}
        try:
            own = [design.chains[site] for site in network.sites]
            listed = [place[hub] for hub in chain.from_iterable(own)]
        except KeyError:
            return None
        if len(own) < len(design.chains) or design.scenario_chains:
            return None
        lengths = np.fromiter(map(len, own), np.int64, len(own))
        chains = np.full((lengths.max(), len(own)), -1)
        chains.T[np.arange(len(chains)) < lengths[:, None]] = listed
        return network.positions(design.hubs), chains


def _suits(world: World) -> bool:
    others = (field for field in fields(World) if field.name not in _COVERED)
    return (
        all(getattr(world, field.name) == field.default for field in others)
        and replace(world.response, overflow="shed", replan=False) == Response()
        and not (world.link.failure_probability or drawn_history(world))
        and not any(hazard.limit for hazard in hazards_of(world))
    )


@vector_kernel
def _means(
    flow: Floats,
    penalty: Floats,
    collect: Floats,
    between: Floats,
    deliver: Floats,
    chains: Ints,
    weight: Floats,
    down: Floats,
    closed: Floats,
) -> tuple[float, float, float, float, float]:
    """Knowing which level an origin is at settles the hubs up to it, and leaves the others independent.

    `collect` and `deliver` are [place, site]. A place of -1 reads the extra last entry: a hub that is always down.
    """
    (levels, sites), hubs = chains.shape, len(between)
    onward = np.zeros((hubs, levels, sites))  # from a hub to a site, by way of that level of its chain
    for hub in range(hubs):
        for level in range(levels):
            for site in range(sites):
                last = chains[level, site]
                if last >= 0:
                    onward[hub, level, site] = between[hub, last] + deliver[last, site]
    known, reach, failed = np.ones(hubs + 1), np.empty(sites), np.empty(sites)
    unserved = rerouted = transport = rerouting = lost_cost = 0.0
    for regime in range(len(weight)):
        for origin in range(sites):
            for hub in range(hubs):
                known[hub] = down[regime, hub]
            left, primary = weight[regime] * (1 - closed[regime, origin]), chains[0, origin]
            for ours in range(levels):
                first = chains[ours, origin]
                if first < 0 or left == 0:
                    break
                here, left = left * (1 - known[first]), left * known[first]
                known[first] = 0.0
                access, detour = collect[first, origin], collect[first, origin] - collect[primary, origin]
                for site in range(sites):
                    reach[site] = here * (1 - closed[regime, site])
                reach[origin] = here
                for theirs in range(levels):
                    for site in range(sites):
                        failed[site] = known[chains[theirs, site]]
                    served = carried = extra = 0.0
                    for site in range(sites):
                        amount = reach[site] * (1 - failed[site]) * flow[origin, site]
                        reach[site] *= failed[site]
                        served += amount
                        carried += amount * onward[first, theirs, site]
                        extra += amount * (onward[first, theirs, site] - onward[primary, 0, site])
                    transport += carried + served * access
                    if ours or theirs:
                        rerouted += served
                        rerouting += extra + served * detour
                for site in range(sites):
                    stranded = reach[site] + here * closed[regime, site] * (site != origin)
                    unserved += stranded * flow[origin, site]
                    lost_cost += stranded * penalty[origin, site]
                known[first] = 1.0
            cut_off = left + weight[regime] * closed[regime, origin]
            for site in range(sites):
                unserved += cut_off * flow[origin, site]
                lost_cost += cut_off * penalty[origin, site]
    return unserved, rerouted, transport, rerouting, lost_cost
