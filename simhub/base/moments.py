"""Means and spreads that can be gathered piece by piece."""

from dataclasses import dataclass

import numpy as np

from simhub.base.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """Per column: the mean, and the sum of squared departures from it."""

    count: int
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Moments":
        # Measured from the first row, so that a column that never varies has no spread at all.
        departures = rows - rows[0]
        shift = departures.mean(axis=0)
        departures -= shift
        return cls(len(rows), rows[0] + shift, np.einsum("i...,i...->...", departures, departures))

    def __add__(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update."""
        count, gap = self.count + other.count, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), squares)

    @property
    def standard_error(self) -> Floats:
        """NaN after a single row."""
        if self.count < 2:
            return np.full(np.shape(self.mean), np.nan)
        return np.sqrt(self.squares / (self.count - 1) / self.count)


@dataclass(frozen=True)
class WeightedMoments(Moments):
    """The mean is weighted. `squares` and `departures` are summed with the squared weights, as its error needs."""

    departures: Floats
    weight: float  # the sum of the weights
    weight_squares: float

    @classmethod
    def weighing(cls, rows: Floats, weight: Floats) -> "WeightedMoments":
        departures, squared = rows - rows[0], weight**2
        shift = weight @ departures / weight.sum()
        departures -= shift
        sums = squared @ departures**2, squared @ departures, float(weight.sum()), float(squared.sum())
        return cls(len(rows), rows[0] + shift, *sums)

    def __add__(self, other: Moments) -> "WeightedMoments":
        assert isinstance(other, WeightedMoments)
        weight = self.weight + other.weight
        mean = self.mean + (other.mean - self.mean) * (other.weight / weight)
        squares, departures = np.zeros_like(mean), np.zeros_like(mean)
        for part in (self, other):
            gap = part.mean - mean
            squares += part.squares + gap * (2 * part.departures + gap * part.weight_squares)
            departures += part.departures + gap * part.weight_squares
        weights = weight, self.weight_squares + other.weight_squares
        return WeightedMoments(self.count + other.count, mean, np.maximum(squares, 0.0), departures, *weights)

    @property
    def standard_error(self) -> Floats:
        return super().standard_error * (self.count / self.weight)
