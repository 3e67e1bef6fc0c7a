"""The compiled engine against SimPy, and the cached pricing against pricing each interval afresh."""

from dataclasses import replace

import numpy as np
import pytest

import simhub
from simhub.core.metrics import METRICS
from simhub.core.world.world import LinkValues, Outage, Response, Shock, SpellShape, SpellShapes, World
from simhub.simulate import state_cache
from simhub.simulate.simulator import Simulator
from tests.campaign.studies import run
from tests.toys import random_design, random_instance


def troubled(seed):
    """Failures, degradation, shocks, outages and failing links, under capacities that bind."""
    random = np.random.default_rng(seed)
    hub = {"capacity": random.uniform(60, 260, 8), "degraded_probability": 0.3, "capacity_floor": 0.2}
    instance = random_instance(random, 8, repair_cost=3, **hub)
    world = World(
        instance,
        horizon=20,
        seed=seed,
        outages=(Outage("1", 0, 3), Outage("2", 3, 2, 40.0), Outage("3", 3, 30)),
        shocks=(
            Shock("storm", ("1", "4", "5"), 0.2, 2, 0.7),
            Shock("strike", ("2", "5", "6"), 0.2, 1, 1, 0.5),
        ),
        link=LinkValues(0.1 * (seed % 2)),
        spells=SpellShapes(down=SpellShape(*[("exponential", 1), ("fixed", 0), ("lognormal", 3)][seed % 3])),
        response=Response(overflow="backup" if seed % 4 > 1 else "shed"),
        warmup=5.0 * (seed % 5 == 0),
    )
    return world, random_design(random, instance.network, 4, ["complete", "tree"][seed // 4 % 2])


@pytest.mark.parametrize("seed", range(12))
def test_the_engines_give_the_same_table(seed):
    reference, compiled = (
        Simulator(*troubled(seed), engine).run(range(40)) for engine in ("simpy", "compiled")
    )
    assert reference.replications["unserved_flow"].std() > 0
    for column, expected in reference.replications.items():
        np.testing.assert_allclose(compiled.replications[column], expected, rtol=1e-9, err_msg=column)


@pytest.mark.parametrize("seed", range(6))
def test_the_engines_agree_bit_for_bit_with_a_rerouting_delay(seed):
    world, design = troubled(seed)
    delayed = replace(world, response=replace(world.response, reroute_delay=0.3))
    reference, compiled = (
        Simulator(delayed, design, engine).run(range(40)).replications for engine in ("simpy", "compiled")
    )
    at_once = Simulator(world, design, "compiled").run(range(40)).replications
    assert (reference["unserved_flow"] != at_once["unserved_flow"]).any()
    for column, expected in reference.items():
        np.testing.assert_array_equal(compiled[column], expected, err_msg=column)


def test_the_compiled_engine_refuses_queues_by_name(study, out):
    with pytest.raises(simhub.InputError, match=r"compiled engine cannot simulate response\.repair_crews"):
        run(study, out, {"response.repair_crews": 1})
    assert not out.exists()


def priced_afresh(simulator):
    """Replication 0's means: its metrics, its sites' losses, and its hubs' time overloaded."""
    router, changes, horizon = simulator.router, simulator.changes(range(1)), simulator.world.horizon
    effects = [effect for process in simulator.processes for effect in process.effects]
    moments = np.unique([0, *changes.time[changes.time > 0], horizon])
    total, groups = 0, len(router.layout.flow)
    for begin, span in zip(moments, np.diff(moments), strict=False):
        made = changes.time <= begin
        latest = dict(zip(changes.cause[made], changes.value[made], strict=True))
        held = [(effects[cause], value) for cause, value in latest.items()]
        down = [effect.site for effect, value in held if value < 0 and effect.element < groups]
        links = [
            (effect.site, effect.detail) for effect, value in held if value < 0 and effect.element >= groups
        ]
        capacity = {
            hub: min([full, *(value for effect, value in held if effect.site == hub and value >= 0)])
            for hub, full in zip(router.hubs, router.capacity, strict=True)
        }
        cost = router.price(down, capacity, links)
        over = [cost.routed_load[hub] > capacity[hub] for hub in router.hubs]
        total += span * np.array(
            [*(cost[name] for name in METRICS), *cost.unserved_from, *cost.unserved_to, *over]
        )
    return total / horizon


@pytest.mark.parametrize("states", [2, state_cache.MOST_STATES])
@pytest.mark.parametrize("seed", range(8))
def test_cached_pricing_equals_pricing_each_interval_afresh(seed, states, monkeypatch):
    monkeypatch.setattr(state_cache, "MOST_STATES", states)
    simulator = Simulator(*troubled(seed), "compiled")
    outcome = simulator.run(range(1))
    parts = [outcome.replications[name] for name in METRICS]
    parts += [outcome.sites["unserved_from"].mean, outcome.sites["unserved_to"].mean]
    found = np.concatenate([*parts, outcome.hubs["overloaded_share"].mean])
    np.testing.assert_allclose(found, priced_afresh(simulator), rtol=1e-9, atol=1e-9)
