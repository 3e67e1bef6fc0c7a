"""One scenario's best chains for given hubs and links, with a proof."""

import itertools
import math
from functools import cache

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.optimize.assignment.message_passing import price_limits, viable_options
from simhub.optimize.assignment.milp import solve_allocation
from simhub.optimize.assignment.pair_costs import TOLERANCE, PairCosts
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.backbone import backbone_of, distances
from simhub.optimize.multilevel.problem import MultilevelProblem, Plan
from simhub.optimize.multilevel.tables import COLLECTED, INBOUND

# Up to this many choices of chains, adding them all up is quicker than a bound.
MOST_LISTED = 20_000


def chain_count(problem: MultilevelProblem) -> int:
    return sum(math.perm(problem.count, length) for length in range(problem.levels + 1))


def settle(
    problem: MultilevelProblem, plan: Plan, scenario: int, budget: Budget, with_milp: bool
) -> tuple[Ints | None, float]:
    """Chains that may beat the plan's, and a floor under all. It is infinite if none keep within the limits."""
    known = math.inf if plan.overloads[scenario] else float(plan.costs[scenario])
    tabulator = _Tabulator(problem, plan, scenario)
    costs, limits = tabulator.costs(), tabulator.limits()
    # With every other site cut off, the hubs' own flows are all that is left.
    if any(limit.constant > 0 for limit in limits):
        return None, math.inf
    if len(costs.options) ** len(costs.free) <= MOST_LISTED:
        totals = _all_totals(costs)
        for limit in limits:
            totals[_all_totals(limit) > 0] = np.inf
        choice = np.array(np.unravel_index(totals.argmin(), totals.shape), np.int64)
        return costs.chains(plan.hubs, choice), float(totals.min())
    cutoff = known * (1 - TOLERANCE / 10)
    relaxed, dual = price_limits(costs, limits, cutoff, budget)
    if dual.bound >= cutoff:
        return None, min(dual.bound, known)
    if not with_milp:
        return costs.chains(plan.hubs, dual.choice), dual.bound
    viable = viable_options(relaxed, dual, known)
    found, bound = solve_allocation(costs, limits, viable, float(plan.costs[scenario]), budget)
    return None if found is None else costs.chains(plan.hubs, found), max(dual.bound, min(bound, known))


class _Tabulator:
    """Writes one scenario's choice of chains as tables of pair costs."""

    def __init__(self, problem: MultilevelProblem, plan: Plan, scenario: int) -> None:
        self.tables, self.hubs = problem.tables.only(scenario), plan.hubs
        self.hop = backbone_of(plan.links, problem.count).hop
        self.free = np.delete(np.arange(problem.sites), plan.hubs)
        self.options = _options(problem.count, problem.levels)
        self.failure = self.tables.failure[0, plan.hubs]
        fails = np.append(self.failure, 1.0)[self.options]
        reached = np.cumprod(np.column_stack([np.ones(len(fails)), fails]), axis=1)
        on = self.options[:, :, None] == np.arange(problem.count)
        self.shares = np.einsum("ol,olp->op", reached[:, :-1] * (1 - fails), on)
        self.cut_off = reached[:, -1]

    def costs(self) -> PairCosts:
        tables, hubs = self.tables, self.hubs
        distance = distances(tables.link[0], hubs, self.hop)
        return self._table(tables.access[0, hubs].T, tables.lost[0], distance).shifted(
            tables.fixed[0, hubs].sum()
        )

    def limits(self) -> list[PairCosts]:
        """For each hub with a limit, its load less that limit."""
        tables, found = self.tables, []
        for hub in np.flatnonzero(np.isfinite(tables.limit[0, self.hubs])).tolist():
            loaded = self._loaded(hub)
            load = self._table(np.outer(tables.own[0], loaded.diagonal()), 0 * tables.lost[0], loaded)
            found.append(load.shifted(-tables.limit[0, self.hubs[hub]]))
        return found

    def _loaded(self, hub: int) -> Floats:
        """[place, place]: 1 where the flow between them counts toward the hub's load."""
        here, goal = np.indices(self.hop.shape)
        starts, passes = here == hub, here == hub
        for _ in self.hop:
            here = self.hop[here, goal]
            passes = passes | (here == hub)
        return {COLLECTED: starts, INBOUND: passes & ~starts}.get(self.tables.load, passes).astype(float)

    def _table(self, stay: Floats, lost: Floats, unit: Floats) -> PairCosts:
        """From each site's own cost on each place and when cut off, and a unit's cost between two places."""
        flow, hubs, free, working = self.tables.flow[0], self.hubs, self.free, 1 - self.failure
        between_hubs = working @ (flow[hubs[:, None], hubs] * unit) @ working
        constant = working @ stay[hubs].diagonal() + self.failure @ lost[hubs] + between_hubs
        with_hubs = (flow[free[:, None], hubs] * working) @ unit.T + (
            flow.T[free[:, None], hubs] * working
        ) @ unit
        node = (stay[free] + with_hubs) @ self.shares.T + np.outer(lost[free], self.cut_off)
        later, earlier = (free[ends] for ends in _edges(len(free)))
        pair = self.shares @ unit @ self.shares.T
        edge = flow[earlier, later, None, None] * pair + flow[later, earlier, None, None] * pair.T
        return PairCosts(free, self.options, float(constant), node, np.ascontiguousarray(edge))


def _all_totals(table: PairCosts) -> Floats:
    """An axis per node."""
    nodes, options = table.node.shape
    totals = np.array(table.constant)
    for later in range(nodes):
        totals = totals[..., None] + table.node[later]
        for earlier in range(later):
            shape = (options, *[1] * (later - earlier - 1), options)
            totals += table.edge[later * (later - 1) // 2 + earlier].reshape(shape)
    return totals


@cache
def _edges(nodes: int) -> tuple[Ints, Ints]:
    return np.tril_indices(nodes, -1)


@cache
def _options(count: int, levels: int) -> Ints:
    chains = [chain for length in range(levels + 1) for chain in itertools.permutations(range(count), length)]
    return np.array([[*chain, *[-1] * (levels - len(chain))] for chain in chains], np.int64)
