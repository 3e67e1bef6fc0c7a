"""A chain model whose objective is a short list of weighted states."""

from abc import abstractmethod
from functools import cached_property
from itertools import compress

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.design.design import Design
from simhub.core.routing.router import Router
from simhub.optimize.assignment.pair_costs import PairCosts, tabulate
from simhub.optimize.chain.allocate.over_states import descend
from simhub.optimize.chain.model import STEPS_PER_SECOND, ChainModel
from simhub.optimize.chain.route_bound import add_routes
from simhub.optimize.chain.solution import Moves, Solution
from simhub.optimize.common.budget import Budget


class StateModel(ChainModel):
    """Minimises fixed cost plus a weighted sum of `cost(S)`: transport and penalty cost with the hubs S down."""

    @property
    @abstractmethod
    def states(self) -> Flags:
        """[state, place]: whether the hub in that place is down. The first state has all working."""

    @property
    @abstractmethod
    def options(self) -> Ints:
        """[option, level]: the chains that a site may have, as places."""

    @abstractmethod
    def weights(self, hub_sets: Ints) -> Floats:
        """[hub set, state]: each state's weight, which is never negative."""

    def constants(self, hub_sets: Ints) -> Floats:
        return self.hub_rates[hub_sets].sum(axis=1) + self.base_rate

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        weights, constant = self.weights(hubs[None])[0], float(self.constants(hubs[None])[0])

        def descent(chains: Ints, moves: Moves) -> Solution:
            cost = descend(
                self.prices, hubs, self.states, weights, self.options, moves, self._visits(), chains
            )
            return Solution(hubs, fortified, chains, cost + constant)

        return self.obeying(descent, hubs, fortified, start)

    def random_chain(self, random: np.random.Generator, fortified: Flags) -> Ints:
        return self.options[random.integers(len(self.options))]

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds, penalty, weights = self.constants(sets), self.instance.penalty, self.weights(sets)
        add_routes(self.prices, penalty, sets, self.states, weights, self._can_strand, cutoff, lower_bounds)
        return lower_bounds

    def pair_costs(self, hubs: Ints, fortified: Flags) -> PairCosts:
        costs = tabulate(self.prices, hubs, self.options, self.states, self.weights(hubs[None])[0])
        return costs.shifted(float(self.constants(hubs[None])[0]))

    def recheck(self, design: Design) -> float:
        router = Router(self.instance, design)
        hub_set, model = router.hub_sites[None], self.sized(len(router.hubs))
        total = float(self.constants(hub_set)[0])
        for state, weight in zip(model.states, model.weights(hub_set)[0], strict=True):
            cost = router.price(compress(router.hubs, state), rationed=False)
            total += float(weight) * (cost["transport_cost"] + cost["penalty_cost"])
        return total

    @property
    def option_count(self) -> int:
        return len(self.options)

    @property
    def state_count(self) -> int:
        return len(self.states)

    @property
    def closing_seconds(self) -> float:
        sites, states = len(self.instance.network), self.state_count
        return sites * (states * (8 * sites + 6 * self.hub_count) + 10 * self.option_count) / STEPS_PER_SECOND

    def _visits(self) -> int:
        """As many as the time allows. A short descent always gets to its end."""
        steps = self.state_count * (self.option_count + self.hub_count**2)
        return int(min(max(self.allowance.seconds_left, 0.2), 1e6) * STEPS_PER_SECOND / steps)

    @cached_property
    def _can_strand(self) -> bool:
        """Whether some state leaves some option with no working hub."""
        return any(state[self.options].all(axis=1, where=self.options >= 0).any() for state in self.states)
