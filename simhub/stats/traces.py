"""Curves drawn from every replication, gathered in memory that does not grow with their number."""

import numpy as np

from simhub.base.arrays import Floats
from simhub.stats.estimate import Sample

# Each edge is 0.5% above the last, which is finer than a figure shows.
_EDGES = np.append(0.0, np.geomspace(1e-9, 1.0, 4200))


class Exceedance:
    """How often a share, from 0 to 1, is above each of a fine set of levels."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES))

    def add(self, shares: Floats, weight: Floats | None = None) -> None:
        self._counts += np.bincount(np.searchsorted(_EDGES, np.minimum(shares, 1.0)), weight, len(_EDGES))

    def curve(self) -> tuple[Floats, Floats]:
        """The levels from 0 up at which the chance of more changes, and that chance, which ends at 0."""
        steps = np.union1d(0, np.flatnonzero(self._counts))
        # Summed from the top, where the weights of rare histories would otherwise be lost in rounding.
        above = np.append(np.cumsum(self._counts[:0:-1])[::-1], 0.0)
        return _EDGES[steps], above[steps] / self._counts.sum()


class Settling:
    """Each column's mean and margin after the first n of `count` rows, for n spread evenly in its logarithm."""

    def __init__(self, count: int) -> None:
        first = 10 if count >= 50 else min(2, count)
        self.counts = np.unique(np.geomspace(first, count, 60).round().astype(np.int64))
        self.means: list[Floats] = []
        self.margins: list[Floats] = []
        self._seen = Sample()

    def add(self, rows: Floats) -> None:
        before = self._seen.count
        stops = self.counts[(self.counts > before) & (self.counts <= before + len(rows))] - before
        for index, part in enumerate(np.split(rows, stops)):
            if len(part):
                self._seen.add(part)
                if index < len(stops):
                    self.means.append(self._seen.mean)
                    self.margins.append(self._seen.margins())
