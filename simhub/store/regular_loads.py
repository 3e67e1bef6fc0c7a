"""What hubs and lanes carry with everything working, to stand beside what a run found."""

from collections.abc import Mapping

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.design.design import Design
from simhub.core.world.parts import parts
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for


def regular_columns(world: World, designs: Mapping[str, Design], table: str) -> dict[str, Floats]:
    """For the rows of `hubs` or `lanes`, at the usual flow. Each is a mean over the scenarios and periods."""
    found = []
    for design in designs.values():
        hubs = [site for site in world.instance.network.sites if site in design.hubs]
        own = np.zeros((2, len(hubs) + (len(design.lanes.each) if design.lanes else 0)))
        for weight, plain, running in parts(world, design):
            router = router_for(plain, running)
            _, _, load, capacity, _ = router.priced(router.state())
            at = [*map(hubs.index, router.hubs), *range(len(hubs), own.shape[1])]
            own[:, at] += weight * np.array([load, capacity]) if weight else 0.0
        found.append(own[:, : len(hubs)] if table == "hubs" else own[:, len(hubs) :])
    load, capacity = np.hstack(found)
    return {"regular_load": load} | ({"capacity": capacity} if table == "lanes" else {})
