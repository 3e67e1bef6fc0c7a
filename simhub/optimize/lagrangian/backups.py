"""The Lagrangian where each site has a chain: it may take any hubs, and pays a toll at each."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.optimize.lagrangian.layer import CUT, DOWN
from simhub.optimize.lagrangian.median import raise_offers
from simhub.optimize.lagrangian.node import Allowed, Node, choose
from simhub.optimize.lagrangian.relaxation import Ascent, Pace, Relaxation

# Finite, so that a hub that never fails, times a backup that is ruled out, is 0 and not NaN.
NEVER = 1e150
BACKUP_PACE = Pace(child_rounds=0, fitted_hubs=10)


class Chains(NamedTuple):
    """A row's chain (a, b) costs `first[row, a] + risk[layer, a] * second[row, b]`."""

    first: Floats  # [row, column]
    second: Floats  # [row, column]
    alone: Floats  # [row]: what stands for `second` in a chain with no backup
    empty: Floats  # [row]: the cost of having no chain
    risk: Floats  # [layer, column]
    opening: Floats  # [column]: all that it costs as a hub, its own rows included
    own: Ints  # [layer, column]: rows, which need no chain if the column is open


class Fortifying(NamedTuple):
    """What hubs risk if left plain, and what the budget can buy."""

    plain_risk: Floats  # [layer, candidate]: without fortification
    price: Floats  # [candidate]
    budget: float


@dataclass(eq=False, kw_only=True)
class Backups(Relaxation):
    """What the relaxations of models with backups share. A subclass finds each site's best chain."""

    risk: Floats  # [layer, candidate]: the weight of the states in which that hub is down
    # [site, candidate]: whether the site may have it as its primary, and as a backup. None allows all.
    roles: tuple[Flags, Flags] | None = None

    @abstractmethod
    def chains(self, node: Node, costs: Floats, target: float) -> tuple[Chains, float]:
        """From the table as [row, column]. The number is added to the bound."""

    @abstractmethod
    def use(self, node: Node, chains: Chains, taken: Floats) -> Floats:
        """[row, label]: the labels' shares, from what `_raise_tolls` counts."""

    def root(self, hubs: Ints) -> Node:
        node = super().root(hubs)
        node.table[DOWN] = 0.0
        rows, (first, *others) = np.arange(len(self.traffic)), self.cheapest(hubs, node.table)
        risk = self.risk[rows // self.layers[0].rows, first]
        node.shares[first, rows] = 1 - risk
        is_hub = np.isin(rows, self.own_rows(hubs))
        node.shares[np.where(is_hub, DOWN, others[0] if others else CUT), rows] = risk
        return node

    def ascend(self, node: Node, target: float) -> Ascent:
        costs = np.ascontiguousarray(np.minimum(node.table[:CUT], NEVER).T)
        chains, extra = self.chains(node, costs, target)
        columns, per_layer = np.arange(len(node.columns)), len(self.layers)
        chains.first[chains.own, columns] = chains.second[chains.own, columns] = NEVER
        for part, allowed in zip((chains.first, chains.second), self.roles or (), strict=False):
            part[~np.tile(allowed[:, node.columns], (per_layer, 1))] = NEVER
        # Whatever a row is charged at most, the bound holds. This keeps one with no chain left from swamping it.
        finite = np.abs(np.where(np.isfinite(node.table), node.table, 0.0)).max(axis=0)
        np.minimum(chains.empty, (1 + chains.risk.sum(axis=1).max()) * finite + 2 * target, out=chains.empty)
        if not len(node.tolls):
            nearest = chains.first[:, node.openness.argsort()[-node.allowed.most :]].min(
                axis=1, keepdims=True
            )
            node.tolls = np.maximum(np.where(nearest < NEVER / 1e50, nearest, -np.inf) - chains.first, 0.0)
        constant, taken = self.constant + extra, np.zeros((2, len(costs), len(columns) + 1))
        least_scale = 0.05 * target * self.traffic
        bound, value, node.openness = _raise_tolls(
            chains, node.allowed, least_scale, target - constant, self.pace.steps, node.tolls, taken
        )
        use = self.use(node, chains, taken)
        node.shares *= self.pace.recall
        node.shares += 0.5 * (use / np.maximum(use.sum(axis=1, keepdims=True), 1e-30)).T
        return Ascent(constant + bound, value)

    def by_row(self, values: Floats) -> Floats:
        """[row, column], from [layer, column]."""
        return np.repeat(values, self.layers[0].rows, axis=0)


@dataclass(eq=False, kw_only=True)
class IndependentFailures(Backups):
    """The expected cost. Beyond the first backup, a chain takes any candidates without paying their tolls."""

    levels: int
    may_be_empty: bool = False
    # With this, `risk` is that of a fortified hub. Every hub has it for other sites, but pays to have it itself.
    fortifying: Fortifying | None = None

    def root(self, hubs: Ints) -> Node:
        node = super().root(hubs)
        node.table[CUT] = 0.0
        node.shares[CUT] = np.repeat(self.risk[:, hubs].mean(axis=1) ** self.levels, self.layers[0].rows)
        node.shares[CUT, self.own_rows(hubs)] = 0.0
        return node

    def chains(self, node: Node, costs: Floats, target: float) -> tuple[Chains, float]:
        risk, own = self.risk.take(node.columns, axis=1), self.own_rows(node.columns)
        first, cut = self._working(costs, risk), np.minimum(node.table[CUT], NEVER)
        second = first + self.by_row(risk) * self._tail(node, first, risk)[0][:, None]
        if self.levels == 1:
            second[:] = NEVER
        at_home, down = costs[own, np.arange(len(node.columns))], node.table[DOWN, own]
        as_hub, refund = (at_home + risk * (down - at_home)).sum(axis=0), 0.0
        if self.fortifying:
            plain_risk, price, budget = self.fortifying
            saved = ((plain_risk[:, node.columns] - risk) * (down - at_home)).sum(axis=0)
            rate = _budget_rate(saved, price[node.columns], node.openness, budget)
            as_hub += np.minimum(saved, rate * price[node.columns])
            refund = rate * min(budget, float(price.sum()))
        empty = cut.copy() if self.may_be_empty else np.full(len(cut), NEVER)
        return Chains(first, second, cut, empty, risk, self.opening[node.columns] + as_hub, own), -refund

    def use(self, node: Node, chains: Chains, taken: Floats) -> Floats:
        (primary, backup), risk = taken[:, :, :-1], self.by_row(chains.risk)
        use, rows = np.zeros(node.table.shape[::-1]), np.arange(len(risk))
        use[:, :CUT] = (primary + backup) * (1 - risk)
        _, deeper, helps = self._tail(node, chains.first, chains.risk)
        beyond = (backup * risk).sum(axis=1)
        served = helps * beyond * (1 - risk[rows, deeper] ** max(self.levels - 2, 0))
        use[rows, deeper] += served
        use[:, CUT] = taken[:, :, -1].sum(axis=0) + beyond - served
        own_risk = self.fortifying.plain_risk[:, node.columns] if self.fortifying else chains.risk
        use[chains.own, np.arange(len(node.columns))] += node.openness * (1 - own_risk)
        use[chains.own, DOWN] = node.openness * own_risk
        return use

    def _working(self, costs: Floats, risk: Floats) -> Floats:
        return np.where(costs < NEVER, (1 - self.by_row(risk)) * costs, NEVER)

    def _tail(self, node: Node, first: Floats, risk: Floats) -> tuple[Floats, Ints, Flags]:
        """[row]: a floor under its cost with two hubs down, the hub that gives it, and whether any does."""
        tail = cut = np.minimum(node.table[CUT], NEVER)
        deeper = np.zeros(len(cut), np.int64)
        for _ in range(self.levels - 2):
            longer = first + self.by_row(risk) * tail[:, None]
            longer[self.own_rows(node.columns), np.arange(len(node.columns))] = NEVER
            tail, deeper = np.minimum(tail, longer.min(axis=1)), longer.argmin(axis=1)
        return tail, deeper, tail < cut


def _budget_rate(saved: Floats, price: Floats, openness: Floats, budget: float) -> float:
    """What a unit of budget saves at the last of the open hubs that it reaches. Any rate gives a bound."""
    rates = np.divide(np.maximum(saved, 0.0), price, out=np.zeros(len(price)), where=price > 0)
    order = np.argsort(-rates, kind="stable")
    beyond = order[(price * openness)[order].cumsum() > budget]
    return float(rates[beyond[0]]) if len(beyond) else 0.0


@dataclass(eq=False, kw_only=True)
class OneFailure(Backups):
    """One layer: `weight` on the state with all working, and `risk` on that with only that hub down.

    The states' total weight depends on the hubs. So the chains get the least total that the node allows, and each
    unit beyond it is charged a floor under the table's sum over the primaries.
    """

    weight: float

    def chains(self, node: Node, costs: Floats, target: float) -> tuple[Chains, float]:
        risk, own = self.risk.take(node.columns, axis=1), self.own_rows(node.columns)
        least_risk = self._least_risk(node)
        total = self.weight + least_risk
        regular = self._regular_floor(node, target / (total or 1.0)) if np.ptp(risk) else 0.0
        first = np.where(costs < NEVER, (total - risk) * costs, NEVER)
        as_hub = first[own, np.arange(len(node.columns))] + risk * (node.table[DOWN, own] + regular)
        never, opening = np.full(len(costs), NEVER), self.opening[node.columns] + as_hub[0]
        return Chains(first, costs, never, never.copy(), risk, opening, own), -regular * least_risk

    def use(self, node: Node, chains: Chains, taken: Floats) -> Floats:
        (primary, backup), risk = taken[:, :, :-1], chains.risk[0]
        working = np.maximum(self.weight + risk @ node.openness - risk, 0.0)
        use = np.zeros(node.table.shape[::-1])
        use[:, :CUT] = primary * working + backup
        use[chains.own, np.arange(len(risk))] += node.openness * working
        use[chains.own, DOWN] = node.openness * risk
        return use

    def _least_risk(self, node: Node) -> float:
        risk = self.risk[0, node.columns]
        return float(risk[node.allowed.forced].sum() + np.sort(risk[node.free])[: node.wanted()[0]].sum())

    def _regular_floor(self, node: Node, target: float) -> float:
        own, unused = self.sites[node.columns], np.zeros_like(node.shares)
        steps = self.pace.steps // 2
        floor = raise_offers(
            node.table,
            own,
            np.zeros(len(own)),
            node.allowed,
            self.traffic,
            target,
            steps,
            node.offers,
            unused,
        )[0]
        return (
            floor if np.isfinite(floor) else 0.0
        )  # infinite if no set is allowed, which the chains will show


@vector_kernel
def _raise_tolls(
    chains: Chains,
    allowed: Allowed,
    least_scale: Floats,
    target: float,
    steps: int,
    tolls: Floats,
    taken: Floats,
) -> tuple[float, Floats, Floats]:
    """Subgradient steps on the tolls. Returns the best bound with its columns' values, and how often each was open.

    `taken[0]` gains the mean use of each primary, and `taken[1]` the weight passed on to each backup. Their last
    column stands for none.
    """
    (rows, columns), per_layer = tolls.shape, len(tolls) // len(chains.risk)
    direction, least, picks = np.zeros((rows, columns)), np.empty(rows), np.empty((rows, 2), np.int64)
    value, best_value, openness = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    opened, is_open, promise = np.empty(columns, np.bool_), np.empty(columns), np.empty(columns)
    best, pace, idle, stride, least_length = -np.inf, 0.5, 0, 0.0, 2e-4 * least_scale.sum() / rows
    for _ in range(steps):
        for column in range(columns):
            value[column] = chains.opening[column]
        for row in range(rows):
            for column in range(columns):
                toll = tolls[row, column]
                toll = max(toll + stride * (toll + least_scale[row]) * direction[row, column], 0.0)
                tolls[row, column] = toll
                value[column] -= toll
        _pick_chains(chains, tolls, promise, least, picks)
        for layer in range(len(chains.own)):
            for column in range(columns):
                value[column] -= least[chains.own[layer, column]]
        bound = choose(value, allowed, opened)
        for row in range(rows):
            bound += least[row]
        idle += 1
        if bound > best:
            best, idle = bound, 0
            for column in range(columns):
                best_value[column] = value[column]
        if idle == 20:
            pace, idle = 0.7 * pace, 0
        for column in range(columns):
            is_open[column] = 1.0 if opened[column] else 0.0
            openness[column] += is_open[column] / steps
            for layer in range(len(chains.own) if opened[column] else 0):
                picks[chains.own[layer, column], 0] = -1
        if bound >= target:
            break
        length = 0.0
        for row in range(rows):
            primary, backup = picks[row, 0], picks[row, 1]
            if primary >= 0:
                taken[0, row, primary] += 1 / steps
            if 0 <= primary < columns:
                taken[1, row, backup] += chains.risk[row // per_layer, primary] / steps
                direction[row, primary] += 1 / 0.9
                if backup < columns:
                    direction[row, backup] += 1 / 0.9
            for column in range(columns):
                towards, toll = 0.9 * direction[row, column] - is_open[column], tolls[row, column]
                towards = towards if toll > 0 or towards > 1e-9 else 0.0
                direction[row, column] = towards
                length += (toll + least_scale[row]) * towards * towards
        stride = pace * (target - bound) / max(length, least_length)
    return best, best_value, openness


@vector_kernel
def _pick_chains(chains: Chains, tolls: Floats, promise: Floats, least: Floats, picks: Ints) -> None:
    """Each row's cheapest chain, with its tolls.

    The cost of the best backup is concave in the primary's risk. So it is at least its chord between the least
    and the largest risk, which rules out most primaries.
    """
    first, second, alone, empty, risk, _, _ = chains
    columns, per_layer = tolls.shape[1], len(tolls) // len(risk)
    for layer in range(len(risk)):
        low = high = risk[layer, 0]
        for column in range(columns):
            low, high = min(low, risk[layer, column]), max(high, risk[layer, column])
        for row in range(layer * per_layer, (layer + 1) * per_layer):
            at_low, at_high, lowest = low * alone[row], high * alone[row], np.inf
            for column in range(columns):
                at_low = min(at_low, low * second[row, column] + tolls[row, column])
                at_high = min(at_high, high * second[row, column] + tolls[row, column])
            slope = (at_high - at_low) / (high - low) if high > low else 0.0
            for column in range(columns):
                chord = at_low + slope * (risk[layer, column] - low)
                promise[column] = first[row, column] + tolls[row, column] + chord
                lowest = min(lowest, promise[column])
            cost, primary, backup = empty[row], columns, columns
            for turn in range(2):
                for column in range(columns):
                    if (promise[column] >= cost) if turn else (promise[column] > lowest):
                        continue
                    chance, paid = risk[layer, column], first[row, column] + tolls[row, column]
                    behind, following = chance * alone[row], columns
                    for other in range(columns):
                        rest = chance * second[row, other] + tolls[row, other]
                        if rest < behind and other != column:
                            behind, following = rest, other
                    if paid + behind < cost:
                        cost, primary, backup = paid + behind, column, following
                    promise[column] = np.inf
                    if not turn:
                        break
            least[row], picks[row, 0], picks[row, 1] = cost, primary, backup
