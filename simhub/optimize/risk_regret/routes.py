"""The best routes over given hubs. This is a linear programme, but sorting solves it.

A shipment can move from its cheapest route to ever safer ones, each step dearer per unit of risk shed than
the last. To keep its regret below a ceiling, a scenario takes the cheapest steps of all its shipments.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.risk_regret.problem import Choice, Goal, Prices, RiskProblem


class Steps(NamedTuple):
    """The changes of route that shed load, with the cost of each for a unit shed."""

    shipment: Ints
    route: Ints  # the one that the step leads to, as first hub·hubs + last hub
    shed: Floats  # the regret that it removes
    slope: Floats  # its cost per unit of that


class Frontier:
    """The least cost of these hubs at each ceiling on regret."""

    def __init__(self, problem: RiskProblem, hubs: Flags) -> None:
        self.problem, self.hubs = problem, hubs
        self._cheapest, steps = _all_steps(problem, hubs)
        scenario = problem.scenario[steps.shipment]
        order = np.lexsort((steps.slope, scenario))
        self._steps, self._scenario = Steps._make(column[order] for column in steps), scenario[order]
        transport, _ = problem.outcomes(*np.divmod(self._cheapest, hubs.shape[1]))
        safest = self._cheapest.copy()
        safest[steps.shipment] = steps.route  # each shipment's last step stands
        _, self._floors = problem.outcomes(*np.divmod(safest, hubs.shape[1]))
        self.least_cost = float(problem.fixed[hubs].sum() + problem.probability @ transport)
        edges = np.searchsorted(self._scenario, np.arange(len(transport) + 1))
        # Each step takes its scenario's regret from `_high` down to `_low`.
        self._high, self._low = np.empty((2, len(order)))
        self._regrets = self._floors.copy()
        for number, (begin, end) in enumerate(pairwise(edges)):
            # Summed from the bottom, since a small regret taken as the difference of large ones has no digits.
            levels = np.cumsum(np.append(self._steps.shed[begin:end], self._floors[number])[::-1])[::-1]
            self._high[begin:end], self._low[begin:end] = levels[:-1], levels[1:]
            self._regrets[number] = levels[0]
        self.least_regret, self.most_regret = float(self._floors.max()), float(self._regrets.max())

    def choose(self, goal: Goal) -> Choice:
        probability = self.problem.probability
        if self.least_regret > goal.max_regret:
            return self._choice(goal, self.least_regret, Prices(0 * probability, 1 + 0 * probability), False)
        if self.least_cost > goal.max_cost:
            return self._choice(goal, self.most_regret, Prices(probability, 0 * probability), False)
        if goal.max_cost < math.inf:
            cost, regret = self.problem.magnitudes()
            first_step = np.minimum(self._slopes_at(self.most_regret)[1], cost / regret)
            prices = Prices(probability, probability * first_step * (self._regrets == self.most_regret))
            return self._choice(goal, self.most_regret, prices, True)
        ceiling = self.least_regret
        if goal.max_regret == math.inf:
            ceiling = max(self._break_even(goal), ceiling)
        return self._choice(goal, ceiling, self._prices_at(goal, ceiling), True)

    def floor(self, goal: Goal) -> float:
        """A value that no choice among these hubs can beat at the same fixed cost."""
        choice = self.choose(goal)
        if choice.value == math.inf or goal.max_regret == goal.max_cost == math.inf:
            return choice.value
        # Under a limit, `choose` goes to one end of the frontier, which fewer hubs might not reach.
        cost = self._choice(goal, min(goal.max_regret, self.most_regret), choice.prices, True).cost
        return goal.regret_weight * self.least_regret + goal.cost_weight * cost - goal.offset

    def routes(self, ceiling: float) -> tuple[Ints, Ints, Floats]:
        """Shipments, their routes, and the share on each. At most one shipment of a scenario is split."""
        steps, taken, route = self._steps, self._taken(ceiling), self._cheapest.copy()
        for step in np.flatnonzero(taken == 1):
            route[steps.shipment[step]] = steps.route[step]
        part, share = (taken > 0) & (taken < 1), np.ones(len(route))
        share[steps.shipment[part]] -= taken[part]
        return (
            np.append(np.arange(len(route)), steps.shipment[part]),
            np.append(route, steps.route[part]),
            np.append(share, taken[part]),
        )

    def _taken(self, ceiling: float) -> Floats:
        share = np.clip((self._high - ceiling) / self._steps.shed, 0, 1)
        return np.where(self._low >= ceiling, 1.0, share)

    def _choice(self, goal: Goal, ceiling: float, prices: Prices, allowed: bool) -> Choice:
        shed = self._taken(ceiling) * self._steps.shed * self.problem.probability[self._scenario]
        cost = self.least_cost + float(shed @ self._steps.slope)
        value = goal.regret_weight * ceiling + goal.cost_weight * cost - goal.offset
        regrets = np.minimum(self._regrets, ceiling)
        return Choice(self.hubs, cost, regrets, value if allowed else math.inf, prices)

    def _break_even(self, goal: Goal) -> float:
        """The ceiling below which less regret costs more than it is worth."""
        if not goal.regret_weight:
            return self.most_regret
        slope, opening = self._steps.slope, np.diff(self._scenario, prepend=-1) > 0
        rise = (
            np.where(opening, slope, np.diff(slope, prepend=0.0)) * self.problem.probability[self._scenario]
        )
        order = np.argsort(-self._high, kind="stable")
        step = np.searchsorted(goal.cost_weight * np.cumsum(rise[order]), goal.regret_weight)
        return float(self._high[order[step]]) if step < len(order) else self.least_regret

    def _slopes_at(self, ceiling: float) -> tuple[Floats, Floats]:
        """Each scenario's cost per unit of regret, just above the ceiling and just below it."""
        above, below = np.zeros(len(self._regrets)), np.where(self._floors >= ceiling, np.inf, 0.0)
        begun, open_ = self._high > ceiling, (self._high >= ceiling) & (self._low < ceiling)
        np.maximum.at(above, self._scenario[begun], self._steps.slope[begun])
        below[self._scenario[open_]] = self._steps.slope[open_]
        return above, below

    def _prices_at(self, goal: Goal, ceiling: float) -> Prices:
        """The programme's dual solution: prices between those slopes, which sum to the regret's weight."""
        weight, (above, below) = goal.cost_weight * self.problem.probability, self._slopes_at(ceiling)
        stuck, prices = np.isinf(below), weight * above
        room = stuck.astype(np.float64) if stuck.any() else weight * (below - above)
        if room.sum() > 0:
            prices += max(goal.regret_weight - prices.sum(), 0.0) * room / room.sum()
        return Prices(weight, prices)


def evaluate(problem: RiskProblem, hubs: Flags, goal: Goal) -> Choice:
    if goal.regret_prices is None:
        return Frontier(problem, hubs).choose(goal)
    prices = Prices(goal.cost_weight * problem.probability, goal.regret_prices)
    routes = best_routes(problem, prices, np.where(hubs, 0.0, np.inf), problem.period)
    transport, regrets = problem.outcomes(*routes)
    cost = float(problem.fixed[hubs].sum() + problem.probability @ transport)
    value = goal.cost_weight * cost + float(prices.regret @ regrets)
    return Choice(hubs, cost, regrets, value, prices)


@kernel
def best_routes(problem: RiskProblem, prices: Prices, tolls: Floats, row: Ints) -> tuple[Ints, Ints]:
    """Each shipment's first and last hub, where a unit of it pays tolls[row[shipment], hub] at each hub."""
    firsts, lasts = np.empty(len(row), np.int64), np.empty(len(row), np.int64)
    for shipment in range(len(row)):
        scenario, toll, best = problem.scenario[shipment], tolls[row[shipment]], np.inf
        to_hub, between, from_hub, excess = legs_of(problem, shipment)
        on_cost, on_regret = prices.cost[scenario], prices.regret[scenario]
        for first in range(len(toll)):
            if toll[first] + on_cost * to_hub[first] < best:
                for last in range(len(toll)):
                    value = on_cost * (to_hub[first] + between[first, last] + from_hub[last]) + toll[first]
                    value += on_regret * excess[first, last] + (toll[last] if last != first else 0.0)
                    if value < best:
                        best, firsts[shipment], lasts[shipment] = value, first, last
    return firsts, lasts


@kernel
def legs_of(problem: RiskProblem, shipment: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A shipment's unit costs to, between and from the hubs, and its routes' excess risks."""
    scenario = problem.scenario[shipment]
    return (
        problem.to_hub[scenario, problem.origin[shipment]],
        problem.between[scenario],
        problem.from_hub[scenario, problem.destination[shipment]],
        problem.excess[problem.period[shipment], scenario],
    )


def _all_steps(problem: RiskProblem, hubs: Flags) -> tuple[Ints, Steps]:
    cheapest, room = np.empty(len(problem.flow), np.int64), 3 * len(problem.flow)
    while True:
        steps = Steps(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(room))
        if (count := _walk_hulls(problem, hubs, cheapest, steps)) <= room:
            return cheapest, Steps._make(column[:count] for column in steps)
        room = count


@kernel
def _walk_hulls(problem: RiskProblem, hubs: Flags, cheapest: Ints, steps: Steps) -> int:
    """Follow the lower convex hull of each shipment's routes. Returns how many steps there are."""
    size, count = hubs.shape[1], 0
    route, cost, risk = np.empty(size * size, np.int64), np.empty(size * size), np.empty(size * size)
    for shipment in range(len(cheapest)):
        to_hub, between, from_hub, excess = legs_of(problem, shipment)
        usable, listed, at = hubs[problem.period[shipment]], 0, 0
        for first in range(size):
            for last in range(size if usable[first] else 0):
                if usable[last]:
                    route[listed], risk[listed] = first * size + last, excess[first, last]
                    unit = cost[listed] = to_hub[first] + between[first, last] + from_hub[last]
                    if unit < cost[at] or (unit == cost[at] and risk[listed] < risk[at]):
                        at = listed
                    listed += 1
        cheapest[shipment], previous = route[at], 0.0
        while True:
            following, least = -1, np.inf
            for other in range(listed):
                if risk[other] < risk[at]:
                    slope = (cost[other] - cost[at]) / (risk[at] - risk[other])
                    if slope < least:
                        following, least = other, slope
            if following < 0:
                break
            # Rounding must not sort a step before the one that leads to it.
            previous = max(previous, least)
            if count < len(steps.route):
                steps.shipment[count], steps.route[count] = shipment, route[following]
                steps.shed[count] = problem.flow[shipment] * (risk[at] - risk[following])
                steps.slope[count] = previous
            at, count = following, count + 1
    return count
