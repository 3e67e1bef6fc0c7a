"""Builds the world that a study's disruptions describe."""

import numpy as np

from simhub.core.errors import InputError
from simhub.core.instance import Instance
from simhub.core.world import Outage, World
from simhub.study.keys import Places
from simhub.study.schema.study import StudySettings


def build_world(settings: StudySettings, instance: Instance, places: Places) -> tuple[World, list[str]]:
    """The world, and warnings of settings that will have no effect in it."""
    horizon, warnings = settings.simulation.horizon, []
    _refuse_share_of_infinity(instance, settings, places)
    for index, outage in enumerate(settings.outage):
        instance.network.position(outage.site, places("outage", index, "site"))
        if outage.start >= horizon:
            warnings.append(f"The outage of {outage.site!r} starts after the horizon ends, at {horizon:g}.")
    hub = instance.hub
    if hub.degraded_probability.any() and not (hub.degraded_probability * (1 - hub.capacity_floor)).any():
        warnings.append("Degraded hubs keep their whole capacity, because capacity_floor is 1.")
    if (hub.capacity_floor < 1).any() and not hub.degraded_probability.any():
        warnings.append("No hub is ever degraded towards capacity_floor, because degraded_probability is 0.")
    outages = tuple(Outage(**dict(outage)) for outage in settings.outage)
    return World(instance, horizon, settings.simulation.seed, outages), warnings


def _refuse_share_of_infinity(instance: Instance, settings: StudySettings, places: Places) -> None:
    hub = instance.hub
    futile = (hub.degraded_probability > 0) & (hub.capacity_floor < 1) & np.isinf(hub.capacity)
    if (futile := futile & hub.candidate).any():
        table = ("hub",) if settings.simulation.hub.capacity_floor is None else ("simulation", "hub")
        raise InputError(
            f"site {instance.network.sites[futile.argmax()]!r} would be degraded to a share of an infinite "
            "capacity, which changes nothing",
            places(*table, "capacity_floor"),
            "Give it a finite hub.capacity.",
        )
