"""The mean of the worst replications."""

import math

import numpy as np

from simhub.core.arrays import Floats

TAIL = 0.05


class Tail:
    """Keeps the largest values of a column that will have `count` rows, and no others."""

    def __init__(self, count: int) -> None:
        self._size = TAIL * count
        self._keep = math.ceil(self._size)
        self._largest = np.empty(0)

    def add(self, values: Floats) -> None:
        if len(self._largest) == self._keep:
            values = values[values > self._largest[0]]
        if len(values):
            pool = np.concatenate([self._largest, values])
            cut = max(len(pool) - self._keep, 0)
            self._largest = np.partition(pool, cut)[cut:]

    def cvar(self) -> float:
        """Rockafellar and Uryasev's form: the tail's edge, plus the mean excess over it. Ties count."""
        edge = self._largest[0]
        return float(edge + np.sort(self._largest - edge).sum() / self._size)
