"""A part of the search: the hub sets that are left, and what is known about their costs."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import lean_kernel

# A child counts its table as the average of no more than this many, so that its own sweeps still move it.
INHERITED_SWEEPS = 8


class Allowed(NamedTuple):
    """Which sets of hubs may be opened."""

    forced: Flags  # [column]
    rationed: Flags  # [column]: at most `ration` of these
    ration: int
    least: int
    most: int

    def only(self, kept: Flags) -> "Allowed":
        return self._replace(forced=self.forced[kept], rationed=self.rationed[kept])


@lean_kernel
def choose(value: Floats, allowed: Allowed, opened: Flags) -> float:
    """Open the set of least value, and return that. It is infinite if no set is allowed."""
    forced, rationed, ration, least, most = allowed
    count, total = 0, 0.0
    for column in range(len(value)):
        opened[column] = forced[column]
        if forced[column]:
            count, total, ration = count + 1, total + value[column], ration - rationed[column]
    while count < most:
        best, lowest = -1, np.inf if count < least else 0.0
        for column in range(len(value)):
            if value[column] < lowest and not opened[column] and (ration > 0 or not rationed[column]):
                best, lowest = column, value[column]
        if best < 0:
            break
        opened[best], count, total, ration = True, count + 1, total + lowest, ration - rationed[best]
    return total if least <= count <= most and ration >= 0 else np.inf


@dataclass(eq=False)
class Node:
    """A column is a candidate that may still be opened. A label is a column, CUT or DOWN."""

    columns: Ints  # places among the candidates
    allowed: Allowed
    live: Flags  # [column]: False once it is closed, until `compact` drops it
    # [label, row]: no state costs less than the sum of its rows' entries. Infinite where a row cannot have the label.
    table: Floats
    shares: NDArray[np.float32]  # [label, row]: how much each label is used, which the table is fitted to
    offers: Floats  # [row]: the multipliers of "a row has one hub"
    tolls: Floats  # [row, column]: those of "a chain holds only open hubs". Without backups it has no rows
    openness: Floats  # [column]: how often the Lagrangian opened it
    bound: float = -math.inf
    sweeps: int = 0  # how many tables have been averaged
    rounds: int = 0  # how many more come before it is split
    refits: bool = True  # whether those begin with a sweep
    last: bool = False  # it is one hub set, and nothing comes after its rounds
    shared: bool = False  # whether another node has the same arrays

    @property
    def free(self) -> Flags:
        return self.live & ~self.allowed.forced

    @property
    def size(self) -> int:
        """In bytes."""
        return (self.table.nbytes + self.shares.nbytes + self.tolls.nbytes) // (1 + self.shared)

    def wanted(self) -> range:
        """How many of the free columns may be opened."""
        forced = int(self.allowed.forced.sum())
        return range(
            max(self.allowed.least - forced, 0), min(self.allowed.most - forced, int(self.free.sum())) + 1
        )

    def set_count(self) -> int:
        free = int(self.free.sum())
        return sum(math.comb(free, count) for count in self.wanted())

    def force(self, opened: Flags) -> None:
        """Open these columns, and close those for which that leaves no room."""
        allowed = self.allowed = self.allowed._replace(forced=self.allowed.forced | opened)
        if allowed.forced.sum() >= allowed.most:
            self.live = self.live & allowed.forced
        elif (allowed.forced & allowed.rationed).sum() >= allowed.ration:
            self.live = self.live & (allowed.forced | ~allowed.rationed)

    def child(self, opened: Flags, closed: Flags, rounds: int) -> "Node":
        """With no `rounds` of its own, it keeps this table for one run of the Lagrangian."""
        child = replace(self, live=self.live & ~closed, rounds=max(rounds, 1), refits=rounds > 0, shared=True)
        child.sweeps = min(self.sweeps, INHERITED_SWEEPS)
        child.force(opened)
        return child

    def compact(self) -> None:
        """Drop the closed columns. Afterwards the arrays are this node's own."""
        if self.shared or not self.live.all():
            kept, labels = self.live, np.append(self.live, [True, True])
            self.table = self.table[labels]
            self.shares = self.shares[labels]
            self.offers, self.tolls = self.offers.copy(), self.tolls.compress(kept, axis=1)
            self.columns, self.openness, self.live = self.columns[kept], self.openness[kept], kept[kept]
            self.allowed, self.shared = self.allowed.only(kept), False
