"""What goes where in one state: an amount on each of some paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.instance import Instance

NOTHING = -1  # pads a row of resources
# A linear programme's amounts are right to about this share, so a load this near a capacity fills it.
SLACK = 1e-9


class Demand(NamedTuple):
    """The pairs of sites that have flow, in the order of their origins."""

    origin: Ints  # [pair]: a site's position
    destination: Ints
    flow: Floats
    penalty: Floats  # for a unit

    def numbers(self, origin: Ints, destination: Ints) -> Ints:
        """Of the pairs with these ends."""
        size = max(self.destination.max(initial=0), destination.max(initial=0)) + 1
        return np.searchsorted(self.origin * size + self.destination, origin * size + destination)


def demand_of(instance: Instance, to_facilities: bool = False) -> Demand:
    """Where flow goes only as far as a facility, all that a site sends is one pair, from the site to itself."""
    flow, penalty = instance.network.flow, instance.penalty
    if to_facilities:
        flow, penalty = np.diag(flow.sum(axis=1)), np.diag(penalty.sum(axis=1))
    origin, destination = ends = np.nonzero(flow)
    return Demand(origin, destination, flow[ends], penalty[ends] / flow[ends])


class Columns(NamedTuple):
    """Paths, as the columns of a linear programme. The first resources are the sites' loads, by position."""

    pair: Ints  # [path]
    unit_cost: Floats
    resources: Ints  # [path, step]: those that it uses, in order, and then NOTHING

    def where(self, chosen: Flags | Ints) -> "Columns":
        return Columns(self.pair[chosen], self.unit_cost[chosen], self.resources[chosen])

    def total(self, values: Floats) -> Floats:
        """[path]: the sum of these values of its resources."""
        return np.append(values, 0.0)[self.resources].sum(axis=1)

    def loads(self, flow: Floats, resources: int) -> Floats:
        used = self.resources != NOTHING
        return np.bincount(self.resources[used], np.repeat(flow, used.sum(axis=1)), resources).astype(float)

    def keys(self) -> Ints:
        """[path]: a number that is the same for the same path of the same pair."""
        mixed = (self.resources + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
        by_step = np.cumprod(np.full(mixed.shape[1], 0xBF58476D1CE4E5B9, np.uint64))
        return (mixed @ by_step + self.pair.astype(np.uint64) * np.uint64(0x94D049BB133111EB)).view(np.int64)


def stacked(parts: Sequence[Columns]) -> Columns:
    resources = np.full(
        (sum(len(part.pair) for part in parts), max(part.resources.shape[1] for part in parts)),
        NOTHING,
        np.int32,
    )
    start = 0
    for part in parts:
        resources[start : (start := start + len(part.pair)), : part.resources.shape[1]] = part.resources
    pair = np.concatenate([part.pair for part in parts])
    return Columns(pair, np.concatenate([part.unit_cost for part in parts]), resources)


def packed(resources: Ints) -> Ints:
    """With each row's padding moved to its end."""
    order = np.argsort(resources == NOTHING, axis=1, kind="stable")
    width = (resources != NOTHING).sum(axis=1).max(initial=1)
    return np.take_along_axis(resources, order[:, :width], axis=1).astype(np.int32)


class FlowPlan(NamedTuple):
    """One state's flow. A path's unit cost includes what its diverted flow pays."""

    paths: Columns
    flow: Floats  # [path]: what it carries
    rerouted: Floats  # the part of that beyond the regular plan's
    unserved: Floats  # [pair]
    usual_cost: Floats  # [pair]: of a unit in the regular plan, or NaN where that carries none
    capacity: Floats  # [resource], in this state

    @property
    def extra_unit_cost(self) -> Floats:
        """[path]: above its pair's usual cost. A pair that has none has no extra."""
        return np.nan_to_num(self.paths.unit_cost - self.usual_cost[self.paths.pair])

    @property
    def loads(self) -> Floats:
        return self.paths.loads(self.flow, len(self.capacity))

    @property
    def by_pair(self) -> Floats:
        """[pair, 3]: its rerouted flow, transport cost and rerouting cost. One that has not moved adds no rounding."""
        pair, count = self.paths.pair, len(self.unserved)
        transport = np.bincount(pair, self.flow * self.paths.unit_cost, count)
        extra = np.bincount(pair, self.flow * self.extra_unit_cost, count)
        extra = np.where(abs(extra) > SLACK * transport, extra, 0.0)
        return np.column_stack([np.bincount(pair, self.rerouted, count), transport, extra])


def left_over(offered: Floats, paths: Columns, flow: Floats) -> Floats:
    """[pair]: what these flows leave unserved."""
    left = offered - np.bincount(paths.pair, flow, len(offered))
    return np.where(left > SLACK * offered, left, 0.0)


def mean_unit_costs(pair: Ints, flow: Floats, unit_cost: Floats, pairs: int) -> Floats:
    """[pair], from its paths. NaN where they carry nothing."""
    served, cost = (np.bincount(pair, values, pairs) for values in (flow, flow * unit_cost))
    return np.divide(cost, served, out=np.full(pairs, np.nan), where=served > 0)
