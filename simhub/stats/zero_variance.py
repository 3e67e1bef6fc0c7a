"""Which metrics cannot vary from one replication to the next. Only those are ever shown as exact."""

from collections.abc import Sequence

import numpy as np

from simhub.core.design.design import Design
from simhub.core.metrics import ALL_METRICS, BACKLOG_METRICS
from simhub.core.routing.state import Routing
from simhub.core.world.parts import has_periods, parts, scenario_parts
from simhub.core.world.world import World, metrics_of
from simhub.disrupt.processes import DOWN, Process, router_for
from simhub.disrupt.states.stationary import harmful_processes
from simhub.simulate.scenario_simulator import simulator_for

_ALWAYS = frozenset({"offered_flow", "fixed_cost"})
# The quantities that each of those depends on.
_SOURCES = {"offered_flow": {"flow"}, "fixed_cost": {"fixed_cost", "build_cost"}}


def constant_metrics(world: World, design: Design) -> frozenset[str]:
    """Of those that a run in this world has."""
    return _constant(world, design).intersection(metrics_of(world))


def _constant(world: World, design: Design) -> frozenset[str]:
    if world.processes:
        return _constant(world.without_processes(), design) & _ALWAYS
    if world.uncertainty:
        return _constant_over_scenarios(world, design)
    if has_periods(world, design):
        return _constant_over_periods(world, design)
    router = router_for(world, design)
    harmful = harmful_processes(world, router)
    random = [process for process in harmful if _is_random(process)]
    constant = _constant_despite(world, router, random) if random else frozenset(ALL_METRICS)
    if world.snapshot and world.profile and len(factors := world.profile.shares(world.horizon)[0]) > 1:
        # A moment draws its factor, which scales whatever is not 0 at the peak.
        state = router.metrics(router.totals([router.state()], factors[-1])[0])
        state["peak_unserved_flow"] = state["unserved_flow"]
        constant -= {metric for metric in state if state[metric] or harmful} - {"fixed_cost", "repair_cost"}
    return constant


def _constant_despite(world: World, router: Routing, random: Sequence[Process]) -> frozenset[str]:
    constant = set(_ALWAYS)
    if world.snapshot:
        constant.add("longest_unserved_spell")
    falling = {effect.element for process in random for effect in process.effects if effect.low == DOWN}
    hubs = [element for element in falling if element < len(router.hubs)]
    if not hubs:
        constant.add("failures")
    if not world.instance.hub.repair_cost[router.hub_sites[hubs]].any():
        constant.add("repair_cost")
    if not router.can_reroute:
        constant |= {"rerouted_flow", "rerouting_cost"}
    if not np.any(world.instance.penalty):
        constant.add("penalty_cost")
    if backlog := world.backlog:
        if not world.flow_waits:
            constant.update(BACKLOG_METRICS)
        if not backlog.cost:
            constant.add("waiting_cost")
        if backlog.late_after >= backlog.max_wait:
            constant.add("late_flow")
    return frozenset(constant)


def _constant_over_periods(world: World, design: Design) -> frozenset[str]:
    """A replication goes through every period. A snapshot falls in one, so they must also agree."""
    constant, first = frozenset(ALL_METRICS), None
    for _, plain, running in parts(world, design):
        constant &= constant_metrics(plain, running)
        if world.snapshot:
            row = simulator_for(plain, running, "snapshot").run(range(1)).replications
            first = first or row
            constant = frozenset(
                metric for metric in constant if metric not in row or row[metric] == first[metric]
            )
    return constant


def _constant_over_scenarios(world: World, design: Design) -> frozenset[str]:
    """Those that are constant within each scenario, and the same in all."""
    assert world.uncertainty is not None
    constant, first, limited = frozenset(ALL_METRICS), None, False
    for _, plain, running in scenario_parts(world, design):
        if not (constant := constant & constant_metrics(plain, running)):
            return constant
        simulator = simulator_for(plain, running, "snapshot" if world.snapshot else "simpy")
        row = simulator.run(range(1)).replications
        first = first or row
        constant = frozenset(
            metric for metric in constant if metric not in row or row[metric] == first[metric]
        )
        limited |= bool(np.isfinite(plain.instance.hub.capacity).any())
    limited |= any(outage.capacity is not None for outage in world.outages)
    varied = {quantity for outlook in world.uncertainty.drawn_anew.values() for quantity in outlook.varied}
    if not varied or first is None:
        return constant
    # The sample says little of fresh scenarios. But factors keep a 0 at 0, unless they can overload a hub.
    untouched = {metric for metric, sources in _SOURCES.items() if not varied & sources}
    safe = not limited and "failure_probability" not in varied
    zero = {metric for metric in constant if metric not in first or first[metric][0] == 0}
    return constant & (untouched | zero if safe else untouched)


def constant_differences(one: Design, other: Design, world: World | None = None) -> frozenset[str]:
    """The metrics in which two designs always agree, though each may vary."""
    if world is not None and world.processes:
        return constant_differences(one, other, world.without_processes()) & _ALWAYS
    if world is not None and (world.uncertainty or world.periods):
        pairs = zip(parts(world, one), parts(world, other), strict=True)
        agreed = frozenset.intersection(*(constant_differences(a.design, b.design) for a, b in pairs))
        same_outlay = agreed != _ALWAYS and (one.links, one.access_links) == (other.links, other.access_links)
        return agreed if same_outlay else agreed - {"fixed_cost"}
    if (set(one.hubs), set(one.fortified)) != (set(other.hubs), set(other.fortified)):
        return _ALWAYS
    if all(
        getattr(one, part) == getattr(other, part)
        for part in ("chains", "allocation", "links", "access_links", "periods", "lanes")
    ):
        return frozenset(ALL_METRICS)
    return _ALWAYS | {"failures", "repair_cost"}


def _is_random(process: Process) -> bool:
    drawn = any(effect.low < effect.high or 0 < effect.chance < 1 for effect in process.effects)
    return process.probability < 1 or drawn or process.logged
