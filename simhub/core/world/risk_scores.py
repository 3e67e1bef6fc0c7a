"""Risk-free scores: how safe each hub and each link between hubs is, by period and scenario."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simhub.base.arrays import Floats
from simhub.core.world.scenario import Scenario, keyed_random


@dataclass(frozen=True)
class Factor:
    """Each element draws its mean and deviation once, uniformly from these ranges.

    In each period and scenario its mean then moves, uniformly, by up to the share `variation`.
    """

    name: str
    weight: float
    mean: tuple[float, float]
    deviation: tuple[float, float]
    variation: float = 0.0


class Score(NamedTuple):
    """A row of a table of scores. A hub has its position at both ends. None stands for all."""

    factor: str
    one: int
    other: int
    period: int | None
    scenario: str | None
    mean: float
    deviation: float


@dataclass(frozen=True)
class RiskScores:
    """The factors from which each hub's and link's chance of being safe is drawn, and what fails by it."""

    factors: tuple[Factor, ...]
    threshold: float
    link_threshold: float
    seed: int = 0
    scores: tuple[Score, ...] = ()
    # Whether simulated failures follow the scores, which they do unless the study gives other probabilities.
    fail_hubs: bool = True
    fail_links: bool = True
    outlook: str | None = None  # in a world that is in a scenario: the entry that it came from,
    draw: tuple[str, int] | None = None  # and its name and seed if it was drawn at random
    struck: tuple[float, ...] = ()  # and the share of time that its strikes have each hub down

    def in_scenario(self, scenario: Scenario, drawn: bool) -> "RiskScores":
        draw = (scenario.name, scenario.seed) if drawn else None
        return replace(self, outlook=scenario.outlook, draw=draw, struck=scenario.struck)

    def safe(self, sites: int, period: int) -> Floats:
        """The probability that a score reaches its threshold: hubs on the diagonal, and links off it."""
        from scipy.special import ndtr

        safe = np.asarray(ndtr(self._margins(sites, period)))
        return safe * (1 - np.diag(self.struck)) if self.struck else safe

    def risk(self, sites: int, period: int) -> Floats:
        """−log(safe), which keeps its digits where `safe` would round to 1."""
        from scipy.special import log_ndtr

        risk = -np.asarray(log_ndtr(self._margins(sites, period)))
        return risk + np.diag(risk_of(self.struck)) if self.struck else risk

    def _margins(self, sites: int, period: int) -> Floats:
        """By how many deviations each mean score is above its threshold."""
        mean, variance = np.zeros((2, sites, sites))
        for factor in self.factors:
            own, deviation = self._moments(factor, sites, period)
            mean += factor.weight * own
            variance += (factor.weight * deviation) ** 2
        threshold = np.where(np.eye(sites, dtype=np.bool_), self.threshold, self.link_threshold)
        margin = mean - threshold
        # Without deviation a score is its mean, and the weighted sum may miss the threshold by rounding alone.
        certain = np.where(margin >= -1e-12 * abs(threshold), np.inf, -np.inf)
        return np.divide(margin, np.sqrt(variance), out=certain, where=variance > 0)

    def _moments(self, factor: Factor, sites: int, period: int) -> tuple[Floats, Floats]:
        drawn = _symmetric(keyed_random(self.seed, "score", factor.name), 2, sites)
        mean, deviation = (
            low + (high - low) * share
            for (low, high), share in zip((factor.mean, factor.deviation), drawn, strict=True)
        )
        if factor.variation:
            random = keyed_random(self.seed, "score", factor.name, period, self.outlook, self.draw)
            mean *= 1 + factor.variation * (2 * _symmetric(random, 1, sites)[0] - 1)
        for score in self._given(factor.name, period):
            for ends in ((score.one, score.other), (score.other, score.one)):
                mean[ends], deviation[ends] = score.mean, score.deviation
        return mean, deviation

    def _given(self, factor: str, period: int) -> Iterator[Score]:
        """The rows that apply, the most particular last."""
        for name in dict.fromkeys((None, self.outlook)):
            for number in (None, period):
                yield from self._by_key.get((factor, number, name), ())

    @cached_property
    def _by_key(self) -> dict[tuple[str, int | None, str | None], list[Score]]:
        rows = defaultdict(list)
        for score in self.scores:
            rows[score.factor, score.period, score.scenario].append(score)
        return rows


def risk_of(failure_probability: ArrayLike) -> Floats:
    """−log(1 − q), which is infinite for a certain failure."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.asarray(failure_probability, np.float64))


def _symmetric(random: np.random.Generator, count: int, sites: int) -> Floats:
    drawn = random.random((count, sites, sites))
    return np.where(np.tri(sites, dtype=np.bool_), drawn, drawn.swapaxes(1, 2))
