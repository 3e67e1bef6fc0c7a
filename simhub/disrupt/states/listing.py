"""The states in which a hub set is priced: the likely ones with their exact weights, and a sample of the rest."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.world.world import SpellShape, World
from simhub.disrupt.hazards import Limit, hazards_of, link_hazards
from simhub.disrupt.states.strata import Draws, draw_combinations, runs, spread
from simhub.disrupt.states.stretches import Stretch, odds_by_level, stretches_of, thinned
from simhub.disrupt.states.waiting import Durations, fade_of

# Where more causes than this close spokes alone, and one is on this much of the time, they are drawn, not listed.
FEW_CAUSES, OFTEN = 8, 0.3
# A stratum with fewer draws is spread over its range together with the others like it.
WELL_SPREAD = 8


class States(NamedTuple):
    """The states of one hub set. Those that differ only in capacities and the profile are next to each other."""

    weight: Floats  # [state]
    down: Flags  # [state, site]
    capacity: Floats  # [state, place]
    links_down: Flags  # [state, pair of places], with no columns where links never fail
    factor: Floats  # [state]: the profile's
    spells: Durations | None  # where flow waits
    sampled: float  # the weight of the states that stand for others too
    kept: Floats | None = None  # [state, site]: the share that partial closures leave, if the world has any


class Lister:
    """Its random numbers are its own, so a simulation tests a design on disruptions that it never saw."""

    def __init__(self, world: World, rationed: bool) -> None:
        """Unless the world is `rationed`, no limit on a capacity matters."""
        self.world, network = world, world.instance.network
        hazards = [one for one in hazards_of(world) if one.chance > 0 and (rationed or one.limit is None)]
        self.hazards = hazards
        self._stretches = stretches_of(world, hazards)
        self._odds = odds_by_level(world, hazards)
        self._sites = np.concatenate(
            [np.empty(0, np.int64), *(network.positions(one.sites) for one in hazards)]
        )
        self._count = np.array([len(one.sites) for one in hazards], np.int64)
        self._start, self._owner = self._count.cumsum() - self._count, runs(self._count, self._count)[0]
        limits = [one.limit or Limit(math.nan, math.nan) for one in hazards]
        self._low, self._high, self._is_share, partial = np.array(limits, np.float64).reshape(-1, 4).T
        self._closes, self._partial = np.isnan(self._low), partial > 0
        self._probability, self._chance = self._column("probability", float), self._column("chance", float)
        self._spokes, self._spares = (
            self._column("strikes_spokes", bool),
            self._column("spares_fortified", bool),
        )
        self._random = np.array([one.start is None for one in hazards], np.bool_)
        self._varies = (self._chance < 1) | (self._low < self._high)

    def lists_all(self, candidates: Ints, hub_count: int, size: int) -> bool:
        """Whether every hub set gets all of its states, each with its exact weight."""
        sites = len(self.world.instance.network)
        acts = self._spokes | self._touching(np.isin(np.arange(sites), candidates)[self._sites])
        switches = acts & self._random & (self._probability < 1)
        own = np.bincount(self._sites[(switches & ~self._spokes)[self._owner]], minlength=sites)
        count = int((switches & self._spokes).sum() + np.sort(own[candidates])[-hub_count:].sum())
        count += math.comb(hub_count, 2) * (self.world.link.failure_probability > 0)
        return len(self._stretches) << count <= size and not (acts & self._varies).any()

    def states(self, hubs: Ints, fortified: Flags, size: int, seed: tuple[int, ...]) -> States:
        """About `size` states at most. Another `seed` gives another sample."""
        random, sites = np.random.default_rng(seed), len(self.world.instance.network)
        place = np.full(sites, -1)
        place[hubs] = np.arange(len(hubs))
        # By entry, which is one site of one hazard.
        spared = np.append(fortified, False)[place[self._sites]] & self._spares[self._owner]
        on_hub = (place[self._sites] >= 0) & ~spared
        acting = on_hub | ((place[self._sites] < 0) & self._spokes[self._owner])
        links = self._links(hubs)
        draws, stretches = self._draw(
            self._touching(on_hub), self._touching(acting), links, size, seed, random
        )
        link, count = draws.on - len(self.hazards), len(draws.weight)
        links_down = np.zeros((count, len(links)), np.bool_)
        links_down[draws.at[link >= 0], link[link >= 0]] = True
        at, hazard = draws.at[link < 0], draws.on[link < 0]
        draws = draws._replace(weight=self._in_season(draws, at, hazard, stretches))
        which, entry = runs(self._start[hazard], self._count[hazard])
        at, entry = at[which][acting[entry]], entry[acting[entry]]
        at, entry, mildness = self._hits(draws, at, entry, random)
        site, hazard = self._sites[entry], self._owner[entry]
        closes = self._closes[hazard]
        down = np.zeros((count, sites), np.bool_)
        down[at[closes], site[closes]] = True
        capacity = np.tile(self.world.instance.hub.capacity[hubs], (count, 1))
        limited, partial, kept = ~closes & (place[site] >= 0), self._partial[hazard], None
        left = self._capacity_left(hazard[limited], site[limited], mildness[limited])
        np.minimum.at(capacity, (at[limited], place[site[limited]]), left)
        if self._partial.any():
            np.minimum.at(
                kept := np.ones((count, sites)), (at[partial], site[partial]), self._low[hazard[partial]]
            )
        factor = np.array([stretch.factor for stretch in stretches])[draws.root]
        spells = None
        if self.world.backlog:
            strains = ~closes | (place[site] >= 0)
            peaks = np.array([self._fade(stretch.peak_length, SpellShape("fixed")) for stretch in stretches])
            strain = peaks[draws.root]
            strain[links_down.any(axis=1)] = self._fade(self.world.link.repair_time, self.world.spells.down)
            spells = self._spells(at, hazard, site, strains, strain)
        return _distinct(
            States(draws.weight, down, capacity, links_down, factor, spells, draws.sampled, kept)
        )

    def _draw(
        self,
        on_hubs: Flags,
        acts: Flags,
        links: Floats,
        size: int,
        seed: tuple[int, ...],
        random: np.random.Generator,
    ) -> tuple[Draws, list[Stretch]]:
        """Which hazards are on in each draw. Links are numbered after the hazards."""
        probability = np.append(self._probability * (acts & self._random), links)
        always, switches = np.flatnonzero(probability == 1), (probability > 0) & (probability < 1)
        no_links = np.zeros(len(links), np.bool_)
        varies, remote = np.append(self._varies, no_links), switches & np.append(~on_hubs, no_links)
        many = len(self._stretches) << int(switches.sum()) > size
        drawn = many and remote.sum() > FEW_CAUSES and probability[remote].sum() > OFTEN
        listed = np.flatnonzero(switches & ~(remote & drawn))
        # Hubs that are down together cost far more than each alone, so those are listed before their turn.
        priority = np.where(np.append(on_hubs & self._closes, no_links), np.sqrt(probability), probability)
        listed = listed[np.argsort(-priority[listed], kind="stable")]
        stretches = thinned(self._stretches, max(size // 3, 1), random) if many else self._stretches
        root_varies = np.array(
            [drawn or varies[[*always, *one.hazards]].any() for one in stretches], np.bool_
        )
        share = np.array([stretch.share for stretch in stretches])
        draws = draw_combinations(
            share, root_varies, probability[listed], priority[listed], varies[listed], size, random
        )
        known = [[*always, *stretch.hazards] for stretch in stretches]
        count = np.array(list(map(len, known)))
        at, index = runs((count.cumsum() - count)[draws.root], count[draws.root])
        pairs = [(draws.at, listed[draws.on]), (at, np.concatenate(known).astype(np.int64)[index])]
        if drawn:
            pairs.append(self._background(remote[: len(self.hazards)], len(draws.weight), seed))
        at, on = map(np.concatenate, zip(*pairs, strict=True))
        sampled = draws.sampled if stretches is self._stretches else 1.0
        return draws._replace(at=at, on=on, sampled=sampled), stretches

    def _in_season(self, draws: Draws, at: Ints, hazard: Ints, stretches: list[Stretch]) -> Floats:
        """The weights, with each hazard likelier at the levels of its own season. Each stretch keeps its share."""
        if self._odds is None:
            return draws.weight
        level, weight = np.array([stretch.level for stretch in stretches])[draws.root], draws.weight.copy()
        np.multiply.at(weight, at, self._odds[hazard, level[at]])
        before, after = (np.bincount(draws.root, one)[draws.root] for one in (draws.weight, weight))
        return np.divide(weight * before, after, out=draws.weight.copy(), where=after > 0)

    def _background(self, causes: Flags, count: int, seed: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Each cause is on in evenly spaced draws, the same for every hub set, so that sets are compared alike."""
        on = np.flatnonzero(causes)
        phase, probability = np.random.default_rng([*seed, 1]).random(len(causes))[on], self._probability[on]
        which, turn = runs(np.zeros_like(on), np.ceil(count * probability - phase).astype(np.int64))
        at = ((turn + phase[which]) / probability[which]).astype(np.int64)
        return np.minimum(at, count - 1), on[which]

    def _hits(
        self, draws: Draws, at: Ints, entry: Ints, random: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """The entries whose sites are hit, with a uniform number each for where a limit falls."""
        number, varies = np.zeros(len(at)), self._varies[self._owner[entry]]
        stratum = np.where(np.bincount(draws.stratum)[draws.stratum] < WELL_SPREAD, 0, draws.stratum + 1)
        number[varies] = spread(stratum[at[varies]] * len(self._sites) + entry[varies], random)
        number /= self._chance[self._owner[entry]]
        return at[number < 1], entry[number < 1], number[number < 1]

    def _capacity_left(self, hazard: Ints, site: Ints, mildness: Floats) -> Floats:
        left = self._low[hazard] + (self._high[hazard] - self._low[hazard]) * mildness
        shares = (self._is_share[hazard] > 0) & (left > 0)
        left[shares] *= self.world.instance.hub.capacity[site[shares]]
        return left

    def _spells(self, at: Ints, hazard: Ints, site: Ints, strains: Flags, strain: Floats) -> Durations:
        """Where several causes are on, the slowest counts. A limit explains an overload better than a closure."""
        fade, closes = self._fades, self._closes[hazard]
        slowest = np.argsort(fade[:, 1], kind="stable")
        rank, count = np.argsort(slowest)[hazard], len(strain)
        cause = np.full((count, len(self.world.instance.network)), len(fade), np.int32)
        np.minimum.at(cause, (at[closes], site[closes]), rank[closes])
        for kind in (strains & closes, ~closes):
            least = np.full(count, len(fade))
            np.minimum.at(least, at[kind], rank[kind])
            strain[least < len(fade)] = fade[slowest[least[least < len(fade)]]]
        return Durations(fade[slowest], cause, strain)

    @cached_property
    def _fades(self) -> Floats:
        shapes = [one.on_shape if one.start is None else SpellShape("fixed") for one in self.hazards]
        fades = [self._fade(one.on_time, shape) for one, shape in zip(self.hazards, shapes, strict=True)]
        return np.array(fades).reshape(-1, 2)

    def _fade(self, length: float, shape: SpellShape) -> tuple[float, float]:
        return fade_of(self.world.backlog.max_wait if self.world.backlog else 0.0, length, shape)

    def _links(self, hubs: Ints) -> Floats:
        if not self.world.link.failure_probability:
            return np.empty(0)
        ends = combinations([self.world.instance.network.sites[hub] for hub in hubs], 2)
        return np.array([hazard.probability for hazard in link_hazards(self.world, ends)])

    def _touching(self, entries: Flags) -> Flags:
        """[hazard]: whether one of these entries is its."""
        return np.bincount(self._owner[entries], minlength=len(self.hazards)) > 0

    def _column(self, name: str, kind: type) -> Any:
        return np.array([getattr(hazard, name) for hazard in self.hazards], kind)


def _distinct(states: States) -> States:
    spells = states.spells
    parts: Sequence[Any] = (
        np.packbits(np.hstack([states.down, states.links_down]), axis=1),
        *(spells or ())[1:],
    )
    parts = [
        *parts,
        states.capacity,
        states.factor[:, None],
        *(() if states.kept is None else (states.kept,)),
    ]
    rows = np.ascontiguousarray(np.hstack([np.ascontiguousarray(part).view(np.uint8) for part in parts]))
    _, first, which = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    firsts: list[Any] = [part[first] for part in states[1:5]]
    down, capacity, links_down, factor = firsts
    weight = np.bincount(which, states.weight).astype(float)
    spells = spells and Durations(spells.fade, spells.cause[first], spells.strain[first])
    return States(
        weight,
        down,
        capacity,
        links_down,
        factor,
        spells,
        states.sampled,
        None if states.kept is None else states.kept[first],
    )
