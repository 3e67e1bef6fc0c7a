"""What waiting saves of the flow that a state cannot carry, and what the waiting costs.

Each pair is taken as a two-state fluid queue, which has a closed form. In a state it falls behind by the share
that is not carried, for as long as the state's cause lasts. Afterwards it catches up on its regular route, as
fast as `catch_up` and the hubs' spare capacity allow. Its other bad states take up some of that time.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel, lean_kernel
from simhub.core.routing.layout import Layout
from simhub.core.routing.ration import Rationing, fill
from simhub.core.world.world import SpellShape

TINY = 1e-9
FASTEST = 1e4  # the fade of spells that never last as long as `max_wait`
_FADES = np.geomspace(1e-6, FASTEST, 4000)


class Durations(NamedTuple):
    """How long each state's troubles last. A *fade* is `max_wait` over the mean length of an exponential spell.

    Other spells are stood in for by two: one that is as often older than `max_wait`, and one that has as much
    waiting on average.
    """

    fade: Floats  # [cause, 2]
    cause: Ints  # [state, site]: what has it down, or the number of causes
    strain: Floats  # [state, 2]: the fades of what overloads hubs or cuts links


@cache
def fade_of(max_wait: float, length: float, shape: SpellShape) -> tuple[float, float]:
    """For spells of this mean length. Weibull spells are taken as lognormal ones with the same spread."""
    ratio = min(max_wait / length, FASTEST)
    if shape.distribution == "exponential" or ratio == 0:
        return ratio, ratio
    # With spells of mean 1: their mean and half their mean square, each spell counting up to `ratio`.
    if shape.distribution == "fixed":
        first, second = min(ratio, 1.0), min(ratio, 1.0) ** 2 / 2
    else:
        variance = math.log1p(shape.cv**2)
        law = NormalDist(0, math.sqrt(variance))
        below = [law.cdf(math.log(ratio) + (0.5 - power) * variance) for power in range(3)]
        first = below[1] + ratio * (1 - below[0])
        second = ((1 + shape.cv**2) * below[2] + ratio**2 * (1 - below[0])) / 2
    older, mean_older = 1 - first, 1 - first + second / ratio
    waiting = np.interp(-mean_older, np.expm1(-_FADES) / _FADES, _FADES)
    return (-math.log(older) if older > 1e-12 else FASTEST), float(waiting)


@lean_kernel
def queue(fade: float, odds: float, busy: float, drain: float) -> tuple[float, float]:
    """For each unit of time that a pair falls behind: the share of that flow lost, and the backlog in `max_wait`s.

    `odds` are those of its falling behind at all, `busy` is the share of its other time that it would need to
    catch up with everything, and `drain` how much longer the catching up takes than the falling behind.
    """
    drift = (1 - busy) * fade
    # Both are divided by the larger, so that a queue that never empties overflows nothing.
    empty, full = math.exp(min(drift, 0.0)), math.exp(-max(drift, 0.0))
    between, moment = (empty + full) / 2, (empty + 2 * full) / 6
    if abs(drift) > 1e-4:
        between, moment = (empty - full) / drift, (empty - full * (1 + drift)) / drift**2
    scale = (1 + odds) / (empty + odds * full + (odds + busy) * fade * between)
    return scale * full, scale * ((1 + drain) * fade * moment + full)


@kernel
def add_waiting(
    layout: Layout,
    down: Flags,
    spells: Durations,
    volume: Floats,
    weight: Floats,
    short: Floats,
    catch_up: float,
    spare: Floats,
    work: Rationing,
    found: Floats,
) -> None:
    """`found[state]` gets the flow that is served late, what serving it adds to the cost, and the backlog.

    They are for a profile's factor of 1, and the backlog is in `max_wait`s. `short[state]` is the share of each
    pair of groups' flow that is not carried, `volume` the weight times that factor, and `spells` is by group.
    """
    flow, regular, groups = layout.flow, layout.regular_bundle, len(layout.flow)
    pace = np.empty((len(weight), len(work.demand)))
    behind, needed, ends = np.zeros(flow.shape), np.zeros(flow.shape), np.empty((groups, 2))
    for state in range(len(weight)):
        work.demand.fill(0.0)
        for origin in range(groups):
            for destination in range(groups):
                if short[state, origin, destination] > 0:
                    work.demand[regular[origin, destination]] += catch_up * flow[origin, destination]
        for hub in range(len(spare)):
            work.room[hub], work.full[hub] = spare[hub], False
        fill(layout.regular_path, layout.regular_steps, layout.first_loaded, layout.last_loaded, work)
        for bundle in range(len(work.demand)):
            pace[state, bundle] = max(catch_up * work.share[bundle], TINY)
        for origin in range(groups):
            for destination in range(groups):
                share = short[state, origin, destination]
                if share > 0:
                    behind[origin, destination] += weight[state]
                    needed[origin, destination] += (
                        volume[state] * share / pace[state, regular[origin, destination]]
                    )
    # A pair mostly fares as in the state before. So its last two fades and drain are kept, with what they came to.
    last = np.zeros((groups * groups, 5))
    last.fill(-1.0)
    for state in range(len(weight)):
        _cut_off(layout.chain, down[state], spells.cause[state], spells.fade, ends)
        for origin in range(groups):
            for destination in range(groups):
                pair, share = (origin, destination), short[state, origin, destination]
                if share <= 0 or flow[pair] == 0:
                    continue
                losing, waiting = (
                    min(ends[origin, 0], ends[destination, 0]),
                    min(ends[origin, 1], ends[destination, 1]),
                )
                if losing == np.inf:
                    losing, waiting = spells.strain[state, 0], spells.strain[state, 1]
                drain = volume[state] / weight[state] * share / pace[state, regular[pair]]
                at, given = origin * groups + destination, (losing / share, waiting / share, drain)
                if last[at, 0] != given[0] or last[at, 1] != given[1] or last[at, 2] != drain:
                    free = max(1 - behind[pair], TINY)
                    odds, busy = behind[pair] / free, needed[pair] / free
                    lost, backlog = queue(given[1], odds, busy, drain)
                    if losing != waiting:
                        # What is not lost after all takes time to clear.
                        alike, lost = lost, queue(given[0], odds, busy, drain)[0]
                        backlog += (alike - lost) * drain * max(1 - busy, 0.0)
                    last[at, 0], last[at, 1], last[at, 2] = given
                    last[at, 3], last[at, 4] = lost, backlog
                saved, backlog = share * (1 - min(last[at, 3], 1.0)), last[at, 4]
                found[state, 0] += saved * flow[pair]
                found[state, 1] += saved * (layout.regular_cost[pair] - layout.penalty[pair])
                found[state, 2] += max(backlog, 0.0) * flow[pair]


@lean_kernel
def _cut_off(chain: Ints, down: Flags, cause: Ints, fade: Floats, ends: Floats) -> None:
    """[group, 2]: the fades of its being cut off, or infinity. Any one hub's return ends that, so theirs add up."""
    for group in range(len(chain)):
        for column in range(2):
            total = 0.0
            for level in range(chain.shape[1]):
                hub = chain[group, level]
                counted = hub < 0
                for earlier in range(level):
                    counted = counted or cause[chain[group, earlier]] == cause[hub]
                if not counted:
                    total += fade[cause[hub], column] if down[hub] else np.inf
            ends[group, column] = min(total, fade[cause[group], column]) if down[group] else total
