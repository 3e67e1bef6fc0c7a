"""Sequential tree-reweighted message passing (TRW-S; Kolmogorov 2006) over the sites' chains.

Messages move cost between an edge and its two nodes without changing any design's total. Whatever they are,
the sum of every table's least entry is therefore a floor under that total.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.common.budget import Budget

MOST_SWEEPS = 400
PRICE_STEPS = 15


class Dual(NamedTuple):
    """A lower bound, the messages that prove it, and the choice that they suggest."""

    bound: float
    choice: Ints  # the options that the messages favour
    message: Floats  # [edge, end, option]: cost moved from the edge to its earlier (0) or later (1) node


def pass_messages(costs: PairCosts, cutoff: float, budget: Budget, sweeps: int = MOST_SWEEPS) -> Dual:
    """Sweep until the bound reaches `cutoff`, meets a design's cost, or stalls."""
    nodes, options = costs.node.shape
    message, choice = np.zeros((len(costs.edge), 2, options)), np.zeros(nodes, np.int64)
    bounds = [-np.inf]
    for sweep in range(sweeps):
        bounds.append(costs.constant + _sweep(costs.node, costs.edge, message, sweep % 2 == 0, choice))
        stalled = sweep >= 8 and bounds[-1] - bounds[-5] < 1e-9 * abs(bounds[-1])
        if bounds[-1] >= cutoff or stalled or budget.seconds_left <= 0:
            break
    return Dual(bounds[-1], choice, message)


def price_limits(
    costs: PairCosts, limits: Sequence[PairCosts], cutoff: float, budget: Budget
) -> tuple[PairCosts, Dual]:
    """Lagrangian relaxation: add the limits to the costs, at prices found by subgradient steps.

    No design within the limits costs less than it does in the tables returned, so their bound holds for it.
    """
    if not limits:
        return costs, pass_messages(costs, cutoff, budget)
    relaxed, dual = best = costs, pass_messages(costs, cutoff, budget, 12)
    price = np.zeros(len(limits))
    for _ in range(PRICE_STEPS):
        over = np.array([limit.cost(dual.choice) for limit in limits])
        over[(over < 0) & (price == 0)] = 0
        if dual.bound >= cutoff or not over.any() or budget.seconds_left <= 0:
            break
        # Aiming past the cutoff crosses it in a few steps, where aiming at it would only close in.
        target = 1.01 * cutoff if cutoff < np.inf else 2 * abs(best[1].bound)
        price, relaxed = np.maximum(price + (target - dual.bound) * over / (over @ over), 0), costs
        for limit, factor in zip(limits, price, strict=True):
            relaxed = relaxed.plus(limit, factor) if factor else relaxed
        dual = pass_messages(relaxed, cutoff, budget, 12)
        if dual.bound > best[1].bound:
            best = relaxed, dual
    return best


def viable_options(costs: PairCosts, dual: Dual, cutoff: float) -> Flags:
    """[node, option]: False where every design with that option costs `cutoff` or more."""
    later, earlier = np.tril_indices(len(costs.node), -1)
    rest = costs.edge - dual.message[:, 0, :, None] - dual.message[:, 1, None, :]
    belief, least = costs.node.copy(), rest.min(axis=(1, 2))
    excess = np.zeros_like(belief)
    for end, node in enumerate((earlier, later)):
        np.add.at(belief, node, dual.message[:, end])
        np.add.at(excess, node, rest.min(axis=2 - end) - least[:, None])
    floor = costs.constant + belief.min(axis=1).sum() + least.sum()
    return floor + excess + belief - belief.min(axis=1, keepdims=True) < cutoff


@vector_kernel
def _sweep(node: Floats, edge: Floats, message: Floats, forward: bool, choice: Ints) -> float:
    """Each node drains its edges to the nodes behind it, and shares what it holds among those ahead.

    Every edge ends the sweep drained, with a least entry of 0, so the bound is what the nodes kept.
    """
    nodes, options = node.shape
    belief, given, bound = np.empty(options), np.empty(options), 0.0
    for step in range(nodes):
        here = step if forward else nodes - 1 - step
        for option in range(options):
            belief[option] = given[option] = node[here, option]
        for other in range(nodes):
            if other == here:
                continue
            end = int(other < here)
            index = here * (here - 1) // 2 + other if end else other * (other - 1) // 2 + here
            behind = (other < here) == forward
            if behind and end:
                for option in range(options):
                    message[index, 1, option] = np.inf
                    given[option] += edge[index, choice[other], option]
                for theirs in range(options):
                    moved = message[index, 0, theirs]
                    for option in range(options):
                        left = edge[index, theirs, option] - moved
                        message[index, 1, option] = min(message[index, 1, option], left)
            elif behind:
                for option in range(options):
                    least = np.inf
                    for theirs in range(options):
                        least = min(least, edge[index, option, theirs] - message[index, 1, theirs])
                    message[index, 0, option] = least
                    given[option] += edge[index, option, choice[other]]
            for option in range(options):
                belief[option] += message[index, end, option]
                if not behind:
                    given[option] += message[index, end, option]
        ahead = nodes - 1 - step
        share = 1 / max(step, ahead, 1)
        for other in range(here + 1 if forward else 0, nodes if forward else here):
            index = other * (other - 1) // 2 + here if forward else here * (here - 1) // 2 + other
            for option in range(options):
                message[index, 0 if forward else 1, option] -= share * belief[option]
        least, choice[here] = belief[0], 0
        for option in range(1, options):
            least = min(least, belief[option])
            if given[option] < given[choice[here]]:
                choice[here] = option
        bound += (1 - share * ahead) * least
    return bound
