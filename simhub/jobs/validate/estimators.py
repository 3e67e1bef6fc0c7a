"""Sets the formulas for one design's expected cost beside its exact value and its simulations."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np

from simhub.base.errors import InputError
from simhub.base.moments import Moments
from simhub.core.design.design import Design
from simhub.core.metrics import METRICS
from simhub.core.world.parts import parts, specimen
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for
from simhub.disrupt.states.stationary import harmful_processes
from simhub.exact.expectation import NoValue, expectation, hubs_can_queue, sites_can_wait
from simhub.exact.formulas import FORMULAS, Formula, FormulaInputs, broken_assumptions, left_out
from simhub.jobs.validate.overload import Overload, overload_rows, overloads
from simhub.simulate.scenario_simulator import simulator_for
from simhub.stats.estimate import Estimate, Sample
from simhub.stats.rare_events import RareEvents, Unseen, doubt_about
from simhub.stats.verdict import HEADLINE
from simhub.stats.zero_variance import constant_metrics

REFERENCES = ("exact", "snapshot", "simulation", "no-waiting")

# Replications are simulated in steps of about this many changes, between which progress is reported.
STEP_CHANGES = 400_000


@dataclass(frozen=True)
class Validation:
    """What each estimator says of one design, and why the others say nothing."""

    design: str
    world: World
    replications: int
    estimates: dict[str, dict[str, Estimate]]  # by estimator, then metric
    missing: dict[str, str]  # why an estimator has no value
    assumptions: dict[str, list[str]]  # by formula: those that this design breaks
    left_out: list[str]  # what the world has and the papers' formulas do not
    warnings: list[str]
    overloads: Sequence[Overload] = ()

    @property
    def reference(self) -> str:
        """The estimator that errors are measured from."""
        return "exact" if "exact" in self.estimates else "simulation"

    def error(self, estimator: str, metric: str) -> Estimate | None:
        """In percent of the reference. The margin is that of whichever of the two is sampled."""
        own, reference = self.estimates[estimator][metric], self.estimates[self.reference][metric]
        if estimator == self.reference or reference.mean == 0:
            return None
        percent, ratio = 100 / abs(reference.mean), own.mean / reference.mean
        gap = own.mean - reference.mean
        if own.margin is None or reference.margin is None:
            return Estimate(percent * gap, None, trusted=False)
        margin = percent * math.hypot(own.margin, ratio * reference.margin)
        return Estimate(percent * gap, margin, own.trusted and reference.trusted)

    def rows(self, case: int) -> Iterator[dict[str, Any]]:
        ignored = [f"leaves out {', '.join(self.left_out)}"] if self.left_out else []
        for estimator, estimates in self.estimates.items():
            sampled = estimator in ("snapshot", "simulation") or not estimates["total_cost"].exact
            broken = [*self.assumptions[estimator], *ignored] if estimator in FORMULAS else []
            for metric, estimate in estimates.items():
                error = self.error(estimator, metric)
                yield {
                    "case": case,
                    "design": self.design,
                    "metric": metric,
                    "estimator": estimator,
                    "value": estimate.mean,
                    "ci_low": estimate.low if sampled else None,
                    "ci_high": estimate.high if sampled else None,
                    "error_percent": None if error is None else error.mean,
                    "reference": self.reference,
                    "trusted": estimate.trusted,
                    "broken_assumptions": "; ".join(broken),
                }
        yield from overload_rows(self.overloads, case, self.design)


def validate_design(
    name: str,
    world: World,
    design: Design,
    engine: str,
    count: int,
    formulas: Mapping[str, Formula],
    advance: Callable[[int], None],
) -> Validation:
    """`engine` follows time, and `formulas` are the user's own. `advance` hears of twice `count` steps."""
    world = replace(world, snapshot=False)
    each = [(part.weight, FormulaInputs(part.world, part.design)) for part in parts(world, design)]
    given = FormulaInputs(*specimen(world, design))

    def exactly(values: Mapping[str, float]) -> dict[str, Estimate]:
        return {metric: Estimate(value, 0.0) for metric, value in values.items()}

    warnings = list(_negative_weight(name, given))

    def sampled(estimator: str, world: World, engine: str) -> tuple[dict[str, Estimate], Moments]:
        found, overloaded, unseen = _sample(world, design, engine, count, advance)
        if metric := next((metric for metric in HEADLINE if not found[metric].trusted), None):
            doubt = doubt_about(found[metric], metric, unseen)
            intervals = f"the {estimator} intervals of {name}"
            warnings.append(f"{doubt.sentence(intervals, count)} Raise simulation.replications.")
        return found, overloaded

    # The formulas go first, so that a fault in the user's own shows before the long wait.
    estimates, missing = {}, {}
    for estimator, formula in {**FORMULAS, **formulas}.items():
        try:
            total = sum(weight * _number(formula(inputs), estimator, name) for weight, inputs in each)
            estimates[estimator] = exactly({"total_cost": total})
        except NoValue as reason:
            missing[estimator] = reason.cause
    references = {}
    try:
        references["exact"] = exactly(expectation(world, design))
    except NoValue as reason:
        missing["exact"] = reason.cause
    try:
        references["snapshot"], _ = sampled("snapshot", _timeless(world, design), "snapshot")
    except NoValue as reason:
        missing["snapshot"] = reason.cause
        advance(count)
    references["simulation"], overloaded = sampled("simulation", world, engine)
    if world.flow_waits:
        at_once = replace(world, backlog=None)
        try:
            references["no-waiting"] = exactly(expectation(at_once, design))
        except NoValue:
            references["no-waiting"] = _sample(at_once, design, engine, count, lambda _: None)[0]
    assumptions = broken_assumptions(given)
    ignored = list(dict.fromkeys(what for _, inputs in each for what in left_out(inputs)))
    if world.uncertainty and world.uncertainty.drawn_anew:
        ignored.append("the fresh scenarios, and averages over the optimiser's sample")
    return Validation(
        name,
        world,
        count,
        references | estimates,
        missing,
        assumptions,
        ignored,
        warnings,
        overloads(list(parts(world, design)), overloaded),
    )


def _number(value: object, formula: str, design: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        cause = f"it returned {value!r} for design {design!r}"
        raise InputError(cause, f"formula {formula!r}", "Return the expected total cost, as a finite number.")
    return float(value)


def _timeless(world: World, design: Design) -> World:
    """The world for snapshots. Crews and a delay are dropped only where this design never feels them."""
    response, queue, wait = world.response, False, False
    for _, plain, running in parts(world, design):
        router = router_for(plain, running)
        processes = harmful_processes(plain, router)
        queue |= hubs_can_queue(plain, processes)
        wait |= sites_can_wait(plain, router, processes)
    if not queue:
        response = replace(response, repair_crews=None)
    if not wait:
        response = replace(response, reroute_delay=0.0)
    world = replace(world, response=response, snapshot=True, warmup=0.0)
    if not world.flow_waits:
        world = replace(world, backlog=None)
    if keys := world.keys_that_need_time():
        raise NoValue(f"a single moment cannot show {' or '.join('.'.join(key) for key in keys)}")
    return world


def _sample(
    world: World, design: Design, engine: str, count: int, advance: Callable[[int], None]
) -> tuple[dict[str, Estimate], Moments, Unseen]:
    """Each metric's estimate, the hubs' shares of time overloaded, and what the sample may have missed."""
    overloaded = []
    simulator, sample = simulator_for(world, design, engine), Sample()
    step = max(1, int(STEP_CHANGES / (simulator.expected_changes + 10)))
    for first in range(0, count, step):
        replications = range(first, min(first + step, count))
        outcome = simulator.run(replications)
        overloaded.append(outcome.hubs["overloaded_share"])
        sample.add(np.column_stack([outcome.replications[metric] for metric in METRICS]))
        advance(len(replications))
    constant, unseen = constant_metrics(world, design), RareEvents(world, design).unseen(count)
    estimates = {
        metric: unseen.checked(sample.estimate(column, metric in constant), metric)
        for column, metric in enumerate(METRICS)
    }
    return estimates, reduce(add, overloaded), unseen


def _negative_weight(name: str, given: FormulaInputs) -> Iterator[str]:
    if (total := math.fsum(given.failure_probability.values())) > 1:
        yield (
            f"The failure probabilities of {name} sum to {total:.4g}, which is above 1, so one-at-a-time gives "
            "the state with every hub working a negative weight."
        )
