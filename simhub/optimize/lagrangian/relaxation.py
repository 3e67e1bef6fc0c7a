"""With a table of potentials in place of the pairs, what is left is a median problem. A Lagrangian bounds that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.optimize.lagrangian.layer import CUT, DOWN, Layer
from simhub.optimize.lagrangian.node import Allowed, Node

# Rounding is taken to lose at most this share of the largest costs in play.
ROUNDING = 1e-14


class Pace(NamedTuple):
    """A round is a sweep and a run of the Lagrangian."""

    root_rounds: int = 15
    child_rounds: int = 2  # with none, a child keeps its parent's table and gets one run
    steps: int = 200
    fitted_hubs: int = 16  # how many of a row's hubs a sweep fits
    listed_sets: int = 3  # a node with no more is not split, but gone through set by set
    boldness: float = 4.0  # sweep t moves the table by boldness / (t + boldness) of the way to its fit
    recall: float = 0.5  # the weight of the earlier shares of the labels, beside 0.5 for the latest run's


class Ascent(NamedTuple):
    """The best step of a run. The bound is a constant plus the `value` of the hubs that it opens."""

    bound: float
    value: Floats  # [column]
    prices: Floats | None = None  # [row]: its offer, where it makes one


@dataclass(eq=False, kw_only=True)
class Relaxation(ABC):
    """What the tree needs of a model: a bound at a node, and the hubs that it favours."""

    layers: list[Layer]
    sites: Ints  # [candidate]: its own row in each layer. Empty where rows are not sites
    opening: Floats  # [candidate]: the cost of being a hub, beyond what the table holds
    allowed: Allowed
    reachable: Flags | None = None  # [candidate, row of a layer]: whether the row may ever use it
    constant: float = 0.0
    pace: Pace = Pace()

    @abstractmethod
    def ascend(self, node: Node, target: float) -> Ascent:
        """Raise the Lagrangian towards `target`, and update the node's multipliers, shares and openness."""

    def bar(self, node: Node, ascent: Ascent, slack: Floats) -> None:  # noqa: B027
        """Rule out labels for single rows, given by how much each column's bound is short of the best design."""

    def root(self, hubs: Ints) -> Node:
        """Its first table will be fitted to these candidates, with each row on the cheapest."""
        count, rows = len(self.opening), len(self.traffic)
        table, shares = np.zeros((count + 2, rows)), np.zeros((count + 2, rows), np.float32)
        table[CUT:] = np.inf
        if self.reachable is not None:
            table[:CUT][~np.tile(self.reachable, len(self.layers))] = np.inf
        shares[self.cheapest(hubs, table)[0], np.arange(rows)] = 1
        columns = np.arange(count)
        node = Node(
            columns,
            self.allowed,
            live=np.ones(count, np.bool_),
            table=table,
            shares=shares,
            offers=np.zeros(rows),
            tolls=np.empty((0, count)),
            openness=np.isin(columns, hubs).astype(np.float64),
            rounds=self.pace.root_rounds,
        )
        node.force(self.allowed.forced)
        return node

    def cheapest(self, hubs: Ints, table: Floats) -> Ints:
        """[rank, row]: these candidates, in order of the row's own cost on them."""
        cost = np.array([np.concatenate([layer.own_costs(hub) for layer in self.layers]) for hub in hubs])
        if len(self.sites):
            cost[np.arange(len(hubs)), self.own_rows(hubs)] = -np.inf
        return hubs[np.argsort(np.where(np.isfinite(table[hubs]), cost, np.inf), axis=0, kind="stable")]

    def own_rows(self, columns: Ints) -> Ints:
        """[layer, column]."""
        return self.layers[0].rows * np.arange(len(self.layers))[:, None] + self.sites[columns]

    def narrow(self, node: Node) -> bool:
        """Drop the labels that the node's hubs rule out. Returns whether it may still hold a design."""
        if len(self.sites):
            own = self.own_rows(node.columns)[0]
            node.live = node.live & np.isfinite(node.table[np.arange(len(own)), own])
        if (node.allowed.forced & ~node.live).any() or not node.wanted() or not node.live.any():
            return False
        node.compact()
        if len(self.sites):
            own, forced = self.own_rows(node.columns), np.flatnonzero(node.allowed.forced)
            at_home, down = node.table[forced, own[:, forced]], node.table[DOWN, own]
            node.table[:DOWN, own[:, forced]] = node.table[DOWN] = np.inf
            node.table[forced, own[:, forced]], node.table[DOWN, own] = at_home, down
        return bool(np.isfinite(node.table[:CUT].min(axis=0)).all())

    @cached_property
    def traffic(self) -> Floats:
        """[row]: about its share of the flow. Larger rows take larger steps."""
        traffic = np.concatenate([layer.traffic() for layer in self.layers])
        return traffic / (traffic.sum() or 1.0) + 1e-3 / len(traffic)

    @cached_property
    def rounding(self) -> float:
        largest = sum(
            layer.amounts[:, :2].sum() * layer.transfers.cost.max()
            + layer.amounts[:, 2].sum()
            + layer.access.max(axis=0)[layer.place] @ layer.size
            for layer in self.layers
        )
        return ROUNDING * float(largest)
