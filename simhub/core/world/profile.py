"""How the flow varies in time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simhub.base.arrays import Floats

# Two times that differ by less than this share of a step are one.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Profile:
    """All flows are multiplied by each of `factors` in turn, for `step` each. The list repeats both ways."""

    factors: tuple[float, ...]
    step: float = 1.0
    offset: float = 0.0  # how far into the list time 0 lies, as a time
    dated: bool = (
        False  # it was lined up with the date of time 0. Any other starts at time 0, whenever that is
    )

    def from_time(self, time: float) -> "Profile":
        """The same profile on a clock that starts at `time`."""
        return replace(self, offset=self.offset + time)

    def between(self, begin: float, end: float) -> tuple[Floats, Floats]:
        """The times from `begin` on at which the factor changes, and the factor from each."""
        first = math.floor((begin + self.offset) / self.step + _ROUNDING)
        last = math.ceil((end + self.offset) / self.step - _ROUNDING)
        steps = np.arange(first, max(last, first + 1))
        times = steps * float(self.step) - self.offset
        factors, times[0] = self.at(times + self.step / 2), begin
        changed = np.append(True, factors[1:] != factors[:-1])
        return times[changed], factors[changed]

    def at(self, times: Floats) -> Floats:
        steps = np.floor((times + self.offset) / self.step).astype(np.int64)
        return np.array(self.factors, dtype=float)[steps % len(self.factors)]

    def sum_before(self, times: Floats, length: float) -> Floats:
        """The factor's integral over the `length` of time that ends at each of `times`."""
        sums = self.step * np.cumsum([0.0, *self.factors])
        edges = self.step * np.arange(len(sums))
        rounds, into = np.divmod(np.array([times - length, times]) + self.offset, edges[-1])
        first, last = np.interp(into, edges, sums)
        return np.maximum((rounds[1] - rounds[0]) * sums[-1] + last - first, 0.0)

    def shares(self, horizon: float) -> tuple[Floats, Floats]:
        """The distinct factors from time 0 to `horizon`, in rising order, and each one's share of that time."""
        times, factors = self.between(0.0, horizon)
        distinct, which = np.unique(factors, return_inverse=True)
        return distinct, np.bincount(which, np.diff(times, append=horizon)) / horizon

    def mean(self, horizon: float) -> float:
        return float(np.dot(*self.shares(horizon)))
