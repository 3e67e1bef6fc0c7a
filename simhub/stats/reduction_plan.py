"""Chooses a case's control variates, or the overlaps that it holds, from what each set of causes would cost.

These choices decide only how much the variance falls. The estimates are sound whatever they are.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simhub.base.errors import InputError
from simhub.core.design.design import Design
from simhub.core.world.parts import has_periods
from simhub.core.world.world import World
from simhub.disrupt.processes import Process, processes_of, router_for
from simhub.disrupt.reducible import KEY, share_older
from simhub.simulate.controls import Controls
from simhub.simulate.importance import Held, Overlaps
from simhub.stats.interactions import COLUMN, Interactions
from simhub.stats.rare_events import RareEvents, Unseen

# Each control is what the terms add to a metric if nothing waits, with a lag in units of `backlog.max_wait`.
_AT_ONCE = ("unserved_flow", "rerouted_flow", "rerouting_cost", "repair_cost")
_OF_LOSS = ("penalty_cost", "transport_cost")
_WAITS = (0.35, 0.7, 1.0, 1.6)

# A set is held if a replication meets it less often than this.
RARE = 0.05
MOST_HELD = 60
# The share of the replications that hold a set lies between these. No weight is then above 2.
LEAST_SHARE, MOST_SHARE = 0.1, 0.5
# This part of that share is spread evenly, and the rest by what each set adds to these metrics.
EVEN, _AIMED_AT = 0.15, [COLUMN[name] for name in ("unserved_flow", "total_cost", "backlog")]
# A lag is halved until this share of the spells' time is older, as any but exponential ones are found by rejection.
LEAST_OLDER = 0.01


@dataclass(frozen=True)
class Reduction:
    """How one case reduces its variance."""

    method: str = "none"
    by_design: Mapping[str, Controls | Overlaps] = field(default_factory=dict)
    plain_chance: float = 1.0  # that a replication holds nothing
    held_rates: Mapping[object, float] = field(default_factory=dict)  # by the key of an `Interactions` term

    def unseen(self, rare: RareEvents, count: int) -> Unseen:
        return rare.unseen(count).with_rates(self.plain_chance, self.held_rates)


NO_REDUCTION = Reduction()


def plan_reduction(method: str, world: World, designs: Mapping[str, Design]) -> Reduction:
    if method == "none":
        return NO_REDUCTION
    for name, design in designs.items():
        if has_periods(world, design):
            raise InputError(f"the design {name!r} is a plan for periods", KEY, 'Set it to "none".')
    if method == "controls":
        return Reduction(method, {name: _controls(world, design) for name, design in designs.items()})
    held, rates = _held(world, designs)
    overlaps = Overlaps(world, held)
    return Reduction(method, dict.fromkeys(designs, overlaps), overlaps.plain_chance, rates)


def _controls(world: World, design: Design) -> Controls:
    wait = world.backlog.max_wait if world.backlog else 0.0
    wanted = [*((name, 0.0) for name in _AT_ONCE), *((name, wait) for name in _OF_LOSS)]
    wanted += [("unserved_flow", wait * multiple) for multiple in _WAITS if wait]
    columns, lags = [COLUMN[name] for name, _ in wanted], [float(lag) for _, lag in wanted]
    processes = processes_of(world, router_for(world, design))
    causes = [(int(process.key), effect.element) for process in processes for effect in process.effects]
    place, variable = {cause: at for at, cause in enumerate(causes)}, np.full(len(causes), -1)
    sets, chosen = list(Interactions(world, design).effects(2)), dict[int, int]()
    members = [
        [chosen.setdefault(place[int(one.key), effect.element], len(chosen)) for one, effect in own]
        for own, _ in sets
    ]
    variable[list(chosen)] = list(chosen.values())
    term, coefficient = np.full((len(chosen),) * 2, -1, np.int32), np.zeros((len(sets), len(lags)))
    mean = np.zeros(len(lags))
    for number, ((own, effect), at) in enumerate(zip(sets, members, strict=True)):
        term[at[0], at[-1]] = term[at[-1], at[0]] = number
        coefficient[number] = effect[columns]
        # Two hits of one shock share its spell.
        spells, chance = {int(one.key): one for one, _ in own}.values(), math.prod(e.chance for _, e in own)
        mean += coefficient[number] * [chance * Held(dict.fromkeys(spells, lag), 0).share for lag in lags]
    begin = 0.0 if world.snapshot else float(world.warmup)
    return Controls(variable, term, coefficient, np.array(lags), mean, begin, begin + world.horizon)


def _held(world: World, designs: Mapping[str, Design]) -> tuple[list[Held], dict[object, float]]:
    """With how often each term is then met in the replications that hold it."""
    scores, known = dict[tuple[tuple[int, ...], bool], float](), dict[int, Process]()
    reached, rare_share = dict[tuple[tuple[int, ...], bool], dict[object, float]](), 0.0
    for design in designs.values():
        found = processes_of(world, router_for(world, design))
        known |= {int(one.key): one for one in found if one.start is None and one.probability < 1}
        terms = Interactions(world, design).rare_in(0)
        whole = sum((abs(term.effect[_AIMED_AT]) for term in terms.values()), np.full(len(_AIMED_AT), 1e-300))
        rare = np.zeros(len(_AIMED_AT))
        for key, term in terms.items():
            causes, long = _causes_in(key)
            members, shares = (
                tuple(sorted({cause[0] for cause in causes})),
                abs(term.effect[_AIMED_AT]) / whole,
            )
            if term.rate < RARE and shares.max() > 1e-9 and known.keys() >= set(members):
                scores[members, long] = scores.get((members, long), 0.0) + shares.sum()
                rare += shares
                hits = (known[cause[0]].effects[0].chance for cause in causes)
                reached.setdefault((members, long), {})[key] = math.prod(hits)
        rare_share = max(rare_share, rare.max())
    wait = world.backlog.max_wait if world.backlog else 0.0
    sets = {
        (members, long): Held({known[key]: _lag(known[key], wait * long) for key in members}, 0.0)
        for members, long in sorted(scores, key=lambda one: (-scores[one], one))[:MOST_HELD]
    }
    sets = {name: held for name, held in sets.items() if held.share > 1e-100}
    share = float(np.clip(MOST_SHARE * math.sqrt(rare_share), LEAST_SHARE, MOST_SHARE))
    total, rates = sum(scores[name] for name in sets), dict[object, float]()
    for name, held in sets.items():
        sets[name] = held._replace(chance=share * (EVEN / len(sets) + (1 - EVEN) * scores[name] / total))
        lasting = Held(dict.fromkeys(held.lags, wait * name[1]), 0.0).share / held.share
        for key, hit in reached[name].items():
            for met, rate in _met_with(key, sets[name].chance * hit, lasting):
                rates[met] = rates.get(met, 0.0) + rate
    return list(sets.values()), rates


def _causes_in(key: Any) -> tuple[frozenset[Any], bool]:
    """Of an `Interactions` term, with whether they must outlast `backlog.max_wait`."""
    return (key[0], True) if isinstance(key, tuple) else (key, False)


def _met_with(key: object, rate: float, lasting: float) -> Iterator[tuple[object, float]]:
    causes, long = _causes_in(key)
    yield causes, rate
    if long:
        yield key, rate * lasting


def _lag(process: Process, wanted: float) -> float:
    shape = process.on_shape
    while shape.distribution != "exponential" and share_older(shape, process.on_time, wanted) < LEAST_OLDER:
        wanted /= 2
    return float(wanted)
