"""Branches on hubs, always at the node with the least bound."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.reporter import current_reporter
from simhub.optimize.assignment.pair_costs import TOLERANCE
from simhub.optimize.common.budget import Budget
from simhub.optimize.lagrangian.dual_update import sweep
from simhub.optimize.lagrangian.node import Node, choose
from simhub.optimize.lagrangian.relaxation import Ascent, Relaxation

# With more than this in its nodes, the search goes depth first. With twice as much, it ends.
MOST_BYTES = 150_000_000
SET_ROUNDS = 6  # for one hub set that cannot be settled
EVALUATIONS_PER_NODE = 100
SELDOM = 0.04  # a hub that the Lagrangian opens no more often than this is not worth trying


class Designs(Protocol):
    """The model's side of the search. Hubs are places among the candidates, in order."""

    @property
    def cost_to_beat(self) -> float:
        """Infinite while no design meets the constraints."""

    @property
    def typical_cost(self) -> float:
        """That of the best design, whether or not it meets them."""

    def offer(self, hubs: Ints, runners_up: Ints, budget: Budget) -> None:
        """These hubs look promising, and the others nearly so."""

    def can_settle(self, count: int) -> bool:
        """Whether `lower_bounds` and `settle` can deal with sets of that many hubs."""

    def lower_bounds(self, sets: Ints) -> Floats:
        """A quick floor under each hub set's designs."""

    def settle(self, hubs: Ints, thorough: bool, budget: Budget) -> float:
        """Look for these hubs' best design, and return a floor under it."""


@dataclass(eq=False)
class _HubSet:
    """A leaf, whose hubs are all decided, and how hard its bound has been tried."""

    hubs: Ints
    bound: float
    tries: int = 0  # a quick one, then a thorough one
    size: int = 0


class Tree:
    """The open nodes of a branch and bound, which can be grown in several turns."""

    def __init__(self, relaxation: Relaxation, designs: Designs, hubs: Ints, gap: float = 0.0) -> None:
        """The first table is fitted to `hubs`. The search ends when the best design is within `gap` of the bound."""
        self.relaxation, self.designs, self.gap = relaxation, designs, gap
        self._open: list[tuple[float, int, Node | _HubSet]] = []
        self._order, self._bytes, self._largest = itertools.count(), 0, 0
        self._ruled_out = math.inf  # a floor under all that was dropped
        self._given_up = math.inf  # and under the parts whose bound could be raised no further
        self._push(relaxation.root(hubs))

    @property
    def bound(self) -> float:
        """Minus infinity until the first round ends, and infinite if no design meets the constraints."""
        if self.designs.cost_to_beat <= 0:
            return 0.0  # no cost is negative
        return min(self._least_open, self._ruled_out, self._given_up, self.designs.cost_to_beat)

    @property
    def finished(self) -> bool:
        return self.bound >= min(self._cutoff, self.designs.cost_to_beat / (1 + self.gap))

    @property
    def stuck(self) -> bool:
        """Whether more time would not raise the bound."""
        return self._least_open >= self._given_up or self._bytes > 2 * MOST_BYTES + self._largest

    def grow(self, budget: Budget, share: float = 1.0) -> None:
        """Go on for about that share of the time that is left. A later call takes up from there."""
        pause = budget.part(share)
        while not (self.finished or self.stuck) and pause.seconds_left > 0:
            part = self._pop()
            if part.bound >= self._cutoff:
                self._drop(part.bound)
            elif isinstance(part, Node) and part.rounds:
                self._tighten(part, budget)
            elif budget.evaluations <= 0:
                self._give_up(part)
            else:
                budget.evaluations -= EVALUATIONS_PER_NODE
                self._split(part) if isinstance(part, Node) else self._settle(part, pause)
            current_reporter().gap(self.designs.cost_to_beat, self.bound)

    @property
    def _least_open(self) -> float:
        return self._open[0][0] if self._open else math.inf

    @property
    def _cutoff(self) -> float:
        return self.designs.cost_to_beat * (1 - TOLERANCE)

    def _push(self, part: Node | _HubSet) -> None:
        if part.bound >= self._cutoff:
            self._drop(part.bound)
        else:
            heapq.heappush(self._open, (part.bound, -next(self._order), part))
            self._bytes, self._largest = self._bytes + part.size, max(self._largest, part.size)

    def _pop(self) -> Node | _HubSet:
        if self._bytes <= MOST_BYTES:
            part = heapq.heappop(self._open)[2]
        else:
            part = self._open.pop(min(range(len(self._open)), key=lambda index: self._open[index][1]))[2]
            heapq.heapify(self._open)
        self._bytes -= part.size
        return part

    def _drop(self, floor: float) -> None:
        self._ruled_out = min(self._ruled_out, floor)

    def _give_up(self, part: Node | _HubSet) -> None:
        self._given_up = min(self._given_up, part.bound)

    def _tighten(self, node: Node, budget: Budget) -> None:
        relaxation, pace = self.relaxation, self.relaxation.pace
        if not relaxation.narrow(node):
            return
        node.rounds -= 1
        if node.refits:
            step = pace.boldness / (node.sweeps + pace.boldness)
            if not sweep(node, relaxation.layers, step, pace.fitted_hubs, budget):
                return self._give_up(node)
            node.sweeps += 1
        target = self.designs.cost_to_beat
        if target == math.inf:
            target = 1.1 * max(self.designs.typical_cost, node.bound) or 1.0
        ascent = relaxation.ascend(node, target + relaxation.rounding)
        ascent = ascent._replace(bound=ascent.bound - relaxation.rounding)
        node.bound = max(node.bound, ascent.bound)
        if node.bound < self._cutoff:
            self._offer(node, budget)
            self._fix(node, ascent)
        self._push(node)

    def _offer(self, node: Node, budget: Budget) -> None:
        opened = np.empty(len(node.columns), np.bool_)
        if choose(0.5 - node.openness, node.allowed, opened) < math.inf:
            self.designs.offer(node.columns[opened], node.columns[~opened & (node.openness > SELDOM)], budget)

    def _fix(self, node: Node, ascent: Ascent) -> None:
        """Close the hubs that would lift the bound to the cutoff, and open those whose absence would."""
        value, allowed, opened = ascent.value, node.allowed, np.empty(len(node.columns), np.bool_)
        choose(value, allowed, opened)
        chosen, passed, count = opened & node.free, ~opened, opened.sum()
        displaced = value[chosen].max(initial=0.0 if count < allowed.most else -math.inf)
        stand_in = value[passed].min(initial=0.0 if count > allowed.least else math.inf)
        if (slack := self._cutoff - ascent.bound) < math.inf:
            self._drop(self._cutoff)
            left = slack - np.where(passed, np.maximum(value - displaced, 0.0), 0.0)
            node.live = node.live & (left > 0)
            node.force(chosen & (stand_in - value >= slack))
            self.relaxation.bar(node, ascent, left)
        if self._can_list(node):
            node.rounds = 0

    def _can_list(self, node: Node) -> bool:
        most = int(node.allowed.forced.sum()) + node.wanted().stop - 1
        return node.set_count() <= self.relaxation.pace.listed_sets and self.designs.can_settle(most)

    def _split(self, node: Node) -> None:
        if not (count := node.set_count()):
            return
        if self._can_list(node):
            self._list(node)
        elif node.last:
            self._give_up(node)
        elif count == 1:
            opened = node.live if node.wanted()[0] else node.allowed.forced
            self._push(replace(node.child(opened, ~opened, SET_ROUNDS), last=True))
        else:
            doubt = np.where(node.free, np.abs(node.openness - 0.5), np.inf)
            column, none = np.arange(len(doubt)) == doubt.argmin(), np.zeros(len(doubt), np.bool_)
            for opened, closed in ((none, column), (column, none)):
                self._push(node.child(opened, closed, self.relaxation.pace.child_rounds))

    def _list(self, node: Node) -> None:
        forced, free = node.columns[node.allowed.forced].tolist(), node.columns[node.free].tolist()
        for count in node.wanted():
            sets = np.array([sorted([*forced, *more]) for more in itertools.combinations(free, count)])
            for hubs, floor in zip(sets, self.designs.lower_bounds(sets).tolist(), strict=True):
                self._push(_HubSet(hubs, max(floor, node.bound)))

    def _settle(self, part: _HubSet, budget: Budget) -> None:
        if part.tries == 2:
            return self._give_up(part)
        part.bound = max(part.bound, self.designs.settle(part.hubs, part.tries == 1, budget))
        part.tries += budget.seconds_left > 0
        self._push(part)
