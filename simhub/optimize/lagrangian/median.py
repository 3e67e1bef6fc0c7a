"""The Lagrangian where each row has one hub and nothing fails."""

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.optimize.lagrangian.node import Allowed, Node, choose
from simhub.optimize.lagrangian.relaxation import Ascent, Relaxation


class Median(Relaxation):
    """The p-median relaxation of the classical models."""

    def ascend(self, node: Node, target: float) -> Ascent:
        own = self.sites[node.columns] if len(self.sites) else self.sites
        node.shares *= self.pace.recall
        bound, value, offers, node.openness = raise_offers(
            node.table,
            own,
            self.opening[node.columns],
            node.allowed,
            self.traffic,
            target - self.constant,
            self.pace.steps,
            node.offers,
            node.shares,
        )
        return Ascent(self.constant + bound, value, offers)

    def bar(self, node: Node, ascent: Ascent, slack: Floats) -> None:
        for column in np.flatnonzero(node.live):
            line = node.table[column]
            barred = line - ascent.prices >= slack[column]
            if len(self.sites):
                barred[self.sites[node.columns[column]]] = False  # its value counts that row already
            line[barred] = np.inf


@vector_kernel
def raise_offers(
    table: Floats,
    own: Ints,
    opening: Floats,
    allowed: Allowed,
    scale: Floats,
    target: float,
    steps: int,
    offers: Floats,
    shares: NDArray[np.float32],
) -> tuple[float, Floats, Floats, Floats]:
    """Subgradient steps on what each row offers for a hub. It joins every open hub that costs it less.

    Returns the best bound with its columns' values and its offers, and how often each column was open. The mean
    use of the labels is added to `shares` at half weight.
    """
    columns, rows = len(opening), len(offers)
    best_offers, direction = offers.copy(), np.zeros(rows)
    value, best_value, openness = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    opened, best, pace, idle, weight = np.empty(columns, np.bool_), -np.inf, 0.5, 0, 0.5 / steps
    for _ in range(steps):
        for column in range(columns):
            total = opening[column]
            for row in range(rows):
                total += min(table[column, row] - offers[row], 0.0)
            if len(own):
                total += max(table[column, own[column]] - offers[own[column]], 0.0)
            value[column] = total
        bound = choose(value, allowed, opened)
        for row in range(rows):
            bound, direction[row] = bound + offers[row], 0.7 * direction[row] + 1
        idle += 1
        if bound > best:
            best, idle = bound, 0
            for column in range(columns):
                best_value[column] = value[column]
            for row in range(rows):
                best_offers[row] = offers[row]
        if idle == 10:
            pace, idle = 0.7 * pace, 0
        for column in range(columns):
            if opened[column]:
                openness[column] += 1 / steps
                for row in range(rows):
                    joins = 1.0 if table[column, row] < offers[row] else 0.0
                    direction[row] -= joins
                    shares[column, row] += weight * joins
                if len(own) and table[column, own[column]] >= offers[own[column]]:
                    direction[own[column]] -= 1
                    shares[column, own[column]] += weight
        if bound >= target:
            break
        length = 0.0
        for row in range(rows):
            length += scale[row] * direction[row] ** 2
        # The momentum alone dies away, and dividing by what is left of it would throw the offers far off.
        stride = pace * (target - bound) / max(length, 1e-3 / rows)
        for row in range(rows):
            offers[row] += stride * scale[row] * direction[row]
    return best, best_value, best_offers, openness
