"""Prints what `simhub validate` found."""

from collections.abc import Sequence
from dataclasses import replace

from simhub.base.text import count_of
from simhub.cli.results import describe_case
from simhub.cli.terminal import say, say_table
from simhub.disrupt.hazards import drawn_history
from simhub.jobs.validate.estimators import Validation
from simhub.jobs.validate.job import Validated
from simhub.jobs.validate.overload import Overload
from simhub.stats.estimate import Estimate


def show_overloads(found: Sequence[Overload]) -> None:
    if not found:
        return
    rows = [
        (hub, Estimate(load, 0.0).text(), f"{100 * promised:.3g}%", simulated.scaled(100).text("%"))
        for hub, load, promised, simulated in found
    ]
    say()
    say_table(("Hub", "Expected load", "Overloaded, promised", "Overloaded, simulated"), rows)
    say(
        "The promise is the share of time that a hub's capacity is below its expected load, which exceedance "
        "caps. Failures move load between hubs, and can raise or lower that share."
    )


def show_validations(validated: Validated) -> None:
    for case, found in validated:
        if case.values:
            say(describe_case(case.number, case.values))
        for validation in found:
            _show_design(validation)
            say()
        world, count = found[0].world, found[0].replications
        warmup = f", after a warm-up of {world.warmup:g}" if world.warmup else ""
        say(
            f"Costs are {world.units.per_time}. simulation averages {count_of(count, 'replication')} of a horizon of "
            f"{world.horizon:g}{warmup}; snapshot averages as many single moments. ± gives a 95% interval."
        )
        if world.uncertainty:
            say(world.uncertainty.describe())
        if drawn_history(world):
            say(
                "Every estimator is for the mean of what the log leaves possible, so ± leaves its uncertainty out."
            )
        say(world.instance.tariff.describe_penalty(world.units))
        if case is not validated[-1][0]:
            say()


def _show_design(validation: Validation) -> None:
    percent = 100 / (validation.world.offered_flow or 1)
    rows = [
        (
            estimator,
            found["unserved_flow"].scaled(percent).text("%") if "unserved_flow" in found else "",
            found["total_cost"].text(),
            _error(validation.error(estimator, "total_cost")),
        )
        for estimator, found in validation.estimates.items()
    ]
    say_table((validation.design, "Unserved flow", "Total cost", f"Against {validation.reference}"), rows)
    for estimator, reason in validation.missing.items():
        say(f"There is no {estimator} value: {reason}.")
    for formula, broken in validation.assumptions.items():
        if broken and formula in validation.estimates:
            say(f"{formula} {'; '.join(broken)}.")
    if validation.left_out:
        say(f"Every formula leaves out {', '.join(validation.left_out)}.")
    if "no-waiting" in validation.estimates:
        say(_waiting(validation, percent))
    show_overloads(validation.overloads)


def _waiting(validation: Validation, percent: float) -> str:
    at_once, waiting = (
        validation.estimates[estimator]["unserved_flow"].scaled(percent).text("%")
        for estimator in ("no-waiting", "simulation")
    )
    error = _error(validation.error("no-waiting", "total_cost"))
    return (
        "The papers' formulas assume no waiting, as no-waiting does with all else right. That alone makes the "
        f"loss {at_once} where it is {waiting}{f', and puts the total cost off by {error}' if error else ''}."
    )


def _error(error: Estimate | None) -> str:
    """Three digits say enough of an error that is exact, and one below rounding is none."""
    if error is None:
        return ""
    if error.exact:
        error = replace(error, mean=float(f"{round(error.mean, 9):.3g}"))
    return error.text("%", signed=True)
