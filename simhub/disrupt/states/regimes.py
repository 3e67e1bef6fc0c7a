"""A world as a mixture of regimes, in each of which sites go down independently of one another."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.instance import Instance
from simhub.core.network import Network
from simhub.core.world.world import World
from simhub.disrupt.hazards import Hazard, hazards_of
from simhub.disrupt.processes import Process
from simhub.disrupt.seasons import BINS, pieces

# The closed form goes through every pair of sites in every regime, so a large network gets fewer regimes.
MOST_PAIR_STEPS = 4_000_000
# A search for chains takes no more regimes than the first. The last is spent only where that lists them all.
FEW_REGIMES, MANY_REGIMES, MOST_REGIMES = 8, 128, 1024


class Regimes(NamedTuple):
    """A regime is a combination of shocks and events that are active, and scripted outages that are under way."""

    weight: Floats  # [regime]
    hub_down: Floats  # [regime, site]: the probability of being down, for a hub that is not fortified
    fortified_down: Floats
    spoke_down: Floats
    # Where there were too many: the share of time in which sites that go down together are taken as independent.
    blended: float = 0.0

    def at(self, hubs: Ints, fortified: Flags) -> Floats:
        """[regime, ..., place]: these hubs' probabilities of being down."""
        return np.where(fortified, self.fortified_down[:, hubs], self.hub_down[:, hubs])

    def merged(self, sites: Ints, most: int = FEW_REGIMES) -> "Regimes":
        """At most so many regimes. Those that strike the same of these sites become one, and so do the rarest."""
        struck = self.hub_down[:, sites] > self.hub_down[:, sites].min(axis=0) + 0.1
        rows = np.ascontiguousarray(np.packbits(struck, axis=1))
        kind = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], return_inverse=True)[1]
        rank = np.argsort(np.argsort(-np.bincount(kind, self.weight), kind="stable"))
        group = np.minimum(rank[kind], most - 1)
        share = (group == np.arange(group.max() + 1)[:, None]) * self.weight
        weight = share.sum(axis=1)
        hub, fortified, spoke = (np.minimum(share @ down / weight[:, None], 1.0) for down in self[1:4])
        return Regimes(weight, hub, fortified, spoke, 1.0)


def failures_alone(instance: Instance) -> Regimes:
    never = np.zeros((1, len(instance.network)))
    return Regimes(np.ones(1), instance.hub.failure_probability[None], never, never)


def regimes_of(world: World) -> Regimes:
    """However few regimes are kept, each site's own chance of being down is exact.

    Under a profile, a hazard that has a season counts by the share of the flow that it meets, and not of the time.
    """
    network = world.instance.network
    closing = [hazard for hazard in hazards_of(world) if hazard.limit is None and hazard.chance > 0]
    random = _by_flow(world, [hazard for hazard in closing if hazard.start is None])
    common = sorted(filter(_is_common, random), key=lambda one: -one.probability * len(one.sites))
    weight, working = _scripted(world, closing)
    most = int(np.clip(MOST_PAIR_STEPS // len(network) ** 2, FEW_REGIMES, MOST_REGIMES))
    most = most if len(weight) << len(common) <= most else min(most, MANY_REGIMES)
    blended = 0.0
    if len(weight) > (roots := most // 2 if common else most):
        kept, rest = np.split(np.argsort(-weight, kind="stable"), [roots - 1])
        working = np.concatenate([working[kept], [np.average(working[rest], axis=0, weights=weight[rest])]])
        weight = np.append(weight[kept], blended := weight[rest].sum())
    leaves = _split(weight, [hazard.probability for hazard in common], most)
    # [cause, ...]: what the causes from this one on leave working, with the hazards that strike a single site.
    depth = max(leaf.decided for leaf in leaves)
    undecided = np.ones((depth + 1, 3, len(network)))
    for hazard in (*common[depth:], *(hazard for hazard in random if not _is_common(hazard))):
        _strike(undecided[depth], network, hazard, hazard.probability)
    for index in reversed(range(depth)):
        undecided[index] = undecided[index + 1]
        _strike(undecided[index], network, common[index], common[index].probability)
    working = working[[leaf.root for leaf in leaves]] * undecided[[leaf.decided for leaf in leaves]]
    for row, leaf in zip(working, leaves, strict=True):
        for index in leaf.active:
            _strike(row, network, common[index], 1.0)
    quiet = np.append(np.cumprod([1 - hazard.probability for hazard in common[::-1]])[::-1], 1.0)
    blended += sum(leaf.weight * (1 - quiet[leaf.decided]) for leaf in leaves)
    hub_down, fortified_down, spoke_down = np.clip(1 - working, 0, 1).transpose(1, 0, 2).copy()
    weight = np.array([leaf.weight for leaf in leaves])
    return Regimes(weight, hub_down, fortified_down, spoke_down, min(float(blended), 1.0))


def _by_flow(world: World, hazards: list[Hazard]) -> list[Hazard]:
    if world.profile is None or world.history is None:
        return hazards
    times, factors = world.profile.between(0.0, world.horizon)
    lengths, step, bins = pieces(times, world.horizon, world.history.year)
    time, flow = (np.bincount(bins, lengths * weight, BINS) for weight in (1.0, factors[step]))
    flow *= time.sum() / (flow.sum() or 1.0)

    def weighed(hazard: Hazard) -> Hazard:
        met = float(np.dot(hazard.season, flow) / (np.dot(hazard.season, time) or 1.0))
        return replace(hazard, probability=min(hazard.probability * met, max(hazard.probability, 0.99)))

    return [weighed(hazard) if hazard.season else hazard for hazard in hazards]


def scripted_spans(
    world: World, hazards: Sequence[Hazard | Process], breaks: Sequence[float] = ()
) -> Iterator[tuple[float, float, tuple[int, ...]]]:
    """Each stretch of the horizon between scripted changes and `breaks`, with the numbers of the hazards then on."""
    changes: dict[float, list[int]] = defaultdict(list, {time: [] for time in (0.0, world.horizon, *breaks)})
    for index, hazard in enumerate(hazards):
        if hazard.start is not None:
            for time in (hazard.start, hazard.start + hazard.on_time):
                changes[min(max(time, 0.0), world.horizon)].append(index)
    active: set[int] = set()
    for begin, end in pairwise(sorted(changes)):
        for index in changes[begin]:
            active ^= {index}
        yield begin, end, tuple(sorted(active))


class _Leaf(NamedTuple):
    """A regime in the making, in which only some causes are decided."""

    weight: float
    root: int  # the combination of scripted outages
    active: tuple[int, ...]  # the causes that are on, among the first `decided`
    decided: int


def _is_common(hazard: Hazard) -> bool:
    return len(hazard.sites) > 1 and hazard.probability < 1


def _split(roots: Floats, probability: list[float], most: int) -> list[_Leaf]:
    """Decide one cause at a time, always where its being on is likeliest, until there are `most` regimes."""

    def entry(leaf: _Leaf) -> tuple[float, _Leaf]:
        return (-leaf.weight * probability[leaf.decided] if leaf.decided < len(probability) else 1.0), leaf

    heap = sorted(entry(_Leaf(float(weight), root, (), 0)) for root, weight in enumerate(roots))
    while len(heap) < most and heap[0][0] <= 0:
        weight, root, active, cause = heapq.heappop(heap)[1]
        heapq.heappush(heap, entry(_Leaf(weight * (1 - probability[cause]), root, active, cause + 1)))
        heapq.heappush(heap, entry(_Leaf(weight * probability[cause], root, (*active, cause), cause + 1)))
    return sorted((leaf for _, leaf in heap if leaf.weight > 0), reverse=True)


def _scripted(world: World, hazards: list[Hazard]) -> tuple[Floats, Floats]:
    """The share of each combination of scripted outages, and [combination, kind, site] what it leaves working."""
    network, first = world.instance.network, dict[object, int]()
    # Two outages of one site have one effect.
    alike = [
        first.setdefault((hazard.sites, hazard.chance, *_kinds_struck(hazard)), index)
        for index, hazard in enumerate(hazards)
    ]
    shares: dict[frozenset[int], float] = defaultdict(float)
    for begin, end, active in scripted_spans(world, hazards):
        shares[frozenset(alike[index] for index in active)] += (end - begin) / world.horizon
    working = np.ones((len(shares), 3, len(network)))
    for index in set().union(*shares):
        alone = np.ones(working.shape[1:])
        _strike(alone, network, hazards[index], 1.0)
        working[[index in combination for combination in shares]] *= alone
    return np.array(list(shares.values())), working


def _kinds_struck(hazard: Hazard) -> list[int]:
    """Which of a hub, a fortified hub and a spoke it can strike."""
    return [kind for kind, can in enumerate((True, not hazard.spares_fortified, hazard.closes_spokes)) if can]


def _strike(working: Floats, network: Network, hazard: Hazard, probability: float) -> None:
    """`working` is [kind, site]: the probability of not being down."""
    kinds, sites = np.array(_kinds_struck(hazard))[:, None], network.positions(hazard.sites)
    working[kinds, sites] *= 1 - probability * hazard.chance
