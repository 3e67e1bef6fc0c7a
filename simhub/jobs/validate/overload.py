"""The share of time overloaded that a hub's expected load promises, beside the share that is simulated."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.moments import Moments
from simhub.core.design.design import Design
from simhub.core.levels import expected_loads, level_shares
from simhub.core.routing.layout import ROUNDING
from simhub.core.routing.router import Router
from simhub.core.world.world import World
from simhub.stats.estimate import FEWEST_REPLICATIONS, Estimate, margins
from simhub.study.schema.designs import DESIGN_TABLES


class Overload(NamedTuple):
    """One hub's promised and simulated shares of time over its capacity."""

    hub: str
    load: float  # expected, as `independent-levels` has it
    promised: float
    simulated: Estimate


def overloads(each: Sequence[tuple[float, World, Design]], simulated: Moments) -> list[Overload]:
    """For the hubs whose capacity has a floor below 1, or every finite one whose load the model planned.

    Only a design with chains has such a load. `each` has every scenario's weight, world and design.
    `simulated` is the hubs' `overloaded_share`.
    """
    _, world, design = each[0]
    network = world.instance.network
    at = np.sort(network.positions(design.hubs))
    planned = getattr(DESIGN_TABLES.get(design.solve.model if design.solve else ""), "plans_loads", False)
    values = [own.instance.hub for _, own, _ in each]
    shown = np.any(
        [np.isfinite(hub.capacity[at]) & (planned | (hub.capacity_floor[at] < 1)) for hub in values], axis=0
    )
    if design.kind != "hubs" or design.allocation != "single" or not shown.any():
        return []
    load, promised = np.sum(
        [weight * _promise(own, running) for weight, own, running in each], axis=0
    ).tolist()
    mean, margin = simulated.mean.tolist(), margins(simulated).tolist()
    # A share that never varied has no interval. One that is seldom above 0 has a lopsided one.
    varied = simulated.squares > 0
    trusted = varied & (simulated.count * simulated.mean**2 >= FEWEST_REPLICATIONS * _mean_square(simulated))
    return [
        Overload(
            network.sites[at[hub]],
            load[hub],
            promised[hub],
            Estimate(mean[hub], margin[hub] if varied[hub] else None, bool(trusted[hub])),
        )
        for hub in np.flatnonzero(shown).tolist()
    ]


def overload_rows(found: Sequence[Overload], case: int, design: str) -> Iterator[dict[str, Any]]:
    """Rows like those of `Validation.rows`, with a metric for each hub."""
    for hub, _, promised, simulated in found:
        error = 100 * (promised / simulated.mean - 1) if simulated.mean else None
        for estimator, estimate in (
            ("simulation", simulated),
            ("independent-levels", Estimate(promised, None)),
        ):
            yield {
                "case": case,
                "design": design,
                "metric": f"overloaded_share:{hub}",
                "estimator": estimator,
                "value": estimate.mean,
                "ci_low": estimate.low,
                "ci_high": estimate.high,
                "error_percent": None if estimator == "simulation" else error,
                "reference": "simulation",
                "trusted": estimate.trusted,
                "broken_assumptions": "",
            }


def _mean_square(moments: Moments) -> Floats:
    return moments.squares / moments.count + moments.mean**2


def _promise(world: World, design: Design) -> Floats:
    """Two rows: each hub's expected load, and the share of time that its capacity is below that."""
    router, instance = Router(world.instance, design), world.instance
    load = expected_loads(instance, level_shares(instance, design, router.hubs), router.backbone_paths())
    floor, degraded = (
        values[router.hub_sites]
        for values in (instance.hub.capacity_floor, instance.hub.degraded_probability)
    )
    used = np.divide(load, router.capacity, out=np.where(load > 0, np.inf, 0.0), where=router.capacity > 0)
    below = np.divide(used - floor, 1 - floor, out=np.zeros(len(load)), where=floor < 1).clip(0, 1)
    return np.array([load, np.where(used > 1 + ROUNDING, 1.0, degraded * below)])
