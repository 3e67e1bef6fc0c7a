"""A world as a mixture of regimes, in each of which sites go down independently of one another."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Flags, Floats, Ints
from simhub.core.instance import Instance
from simhub.core.world import Outage, World

MOST_REGIMES = 8


class Regimes(NamedTuple):
    """A regime is a combination of shocks that are active and scripted outages that are under way."""

    weight: Floats  # [regime]
    hub_down: Floats  # [regime, site]: the probability of being down, for a hub that is not fortified
    fortified_down: Floats
    spoke_down: Floats
    exact: bool = True  # False where there were too many, and the rarest were blended into one

    def at(self, hubs: Ints, fortified: Flags) -> Floats:
        """[regime, ..., place]: these hubs' probabilities of being down."""
        return np.where(fortified, self.fortified_down[:, hubs], self.hub_down[:, hubs])


def failures_alone(instance: Instance) -> Regimes:
    never = np.zeros((1, len(instance.network)))
    return Regimes(np.ones(1), instance.hub.failure_probability[None], never, never)


def regimes_of(world: World) -> Regimes:
    network, failure = world.instance.network, world.instance.hub.failure_probability
    shares = outage_shares(world, [outage for outage in world.outages if outage.capacity is None])
    # [regime, the cause: any or scripted outages alone, site]: the probability of being up
    weight, up, exact = np.array(list(shares.values())), np.ones((len(shares), 2, len(network))), True
    for index, outages in enumerate(shares):
        up[index][:, network.positions(outage.site for outage in outages)] = 0.0
    for shock in [None, *(shock for shock in world.shocks if shock.capacity_left == 0)]:
        if shock is not None and shock.probability * shock.hit_probability > 0:
            struck = up.copy()
            struck[:, 0, network.positions(shock.sites)] *= 1 - shock.hit_probability
            weight = np.concatenate([weight * (1 - shock.probability), weight * shock.probability])
            weight, up = weight[weight > 0], np.concatenate([up, struck])[weight > 0]
        if len(weight) > MOST_REGIMES:
            kept, rest = np.split(np.argsort(-weight, kind="stable"), [MOST_REGIMES - 1])
            up = np.concatenate([up[kept], [np.average(up[rest], axis=0, weights=weight[rest])]])
            weight, exact = np.append(weight[kept], weight[rest].sum()), False
    spoke_down, fortified_down = np.clip(1 - up[:, 0], 0, 1), np.clip(1 - up[:, 1], 0, 1)
    return Regimes(weight, spoke_down + (1 - spoke_down) * failure, fortified_down, spoke_down, exact)


def outage_shares(world: World, outages: list[Outage]) -> dict[tuple[Outage, ...], float]:
    """For each combination of these outages, the share of the horizon in which just those are under way."""
    changes = {time for outage in outages for time in (outage.start, outage.start + outage.duration)}
    times = sorted({0.0, world.horizon, *(time for time in changes if time < world.horizon)})
    lengths: dict[tuple[Outage, ...], float] = defaultdict(float)
    for start, end in pairwise(times):
        active = tuple(outage for outage in outages if outage.start <= start < outage.start + outage.duration)
        lengths[active] += end - start
    return {active: length / world.horizon for active, length in lengths.items()}
