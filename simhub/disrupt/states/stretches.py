"""What is known about the horizon in advance: its scripted outages, and the levels of its profile."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.world.quantities import with_quantities
from simhub.core.world.world import World
from simhub.disrupt.hazards import Hazard
from simhub.disrupt.seasons import BINS, pieces
from simhub.disrupt.states.regimes import scripted_spans

# A profile with more distinct factors than there are levels is cut at these shares of time, finely near its peak.
LEVELS = (0.2, 0.45, 0.7, 0.85, 0.94, 0.98, 1.0)
# Out of its season a hazard keeps this share of its chance, so that no sample of states is left without weight.
LEAST_LIFT = 1e-6


class Stretch(NamedTuple):
    """All the time in which the same scripted hazards are on, and the profile is at one level."""

    share: float
    hazards: tuple[int, ...]
    factor: float  # the profile's mean
    peak_length: float  # how long the profile stays at this level or above
    level: int


def at_mean_flow(world: World) -> World:
    """The same world, with flows that are the mean over its horizon, and a profile whose mean is 1."""
    if world.profile is None or math.isclose(mean := world.profile.mean(world.horizon), 1.0):
        return world
    instance = with_quantities(world.instance, {"flow": world.instance.network.flow * mean})
    factors = tuple(factor / (mean or 1.0) for factor in world.profile.factors)
    backlog = world.backlog and replace(world.backlog, catch_up=world.backlog.catch_up / (mean or 1.0))
    return replace(
        world,
        instance=instance,
        backlog=backlog,
        profile=replace(world.profile, factors=factors) if mean else None,
    )


def has_few_levels(world: World) -> bool:
    return world.profile is None or len(world.profile.shares(world.horizon)[0]) <= len(LEVELS)


def stretches_of(world: World, hazards: Sequence[Hazard]) -> list[Stretch]:
    times, factors = world.profile.between(0.0, world.horizon) if world.profile else (np.zeros(1), np.ones(1))
    levels = _levels(world, factors)
    lengths = [
        _time_at_or_above(np.diff(times, append=world.horizon), levels >= level)
        for level in range(levels.max() + 1)
    ]
    sums: dict[tuple[tuple[int, ...], int], Floats] = defaultdict(lambda: np.zeros(2))
    for begin, end, active in scripted_spans(world, hazards, times.tolist()):
        step = np.searchsorted(times, begin, side="right") - 1
        sums[active, int(levels[step])] += (end - begin) * np.array([1.0, factors[step]])
    return [
        Stretch(time / world.horizon, active, volume / time, lengths[level], level)
        for (active, level), (time, volume) in sums.items()
    ]


def odds_by_level(world: World, hazards: Sequence[Hazard]) -> Floats | None:
    """[hazard, level]: its odds of being on at that level of the profile, over its usual odds. None if all are 1."""
    if world.profile is None or world.history is None or not any(hazard.season for hazard in hazards):
        return None
    times, factors = world.profile.between(0.0, world.horizon)
    levels = _levels(world, factors)
    lengths, step, bins = pieces(times, world.horizon, world.history.year)
    time = np.zeros((BINS, levels.max() + 1))
    np.add.at(time, (bins, levels[step]), lengths)
    odds = np.ones((len(hazards), time.shape[1]))
    for row, hazard in zip(odds, hazards, strict=True):
        if hazard.season and (met := np.dot(hazard.season, time)).any():
            usual, lift = hazard.probability, met / met.sum() * time.sum() / time.sum(axis=0).clip(1e-300)
            then = np.minimum(usual * np.maximum(lift, LEAST_LIFT), 0.99)
            row[:] = then / (1 - then) * (1 - usual) / usual
    return odds


def thinned(stretches: list[Stretch], most: int, random: np.random.Generator) -> list[Stretch]:
    """At most so many: the longest as they are, and a systematic sample of the others."""
    if len(stretches) <= most:
        return stretches
    ordered = sorted(stretches, key=lambda stretch: -stretch.share)
    share = np.array([stretch.share for stretch in ordered])
    # [k]: what each of the sampled ones would stand for, were the first k kept
    each = share[::-1].cumsum()[::-1][:most] / (most - np.arange(most))
    kept = int(np.argmax(share[:most] <= each))
    picks = np.searchsorted(share[kept:-1].cumsum(), (np.arange(most - kept) + random.random()) * each[kept])
    return ordered[:kept] + [ordered[kept + pick]._replace(share=each[kept]) for pick in picks]


def _levels(world: World, factors: Floats) -> Ints:
    distinct, share = world.profile.shares(world.horizon) if world.profile else (factors, np.ones(1))
    level = (
        np.arange(len(distinct))
        if has_few_levels(world)
        else np.searchsorted(LEVELS, share.cumsum() - share / 2)
    )
    return level[np.searchsorted(distinct, factors)]


def _time_at_or_above(lengths: Floats, above: Flags) -> float:
    """The length of the unbroken run that a moment in one of them lies in, on average."""
    if above.all():
        return math.inf
    run = np.bincount(np.cumsum(~above)[above], lengths[above])
    return float(run @ run / run.sum())
