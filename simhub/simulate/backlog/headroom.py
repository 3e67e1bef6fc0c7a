"""Finds the hubs that have no room to clear a queue."""

from collections.abc import Iterator

import numpy as np

from simhub.core.design.design import Design
from simhub.core.routing.access_router import router_class
from simhub.core.routing.layout import ROUNDING
from simhub.core.world.parts import mean_over, parts
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for


def headroom_warnings(world: World, designs: dict[str, Design]) -> Iterator[str]:
    if not (world.backlog and world.flow_waits):
        return
    for name, design in designs.items():
        if design.lanes or world.response.routing == "least-cost":
            if share := 100 * mean_over(world, design, _share_without_room):
                yield f"In {name}, {share:.3g}% of the flow is not carried on a normal day. It waits until it is lost."
            continue
        stuck: dict[str, float] = {}
        for _, plain, running in parts(world, design):
            for hub, share in _stuck_hubs(plain, running):
                stuck[hub] = max(share, stuck.get(hub, 0.0))
        for hub, share in stuck.items():
            sent = f"{share:.0%} of its capacity" if np.isfinite(share) else "flow, and has no capacity"
            yield (
                f"In {name}, hub {hub} can never clear its queue{' in some scenarios' * bool(world.uncertainty)}: "
                f"with everything working it is sent {sent}{' on average' * bool(world.profile)}. "
                "Its backlog stays until it is lost."
            )


def _share_without_room(world: World, design: Design) -> float:
    return router_for(world, design).price()["unserved_flow"] / (world.instance.network.total_flow or 1)


def _stuck_hubs(world: World, design: Design) -> Iterator[tuple[str, float]]:
    """Each with its load as a share of its capacity, at the profile's mean."""
    if np.isinf(world.instance.hub.capacity).all():
        return
    router = router_class(design)(world.instance, design, overflow=world.response.overflow == "backup")
    factor = world.profile.mean(world.horizon) if world.profile else 1.0
    capacity = dict(zip(router.hubs, (router.capacity / factor).tolist(), strict=True))
    # A trace less room shows whether any is to spare, here or at the backups that overflow reaches.
    tighter = router.price(capacity={hub: room * (1 - 1e3 * ROUNDING) for hub, room in capacity.items()})
    for hub, load in tighter.routed_load.items():
        if tighter["unserved_flow"] > 0 < load and load >= capacity[hub] * (1 - ROUNDING):
            yield hub, load / capacity[hub] if capacity[hub] else np.inf
