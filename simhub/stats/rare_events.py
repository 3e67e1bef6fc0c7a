"""Doubts an interval where the run may have missed something, which no statistic of the sample can reveal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.text import count_of
from simhub.core.design.design import Design
from simhub.core.metrics import ALL_METRICS
from simhub.core.world.parts import has_periods, over_the_horizon, period_count, specimen, stand_ins
from simhub.core.world.scenario import pick
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for
from simhub.stats.estimate import FEWEST_REPLICATIONS, Estimate
from simhub.stats.interactions import COLUMN, FEWEST_SPELLS, Interactions, Term, Terms

# A bias of this share of the margin makes a 95% interval miss 6.2% of the time.
TOLERATED = 1 / 6
# One run in twenty never meets what it expects three times.
HARDLY_MET = 3
# So many scenarios, and so many periods of each, stand for all.
MOST_SCENARIOS, MOST_PERIODS = 8, 3


class Unseen:
    """What `count` replications may have missed, of one design or of the difference between two."""

    def __init__(self, terms: Terms, count: int) -> None:
        self._terms, self.count = terms, count
        self._listed = [term for term in terms.values() if term.rate > 0]
        self._spells = count * np.array([term.rate for term in self._listed])
        self._effects = abs(np.array([term.effect for term in self._listed])).reshape(-1, len(COLUMN))
        # A single disruption that is hardly met counts in full, as if it was missed.
        self._alone = np.array([term.causes == 1 for term in self._listed], bool) & (
            self._spells < HARDLY_MET
        )

    def __sub__(self, other: "Unseen") -> "Unseen":
        """Both designs meet the same disruptions, so what they would do to both alike cancels."""
        terms = dict(self._terms)
        for key, term in other._terms.items():
            terms[key] = term._replace(effect=(terms[key].effect if key in terms else 0) - term.effect)
        return Unseen(terms, self.count)

    def with_rates(self, plain_chance: float, held: Mapping[object, float]) -> "Unseen":
        """Where only `plain_chance` of the replications are left alone, and the rest meet these terms so often."""
        if not held:
            return self
        added: dict[object, float] = {("", key): rate for key, rate in held.items()}
        rates = {key: plain_chance * term.rate + added.get(key, 0.0) for key, term in self._terms.items()}
        return Unseen({key: term._replace(rate=rates[key]) for key, term in self._terms.items()}, self.count)

    def checked(self, estimate: Estimate, metric: str, magnified: float = 1.0) -> Estimate:
        """Not trusted, if what may be missing would shift it too far. A tail's mean is `magnified`."""
        if estimate.exact or not self._listed or metric not in COLUMN:
            return estimate
        missing, chance = self._heaviest_first(metric)
        # The extra misses go with the square of the bias, and with the chance of having it.
        bias = magnified * missing * np.sqrt(chance)
        alone = magnified * self._effects[self._alone, COLUMN[metric]].max(initial=0.0)
        if max(bias.max(), alone) <= TOLERATED * (estimate.margin or 0):
            return estimate
        return replace(estimate, trusted=False, unseen=float(max(magnified * missing[bias.argmax()], alone)))

    def in_all(self, metric: str) -> float:
        """About the most that they add to a metric's mean, or take from it."""
        return float(self._effects[:, COLUMN[metric]].sum())

    def culprit(self, metric: str) -> Term | None:
        """What weighs most in the doubt about a metric."""
        weights = self._effects[:, COLUMN[metric]] * np.exp(-self._spells / 2)
        return self._listed[weights.argmax()] if weights.any() else None

    def _heaviest_first(self, metric: str) -> tuple[Floats, Floats]:
        """With the terms ranked by what one spell costs: what all up to each add, and the chance of meeting none.

        Many rare things that weigh alike are not rare together, and the sample then speaks for them.
        """
        effects = self._effects[:, COLUMN[metric]]
        order = np.argsort(-effects / self._spells, kind="stable")
        return np.cumsum(effects[order]), np.exp(-np.cumsum(self._spells[order]))


class RareEvents:
    """What runs of any length may miss of one design."""

    def __init__(self, world: World, design: Design) -> None:
        self._parts = [
            (name, probability, share, Interactions(*plain))
            for name, probability, own, running in _scenarios(world, design)
            for share, plain in _periods(own, running)
        ]
        self._world, self._design = world, design

    def unseen(self, count: int) -> Unseen:
        terms = dict(self._rare_scenarios(count))
        for name, probability, share, interactions in self._parts:
            weight = probability * share
            for key, term in interactions.rare_in(count * probability).items():
                before = terms.get((name, key), term._replace(rate=0.0, effect=0 * term.effect))
                terms[name, key] = term._replace(
                    rate=before.rate + weight * term.rate, effect=before.effect + weight * term.effect
                )
        return Unseen(terms, count)

    def _rare_scenarios(self, count: int) -> Iterator[tuple[object, Term]]:
        """Each by how far its normal day lies from the mean one."""
        outlooks = _outlooks(self._world, self._design)
        if all(count * probability >= FEWEST_SPELLS for _, probability, _, _ in outlooks):
            return
        states = (_normal_day(*specimen(own, running)) for _, _, own, running in outlooks)
        working = np.array([[state.get(metric, 0.0) for metric in COLUMN] for state in states])
        mean = np.array([probability for _, probability, _, _ in outlooks]) @ working
        for (name, probability, _, _), own in zip(outlooks, working, strict=True):
            if count * probability < FEWEST_SPELLS:
                yield name, Term(f"the scenario {name!r}", 1, probability, probability * (own - mean))


def _normal_day(world: World, design: Design) -> Mapping[str, float]:
    """With only those hubs down that always are."""
    failing = world.instance.hub.failure_probability[world.instance.network.positions(design.hubs)]
    down = {hub for hub, share in zip(design.hubs, failing, strict=True) if share == 1}
    return router_for(world, design).price(down - set(design.fortified)).metrics


def _outlooks(world: World, design: Design) -> list[tuple[str, float, World, Design]]:
    """Each kind of scenario, with its probability."""
    if world.uncertainty is None:
        return [("", 1.0, world, design.in_scenario(None))]
    found = []
    for one in stand_ins(world, design):
        running = design.in_scenario(None if one.outlook in world.uncertainty.drawn_anew else one.name)
        found.append(
            (one.name if one.struck else one.outlook, one.probability, world.in_scenario(one), running)
        )
    return found


def _scenarios(world: World, design: Design) -> list[tuple[str, float, World, Design]]:
    found = _outlooks(world, design)
    if len(found) <= MOST_SCENARIOS:
        return found
    picks = pick([one[1] for one in found], (np.arange(MOST_SCENARIOS) + 0.5) / MOST_SCENARIOS)
    return [(found[at][0], 1 / MOST_SCENARIOS, found[at][2], found[at][3]) for at in picks]


def _periods(world: World, design: Design) -> Iterator[tuple[float, tuple[World, Design]]]:
    """Some periods, each as if it filled the horizon, with the share of it that it stands for."""
    if not has_periods(world, design):
        yield 1.0, (world, design)
        return
    count = period_count(world)
    for period in (chosen := np.unique(np.linspace(0, count - 1, MOST_PERIODS).round().astype(int))).tolist():
        yield 1 / len(chosen), over_the_horizon(world, design, period)


class Doubt(NamedTuple):
    """`few` says that single disruptions were scarce, and not just some kind or combination of them."""

    few: bool
    reason: str = ""

    def sentence(self, intervals: str, count: int) -> str:
        """`intervals` names those in doubt, and `count` is the number of replications."""
        replications, reason = count_of(count, "replication"), self.reason and f": {self.reason}"
        if self.few:
            return f"Too few disruptions were seen in {replications} to trust {intervals}{reason}."
        return f"With {replications}, we do not trust {intervals}{reason}."


def doubt_about(estimate: Estimate, metric: str, unseen: Unseen, against: str | None = None) -> Doubt:
    """For an estimate that is not trusted, which is a difference if it is `against` another design."""
    if unseen.count < FEWEST_REPLICATIONS:
        return Doubt(True)
    what = ALL_METRICS[metric].label.lower()
    what = f"the {what}" if against is None else f"the difference from {against} in {what}"
    if estimate.unseen and (term := unseen.culprit(metric)):
        expected = f"{unseen.count * term.rate:.2g}"
        reason = (
            f"part of {what} comes from {term.label}, which a run this long expects only {expected} times"
        )
        return Doubt(term.causes == 1, reason)
    if estimate.margin is None:
        return Doubt(False, f"{what} never varied, though it may")
    return Doubt(False, f"a few of them weigh too much in {what}")
