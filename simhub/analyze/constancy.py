"""Which metrics cannot vary from one replication to the next. Only those are ever shown as exact."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from simhub.analyze.stationary import harmful_processes
from simhub.core.design import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.routing.router import Router
from simhub.core.world import World
from simhub.simulate.processes import DOWN, Process, router_for

_ALWAYS = frozenset({"offered_flow", "fixed_cost"})


def constant_metrics(world: World, design: Design) -> frozenset[str]:
    router = router_for(world, design)
    random = [process for process in harmful_processes(world, router) if _is_random(process)]
    if not random:
        return frozenset(REPLICATION_METRICS)
    constant = set(_ALWAYS)
    if world.snapshot:
        constant.add("longest_unserved_spell")
    falling = {effect.element for process in random for effect in process.effects if effect.low == DOWN}
    hubs = [element for element in falling if element < len(router.hubs)]
    if not hubs:
        constant.add("failures")
    if not router.layout.repair_cost[hubs].any():
        constant.add("repair_cost")
    has_backup = design.allocation == "multiple" or any(len(chain) > 1 for chain in design.chains.values())
    if not has_backup and not _has_detour(world, router):
        constant |= {"rerouted_flow", "rerouting_cost"}
    if not np.any(world.instance.penalty):
        constant.add("penalty_cost")
    return frozenset(constant)


def constant_differences(one: Design, other: Design) -> frozenset[str]:
    """The metrics in which two designs always agree, though each may vary."""
    if (set(one.hubs), set(one.fortified)) != (set(other.hubs), set(other.fortified)):
        return _ALWAYS
    if (one.chains, one.allocation, one.links) == (other.chains, other.allocation, other.links):
        return frozenset(REPLICATION_METRICS)
    return _ALWAYS | {"failures", "repair_cost"}


def _is_random(process: Process) -> bool:
    drawn = any(effect.low < effect.high or 0 < effect.chance < 1 for effect in process.effects)
    return process.probability < 1 or drawn


def _has_detour(world: World, router: Router) -> bool:
    """Flow can take another path between the same hubs only where the links form a cycle."""
    if router.layout.complete and not world.link.failure_probability:
        return False
    parts, _ = connected_components(np.isfinite(router.layout.link_cost), directed=False)
    return bool(len(router.links) > len(router.hubs) - parts)
