"""The mean of the worst replications."""

import copy
import math

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.errors import SimhubError
from simhub.stats.estimate import Estimate, Sample
from simhub.stats.reduction import weighted_mean, weighted_rows

TAIL = 0.05
FEWEST_IN_TAIL = 30
# An excess is always lopsided, and the widening for skew makes up for that down to this factor in Cochran's rule.
COCHRAN = 10

ROOM = 20_000
# How many standard deviations of the edge's rank are kept on each side. It leaves them once in 1e20 runs.
DEVIATIONS = 10


class Tail:
    """The exact tail mean of a column that will have `count` independent rows, in one pass.

    Only values near the tail's edge are kept (Munro and Paterson 1980): higher ones are summed and lower ones
    dropped, so memory grows with the square root of the count.
    """

    def __init__(self, count: int) -> None:
        self._size, self._seen = TAIL * count, 0
        self._low, self._high = -math.inf, math.inf
        self._values, self._counts = np.empty(0), np.empty(0, np.int64)
        self._above = Sample()

    def add(self, values: Floats) -> None:
        self._seen += len(values)
        values = values[values >= self._low]
        above = values > self._high
        if above.any():
            self._above.add(values[above, None])
        distinct, counts = np.unique(values[~above], return_counts=True)
        self._values, self._counts = np.append(self._values, distinct), np.append(self._counts, counts)
        if len(self._values) > ROOM:
            self._narrow()

    def cvar(self, constant: bool = False) -> Estimate:
        """Rockafellar and Uryasev's form: the tail's edge, plus the mean excess over it. Ties count.

        An error in the edge moves that little, so the interval is the mean excess's. `constant` is as for `Sample`.
        """
        if not len(self._values):
            return Estimate(math.nan, None, trusted=False)
        values, counts, ranks = self._from_the_top()
        if not self._above.count <= self._size <= ranks[-1]:
            raise SimhubError("the replications are not in a random order, so their tail cannot be found")
        at = np.searchsorted(ranks, self._size)
        edge, raised = float(values[at]), copy.copy(self._above)
        # Every value below the edge is raised to it.
        counts[at] += self._seen - ranks[at]
        raised.add_repeated(values[: at + 1], counts[: at + 1])
        found = raised.estimate(0, constant, COCHRAN)
        enough = constant or self._size >= FEWEST_IN_TAIL
        margin = found.margin and found.margin / TAIL
        return Estimate(edge + (found.mean - edge) / TAIL, margin, found.trusted and enough)

    def _from_the_top(self) -> tuple[Floats, Floats, Floats]:
        """The distinct values kept, largest first; how often each came; and how many were at least as large."""
        values, index = np.unique(self._values, return_inverse=True)
        counts = np.bincount(index, self._counts)[::-1].astype(float)
        return values[::-1], counts, self._above.count + np.cumsum(counts)

    def _narrow(self) -> None:
        values, counts, ranks = self._from_the_top()
        edge, reach = TAIL * self._seen, DEVIATIONS * math.sqrt(TAIL * self._seen)
        first, last = np.searchsorted(ranks, [edge - reach, edge + reach]).clip(max=len(values) - 1)
        if first > 0:
            self._high = float(values[first])
            self._above.add_repeated(values[:first], counts[:first])
        if last < len(values) - 1:
            self._low = float(values[last])
        self._values, self._counts = (
            values[first : last + 1].copy(),
            counts[first : last + 1].astype(np.int64),
        )


class WeightedTail:
    """The tail mean of a column whose rows have weights that average 1.

    The edge is that of the first rows, up to `ROOM` or a block more. An error in it moves the tail mean little.
    """

    def __init__(self) -> None:
        self._blocks: list[tuple[Floats, Floats]] = []
        self._edge: tuple[float, Floats] | None = None  # with the mean excess over it
        self._excess = Sample()

    def add(self, values: Floats, weight: Floats) -> None:
        self._blocks.append((values.copy(), weight))
        if self._edge or sum(len(one) for one, _ in self._blocks) >= ROOM:
            self._gather()

    def cvar(self, constant: bool = False) -> Estimate:
        """As `Tail` gives it."""
        if self._blocks:
            self._gather()
        assert self._edge is not None
        found = self._excess.estimate(0, constant, COCHRAN)
        enough = constant or TAIL * self._excess.count >= FEWEST_IN_TAIL
        return Estimate(
            self._edge[0] + found.mean / TAIL, found.margin and found.margin / TAIL, found.trusted and enough
        )

    def _gather(self) -> None:
        values, weight = (np.concatenate(column) for column in zip(*self._blocks, strict=True))
        if self._edge is None:
            order = np.argsort(-values, kind="stable")
            edge = float(values[order[np.searchsorted(np.cumsum(weight[order]), TAIL * weight.sum())]])
            self._edge = edge, weighted_mean(np.maximum(values - edge, 0.0)[:, None], weight)
        excess = np.maximum(values - self._edge[0], 0.0)[:, None]
        self._excess.add(weighted_rows(excess, weight, self._edge[1]))
        self._blocks = []
