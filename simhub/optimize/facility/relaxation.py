"""A Lagrangian bound, and the links and routes that it rules out.

Every row, the objective included, is divided by its limit or by the value to beat. A design worth finding
then keeps any mean of the rows at 1 or less. With each site's flow balances priced by potentials, the least
such mean splits into one choice for each site. The volume algorithm (Barahona and Anbil 2000) raises it.
"""

import math
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import lean_kernel
from simhub.optimize.common.budget import Budget
from simhub.optimize.facility.problem import FacilityProblem, Goal, constraint_rows, objective_rows

STEPS_PER_SITE = 50
# The steps shorten after this many without a higher floor.
PATIENCE = 60
# The weight of the latest slope in the direction, and of the shares against the potentials.
FRESHNESS, SHARE_STEP = 0.025, 30.0
# Steps aim a little above 1, or they would vanish as the floor nears it.
AIM = 1.01
ROUNDING = 1e-9


class Allowed(NamedTuple):
    """What a design as good as the one in hand may use. A customer is a site as the source of demand."""

    link: Flags
    facility: Flags  # [site]
    carries: Flags  # [link, customer]
    serves: Flags  # [site, customer]


class _Priced(NamedTuple):
    """The bound at one set of multipliers, and what forcing each link or facility would add to it."""

    floor: float
    opens: Flags  # [site]
    link_slack: Floats  # [link]: how much choosing it raises the floor
    facility_slack: Floats
    reduced: Floats  # [link, customer]
    imbalance: Floats  # [site, customer]: the floor's slope in each potential
    rows: Floats  # and in each row's share


class Relaxation:
    """`value` is that of a design within the constraints, or infinite."""

    def __init__(self, problem: FacilityProblem, goal: Goal, value: float) -> None:
        self._problem, self._value = problem, value
        objective = [row._replace(limit=value) for row in objective_rows(goal)] if value < math.inf else []
        rows = objective + [row for row in constraint_rows(goal) if row.limit > 0]
        self._objectives, sites = len(objective), len(problem.demand)
        shape = len(rows), len(goal.weights)
        self._spending = np.array([row.spending / row.limit for row in rows]).reshape(shape)
        self._transport = np.array([row.transport / row.limit for row in rows]).reshape(shape)
        self._shares = np.ones(len(rows)) / max(len(rows), 1)
        if 0 < len(objective) < len(rows):
            self._shares = np.where(np.arange(len(rows)) < len(objective), 1 / len(objective), 0.0)
        self._potential = np.zeros((sites, sites))
        self._best = self._price(self._shares, self._potential)
        self.openness = np.zeros(sites)  # how often each site has had a facility in the latest steps

    @property
    def bound(self) -> float:
        """Under the value of every design within the constraints. Infinite if there is none."""
        share, floor = float(self._shares[: self._objectives].sum()), self._best.floor - ROUNDING
        if floor > 1:
            return self._value
        return max(0.0, self._value * (1 - (1 - floor) / share)) if share > 0 else 0.0

    def lower_to(self, value: float) -> None:
        """Take a better design's value, and keep the bound. There must have been a value before."""
        rise, objective = self._value / value, slice(self._objectives)
        self._spending[objective] *= rise
        self._transport[objective] *= rise
        self._shares[objective] /= rise
        self._potential /= self._shares.sum()
        self._shares /= self._shares.sum()
        self._value, self._best = value, self._price(self._shares, self._potential)

    def improve(self, budget: Budget) -> None:
        problem, sites = self._problem, len(self._potential)
        if not len(self._shares):
            return
        # A customer's potentials grow with its demand, and a share moves every customer's costs at once.
        demand = problem.demand.mean(axis=1)
        reach = 0.3 + 0.7 * demand / (demand.mean() or 1)
        slope, rows, length, idle = self._best.imbalance, self._best.rows, 0.1, 0
        for _ in range(STEPS_PER_SITE * sites):
            if budget.seconds_left <= 0 or length < 1e-4 or self.bound >= self._value * (1 - 1e-7):
                return
            tilt = _feasible_direction(self._shares, rows)
            norm = float((slope**2).sum(axis=0) @ reach + SHARE_STEP * sites * tilt @ tilt)
            step = length * (AIM - self._best.floor) / max(norm, 1e-12)
            shares = _on_simplex(self._shares + step * SHARE_STEP * sites * tilt)
            potential = self._potential + step * reach * slope
            priced = self._price(shares, potential)
            if priced.floor > self._best.floor:
                agrees = np.vdot(priced.imbalance, slope) >= 0
                self._best, self._shares, self._potential = priced, shares, potential
                length, idle = min(2.0, length * (1.1 if agrees else 1.0)), 0
            elif (idle := idle + 1) == PATIENCE:
                length, idle = 0.66 * length, 0
            slope = slope + FRESHNESS * (priced.imbalance - slope)
            self.openness += FRESHNESS / 4 * (priced.opens - self.openness)
            rows = rows + FRESHNESS * (priced.rows - rows)

    def allowed(self) -> Allowed:
        """Each step of a route raises the floor, so a route may only be so long."""
        problem, best = self._problem, self._best
        room = 1 + ROUNDING - best.floor
        length = np.maximum(best.reduced, 0.0) + best.link_slack[:, None]
        length[np.arange(len(length)), problem.origin] = best.link_slack
        length[np.arange(len(length)), problem.destination] = np.inf
        ending = np.maximum(-self._potential, 0.0)
        np.fill_diagonal(ending, 0.0)
        ending += best.facility_slack[:, None]
        before, after = np.where(np.eye(len(ending)), 0.0, np.inf), ending.copy()
        _shorten(before, problem.origin, problem.destination, length)
        _shorten(after, problem.destination, problem.origin, length)
        carries = before[problem.origin] + length + after[problem.destination] <= room
        serves = before + ending <= room
        link, facility = carries[np.arange(len(carries)), problem.origin], serves.diagonal()
        return Allowed(link, facility, carries & link[:, None], serves & facility[:, None])

    def _price(self, shares: Floats, potential: Floats) -> _Priced:
        problem, sites = self._problem, len(potential)
        origin, destination, everyone = problem.origin, problem.destination, np.arange(sites)
        spending, transport = shares @ self._spending, shares @ self._transport
        reduced = (problem.link_cost * transport) @ problem.demand.T
        by_link = problem.build_cost @ spending
        link, linked = np.empty(sites, np.int64), np.empty(sites)
        _choose_links(origin, destination, potential, reduced, by_link, link, linked)
        served = (potential > 0) | np.eye(sites, dtype=np.bool_)
        opened = np.where(
            problem.candidate, problem.fixed_cost @ spending - (potential * served).sum(1), np.inf
        )
        opens, charge = _choose_facilities(opened - linked, problem.facilities)
        least = np.where(opens, opened + charge, linked)
        link = link[~opens]
        carried = (reduced[link] < 0) | (origin[link, None] == everyone)
        carried &= destination[link, None] != everyone
        imbalance = np.eye(sites)
        imbalance[opens] -= served[opens]
        _add_flows(imbalance, origin[link], destination[link], carried)
        spent = problem.fixed_cost[opens].sum(axis=0) + problem.build_cost[link].sum(axis=0)
        moved = ((carried @ problem.demand) * problem.link_cost[link]).sum(axis=0)
        return _Priced(
            float(potential.trace() + least.sum() - charge * problem.facilities),
            opens,
            by_link - least[origin],
            opened + charge - least,
            reduced,
            imbalance,
            self._spending @ spent + self._transport @ moved,
        )


def _choose_facilities(extra: Floats, count: int) -> tuple[Flags, float]:
    """Where to open, given what each costs over its site's best link, and a charge at which those just pay."""
    if not count:
        return extra < 0, 0.0
    order = np.argsort(extra)
    opens = np.zeros(len(extra), np.bool_)
    opens[order[:count]] = True
    edge = extra[order[count - 1 : count + 1]]
    edge = edge[np.isfinite(edge)]
    return opens, -float(edge.mean()) if len(edge) else 0.0


def _feasible_direction(shares: Floats, rows: Floats) -> Floats:
    """The rows' slopes within the simplex, where a share at 0 can only rise."""
    free = (shares > 0) | (rows > rows[shares > 0].mean())
    return np.where(free, rows - rows[free].mean(), 0.0)


def _on_simplex(point: Floats) -> Floats:
    """The nearest shares that add up to 1."""
    shift = ((np.sort(point)[::-1].cumsum() - 1) / np.arange(1, len(point) + 1)).max()
    shares = np.maximum(point - shift, 0.0)
    return np.asarray(shares / shares.sum())


@lean_kernel
def _choose_links(
    origin: Ints,
    destination: Ints,
    potential: Floats,
    reduced: Floats,
    cost: Floats,
    link: Ints,
    least: Floats,
) -> None:
    """Reduce each transport cost, add to each link's `cost` the customers that gain by it, and find the best.

    A link always carries the demand of its origin, and never that of its destination.
    """
    least.fill(np.inf)
    for own in range(len(origin)):
        row, leaving, arriving = reduced[own], potential[origin[own]], potential[destination[own]]
        for customer in range(len(row)):
            row[customer] += arriving[customer] - leaving[customer]
        gain = max(row[origin[own]], 0.0) - min(row[destination[own]], 0.0)
        for customer in range(len(row)):
            gain += min(row[customer], 0.0)
        cost[own] += gain
        if cost[own] < least[origin[own]]:
            least[origin[own]], link[origin[own]] = cost[own], own


@lean_kernel
def _add_flows(imbalance: Floats, origin: Ints, destination: Ints, carried: Flags) -> None:
    for link in range(len(origin)):
        for customer in range(carried.shape[1]):
            imbalance[origin[link], customer] -= carried[link, customer]
            imbalance[destination[link], customer] += carried[link, customer]


@lean_kernel
def _shorten(distance: Floats, start: Ints, end: Ints, length: Floats) -> None:
    """Bellman and Ford's method, for every customer at once."""
    changed = True
    while changed:
        changed = False
        for link in range(len(start)):
            for customer in range(length.shape[1]):
                through = distance[start[link], customer] + max(length[link, customer], 0.0)
                if through < distance[end[link], customer]:
                    distance[end[link], customer], changed = through, True
