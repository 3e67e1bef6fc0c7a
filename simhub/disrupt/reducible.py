"""Where `simulation.variance_reduction` applies, and the one fact about spells that both its methods rest on."""

import math
from collections.abc import Callable
from statistics import NormalDist

from simhub.base.errors import InputError
from simhub.core.world.world import SpellShape, World
from simhub.disrupt.hazards import drawn_history

KEY = "simulation.variance_reduction"


def obstacle(world: World, method: str) -> str | None:
    """What in this world the method cannot handle, by name and with the reason."""
    unknown = "as its disruptions then follow no known law"
    found = {
        "[history], as what the log leaves uncertain is no sampling error": drawn_history(world),
        "[[scenarios]], as each has laws of its own": world.uncertainty,
        "[periods], as each has laws of its own": world.periods,
        f"response.repair_crews, {unknown}": world.response.repair_crews,
        f"[[process]], {unknown}": world.processes,
        'simulation.engine = "snapshot", in which no time passes': world.snapshot and method == "importance",
    }
    return next((what for what, used in found.items() if used), None)


def require_reducible(world: World, method: str, place: Callable[..., str]) -> None:
    if method != "none" and (what := obstacle(world, method)):
        raise InputError(
            f'{KEY} = "{method}" cannot be used with {what}', place(*KEY.split(".")), 'Set it to "none".'
        )


def unreduced(method: str, by: str) -> list[str]:
    """A warning from what simulates plainly, whatever the study says."""
    text = f'{by} takes no notice of {KEY} = "{method}": its replications are plain ones, with no weights.'
    return [] if method == "none" else [text]


def share_older(shape: SpellShape, mean: float, age: float) -> float:
    """Of the time that lies in spells of this `mean` length, the share in which the spell has lasted `age` or more."""
    ratio = age / mean
    if shape.distribution == "exponential" or ratio == 0:
        return math.exp(-ratio)
    if shape.distribution == "fixed":
        return max(1 - ratio, 0.0)
    if shape.distribution == "lognormal":
        variance = math.log1p(shape.cv**2)
        above = NormalDist(math.log(ratio), math.sqrt(variance)).cdf
        return max(above(variance / 2) - ratio * above(-variance / 2), 0.0)
    from scipy.special import gammaincc

    power = weibull_power(shape.cv)
    return float(
        gammaincc(1 / power, math.exp(min(power * math.log(ratio * math.gamma(1 + 1 / power)), 700)))
    )


def weibull_power(cv: float) -> float:
    """The shape of the Weibull distribution with this coefficient of variation."""
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(cv**2)

    return float(brentq(excess, 0.02, 1e4))
