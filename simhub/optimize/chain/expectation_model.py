"""A chain model whose objective is the exact expected total cost."""

import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.disrupt.states.regimes import Regimes
from simhub.optimize.assignment.pair_costs import PairCosts, tabulate
from simhub.optimize.chain.allocate.closed_form import Limits, Risks, improve_chains
from simhub.optimize.chain.model import STEPS_PER_SECOND, ChainModel, Effort, Relaxed
from simhub.optimize.chain.recheck import expected_cost_and_loss
from simhub.optimize.chain.relaxations import independent_failures
from simhub.optimize.chain.route_bound import add_routes
from simhub.optimize.chain.solution import Moves, Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import RAMP, Prices, loss_prices, typical_unit_cost
from simhub.study.schema.designs import ChainSettings

# A thorough allocation tries every chain where a pass over the sites then takes no more steps than this.
MOST_STEPS_PER_PASS = 5_000_000
# Beyond this many levels, a chain ends where the chance of getting further is lost in rounding.
SHORT_CHAIN, NEGLIGIBLE = 8, 1e-14


class ExpectationModel(ChainModel):
    """Local search prices chains in closed form. The exact method lists every state, so it suits few hubs."""

    effort = Effort(patience=30, finalists=15, proof_share=0.03, proof_time=0.1)

    def __init__(self, world: World, settings: ChainSettings, regimes: Regimes, levels: int) -> None:
        super().__init__(world, settings)
        self.regimes, self.levels = (
            regimes,
            min(levels, self.counts[-1], _useful_levels(regimes, self.candidates)),
        )
        self.open_levels = self.levels  # further down, a chain takes only a hub that it must end at
        self.least_served = -math.inf
        self._all_lost = float(self.instance.penalty.sum())
        self._fines = np.array(RAMP) * typical_unit_cost(self.prices)

    def final(self, hubs: Ints, fortified: Flags) -> Flags:
        """[place]: whether a chain ends at that hub."""
        return fortified

    def hub_limits(self, hubs: Ints) -> Limits:
        nothing = np.zeros(len(self.instance.network))
        return Limits(nothing, 0, np.full(len(hubs), np.inf), self.least_served, self.slack)

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        limits = self.hub_limits(hubs)
        if extra is None:
            return self.descend(hubs, fortified, start, limits, self._fines)
        steps = (-1, 3, 0) if self.constraint else (0,)
        return best_of(
            *(self.descend(hubs, fortified, start, limits, self._fines[step:], True) for step in steps)
        )

    def price(self, hubs: Ints, fortified: Flags, chains: Ints) -> Solution:
        """These chains as they are, but for being cut where the model ends them, and mended where a rule demands."""
        return self.descend(hubs, fortified, chains, self.hub_limits(hubs), np.empty(0))

    def descend(
        self,
        hubs: Ints,
        fortified: Flags,
        start: Ints | None,
        limits: Limits,
        fines: Floats,
        wide: bool = False,
    ) -> Solution:
        down = np.ascontiguousarray(self.regimes.at(hubs, fortified))
        final = self.final(hubs, fortified)
        risks = Risks(hubs, self.regimes.weight, down, self._up(hubs), final, self.open_levels)
        standing, widths = float(self._standing_costs(hubs, fortified)), self._widths[wide]

        def descent(chains: Ints, moves: Moves) -> Solution:
            net, _, excess = improve_chains(
                self.prices, risks, limits, moves, widths, fines, chains, self.allowance
            )
            return Solution(hubs, fortified, chains, max(self._all_lost + net, 0.0) + standing, excess)

        return self.obeying(descent, hubs, fortified, start)

    def unchanged(self, hubs: Ints, fortified: Flags) -> Ints | None:
        """Backups behind a final hub are never used, so the search leaves them out, and the design keeps them."""
        chains = super().unchanged(hubs, fortified)
        if chains is not None:
            ends = np.append(self.final(hubs, fortified), [False, False])[chains[:, :-1]]
            chains[:, 1:][np.logical_or.accumulate(ends, axis=1)] = -1
        return chains

    def random_chain(self, random: np.random.Generator, fortified: Flags) -> Ints:
        chain = np.append(random.permutation(self.hub_count), np.full(self.levels, -1))[: self.levels]
        chain[random.integers(1, self.levels + 1) :] = -1
        return chain

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds = self._standing_costs(sets, fortified)
        if self.least_served > -math.inf:
            flow, lost = self.instance.network.flow, np.zeros(len(sets))
            most = flow.sum() - self.least_served + 2 * self.slack
            self._add_lower_bounds(loss_prices(self.prices), flow, sets, fortified, most, lost)
            lower_bounds[lost > most] = np.inf
        self._add_lower_bounds(self.prices, self.instance.penalty, sets, fortified, cutoff, lower_bounds)
        return lower_bounds

    def pair_costs(self, hubs: Ints, fortified: Flags) -> PairCosts:
        return self.weighted_costs(hubs, fortified, self.state_weights(hubs, fortified))

    def weighted_costs(self, hubs: Ints, fortified: Flags, weights: Floats) -> PairCosts:
        """Total cost, with these weights on each regime's states. They add up to 1."""
        repair = weights.sum(axis=0) @ self.states @ self.instance.hub.repair_cost[hubs]
        costs = self._tabulate(self.prices, self.instance.penalty, hubs, fortified, weights)
        return costs.shifted(float(self.fixed_costs(hubs, fortified) + repair))

    def limits(self, hubs: Ints, fortified: Flags, costs: PairCosts) -> list[PairCosts]:
        demand, _, capacity, least_served, _ = self.hub_limits(hubs)
        limits = []
        for place in np.flatnonzero(np.isfinite(capacity)):
            reserved = np.outer(demand[costs.free], (costs.options == place).any(axis=1))
            limits.append(costs.per_site(float(demand[hubs[place]] - capacity[place]), reserved))
        if least_served > -math.inf:
            flow, weights = self.instance.network.flow, self.state_weights(hubs, fortified)
            lost = self._tabulate(loss_prices(self.prices), flow, hubs, fortified, weights)
            limits.append(lost.shifted(least_served - float(flow.sum())))
        return limits

    def recheck(self, design: Design) -> float:
        return self.cost_and_loss(design)[0]

    def cost_and_loss(self, design: Design) -> tuple[float, float]:
        """The objective and the expected unserved flow, apart from the search."""
        return expected_cost_and_loss(self.instance, self.regimes, design)

    def options(self, hubs: Ints, fortified: Flags) -> Ints:
        """[option, level]: every chain that a site may have."""
        return _chains(tuple(self.final(hubs, fortified).tolist()), self.levels, self.open_levels)

    @cached_property
    def option_count(self) -> int:
        def count(ending: int) -> int:
            others = self.hub_count - ending
            open_ended = sum(math.perm(others, length) for length in range(1, self.open_levels + 1))
            before = sum(
                math.perm(others, length) for length in range(min(self.open_levels + 1, self.levels))
            )
            return open_ended + ending * before

        return max(map(count, range(self.most_fortified + 1)))

    @property
    def state_count(self) -> int:
        return len(self.regimes.weight) * 2**self.hub_count

    @property
    def closing_seconds(self) -> float:
        levels, sites = self.levels, len(self.instance.network)
        per_pair = levels**2 * (len(self.regimes.weight) * (15 + 8 * levels) + 20 + levels**2 / 2)
        return sites**2 * per_pair / STEPS_PER_SECOND

    @cached_property
    def states(self) -> Flags:
        """[state, place]: every set of hubs that may be down, with none first."""
        return (np.arange(2**self.hub_count)[:, None] >> np.arange(self.hub_count) & 1).astype(np.bool_)

    def state_weights(self, hubs: Ints, fortified: Flags) -> Floats:
        """[regime, state], or [regime, hub set, state] for a row of hubs per set."""
        down = self.regimes.at(hubs, fortified)[..., None]
        weights = self.regimes.weight.reshape(-1, *[1] * hubs.ndim)
        for place in range(self.hub_count):
            chance = down[..., place, :]
            weights = np.concatenate([weights * (1 - chance), weights * chance], axis=-1)
        return weights

    def fixed_costs(self, hubs: Ints, fortified: Flags) -> Floats:
        time = self.instance.tariff.amortize_over
        spread = self._fortification[hubs] * fortified / time if time else 0.0
        return (self.hub_rates[hubs] + spread).sum(axis=-1) + self.base_rate

    def relaxation(self) -> Relaxed | str:
        return self.relaxed(lambda: independent_failures(self, self.regimes))

    def _standing_costs(self, hubs: Ints, fortified: Flags) -> Floats:
        """Fixed and expected repair costs, which no chain changes."""
        repair = (self.regimes.at(hubs, fortified) * self.instance.hub.repair_cost[hubs]).sum(axis=-1)
        return self.fixed_costs(hubs, fortified) + self.regimes.weight @ repair

    def _up(self, hubs: Ints) -> Floats:
        up = 1 - self.regimes.spoke_down
        up[:, hubs] = 1.0
        return up

    @cached_property
    def _widths(self) -> tuple[Ints, Ints]:
        """How many hubs a quick search for a chain follows up at each level, and how many a wide one."""
        prefixes = sum(math.perm(self.hub_count, length) for length in range(self.levels))
        steps = prefixes * len(self.instance.network) ** 2 * self.levels * len(self.regimes.weight)
        levels = np.arange(self.levels)
        wide = np.full(self.levels, self.hub_count) if steps <= MOST_STEPS_PER_PASS else 4 - levels
        return np.maximum(3 - levels, 1), np.maximum(wide, 1)

    def _thinned(self, prices: Prices, penalty: Floats, hubs: Ints) -> Iterator[tuple[Prices, Floats, float]]:
        """By regime: prices and penalties for the flow between sites that are up, and the penalty on the rest."""
        for up in self._up(hubs):
            both = np.outer(up, up)
            np.fill_diagonal(both, up)
            thinned = prices._replace(
                flow=prices.flow * both, inflow=prices.inflow * both, penalty=prices.penalty * both
            )
            yield thinned, penalty * both, float((penalty * (1 - both)).sum())

    def _tabulate(
        self, prices: Prices, penalty: Floats, hubs: Ints, fortified: Flags, weights: Floats
    ) -> PairCosts:
        options, total = self.options(hubs, fortified), None
        for (thinned, _, lost), weight in zip(self._thinned(prices, penalty, hubs), weights, strict=True):
            costs = tabulate(thinned, hubs, options, self.states[weight > 0], weight[weight > 0])
            costs = costs.shifted(lost * float(weight.sum()))
            total = costs if total is None else total.plus(costs)
        assert total is not None
        return total

    def _add_lower_bounds(
        self,
        prices: Prices,
        penalty: Floats,
        sets: Ints,
        fortified: Flags,
        cutoff: float,
        lower_bounds: Floats,
    ) -> None:
        weights, states = np.ascontiguousarray(self.state_weights(sets, fortified)), self.states
        exposed = self.regimes.spoke_down.max(axis=1) > 0
        for weight in weights[~exposed]:
            add_routes(prices, penalty, sets, states, weight, True, cutoff, lower_bounds)
        # Where other sites than hubs are struck, each hub set leaves other flows.
        for index in np.flatnonzero((lower_bounds < cutoff) & exposed.any()):
            row = slice(index, index + 1)
            for regime, (thinned, owed, lost) in enumerate(self._thinned(prices, penalty, sets[index])):
                if exposed[regime]:
                    lower_bounds[index] += lost * self.regimes.weight[regime]
                    add_routes(
                        thinned,
                        owed,
                        sets[row],
                        states,
                        weights[regime, row],
                        True,
                        cutoff,
                        lower_bounds[row],
                    )


def _useful_levels(regimes: Regimes, candidates: Ints) -> int:
    worst_first = np.sort(regimes.hub_down[:, candidates], axis=1)[:, ::-1]
    return max(1 + int((regimes.weight @ worst_first.cumprod(axis=1) > NEGLIGIBLE).sum()), SHORT_CHAIN)


@cache
def _chains(final: tuple[bool, ...], levels: int, open_levels: int) -> Ints:
    chains: list[tuple[int, ...]] = []
    growing: list[tuple[int, ...]] = [()]
    for level in range(levels):
        places = [place for place, ends in enumerate(final) if ends or level < open_levels]
        longer = [(*chain, place) for chain in growing for place in places if place not in chain]
        chains += longer
        growing = [chain for chain in longer if not final[chain[-1]]]
    return np.array([(*chain, *[-1] * (levels - len(chain))) for chain in chains])
