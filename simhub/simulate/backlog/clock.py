"""What the profile means for every queue, whatever strikes.

Amounts are per unit of a pair's usual flow. A first-in, first-out queue holds the latest arrivals, so its oldest
unit has waited longer than some time just when it holds more than arrived in that time.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.world.profile import Profile
from simhub.core.world.scenario import keyed_seed, pick, replication_uniforms
from simhub.core.world.world import Backlog, World

# Times and amounts closer than this share of the time that is followed are equal but for rounding.
RESOLUTION = 1e-13


class Clock(NamedTuple):
    """Stretch s runs from time[s] to time[s + 1]. In it, two amounts start as given and change at a steady rate."""

    time: Floats
    factor: Floats
    ceiling: Floats  # what arrived in the last `max_wait`, and so the most that a queue can hold
    ceiling_slope: Floats
    timely: Floats  # what arrived in the last `late_after`
    timely_slope: Floats
    tolerance: float


def clock_of(profile: Profile | None, backlog: Backlog, begin: float, end: float) -> Clock:
    """Time 0, where measuring starts, begins a stretch."""
    profile = profile or Profile((1.0,), end - begin)
    longest = min(backlog.max_wait, 2 * (end - begin))  # no unit gets near a longer wait
    lags = longest, min(backlog.late_after, longest)
    steps = [profile.from_time(-lag).between(begin, end)[0] for lag in (0.0, *lags)]
    time = np.unique(np.concatenate([[0.0, end], *steps])) + 0.0
    middle = (time[:-1] + time[1:]) / 2
    factor, lines = profile.at(middle), []
    for lag in lags:
        lines += [profile.sum_before(time[:-1], lag), factor - profile.at(middle - lag)]
    ceiling, ceiling_slope, timely, timely_slope = lines
    return Clock(time, factor, ceiling, ceiling_slope, timely, timely_slope, RESOLUTION * (end - begin))


def mean_factors(world: World, numbers: Ints, snapshot: bool) -> Floats:
    """For each replication. A snapshot falls at a random time, the same one for every design."""
    if world.profile is None or not snapshot:
        return np.full(len(numbers), world.profile.mean(world.horizon) if world.profile else 1.0)
    factors, shares = world.profile.shares(world.horizon)
    return factors[pick(shares.tolist(), replication_uniforms(keyed_seed("profile", world.seed), numbers))]


def highest_factors(world: World, replication: int, times: Floats) -> Floats:
    """From each of `times` until the next, or the horizon."""
    if world.profile is None or world.snapshot:
        return mean_factors(world, np.array([replication]), world.snapshot).repeat(len(times))
    stretches = zip(times, [*times[1:], world.horizon], strict=True)
    return np.array([world.profile.between(begin, end)[1].max() for begin, end in stretches])
