"""Each compiled way to price a timeline, against asking the router for every state whole."""

from dataclasses import replace

import numpy as np
import pytest

from simhub.core.design.design import Design
from simhub.core.world.profile import Profile
from simhub.core.world.world import Backlog, Response, Shock
from simhub.simulate import simulator as simulator_module
from simhub.simulate import spoke_sums, state_cache
from simhub.simulate.backlog import by_kind
from simhub.simulate.simulator import Simulator
from tests.campaign.test_engines import troubled


def closing(seed):
    """Every site closes on its own, besides all other troubles. Some seeds add multiple allocation or a delay."""
    world, design = troubled(seed)
    alone = (Shock(site, (site,), 0.15, 1.0) for site in world.instance.network.sites[seed % 3 :])
    response = Response(reroute_delay=0.4 * (seed % 4 == 1))
    instance = replace(world.instance, load=["throughput", "collected", "inbound"][seed // 2 % 3])
    world = replace(world, instance=instance, shocks=(*world.shocks, *alone), response=response)
    return world, Design(design.hubs, allocation="multiple") if seed % 4 == 2 else design


def unlimited(world):
    hub = replace(world.instance.hub, capacity=np.full(8, np.inf), capacity_floor=np.ones(8))
    return replace(
        world,
        instance=replace(world.instance, hub=hub),
        outages=tuple(one for one in world.outages if one.capacity is None),
        shocks=tuple(one for one in world.shocks if not one.capacity_left),
    )


def by_state(world, design, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(simulator_module, "closes_partly", lambda *_: True)
        return Simulator(world, design, "compiled").run(range(12), log_below=3)


def assert_agrees(simulator, expected):
    found = simulator.run(range(12), log_below=3)
    assert expected.replications["unserved_flow"].std() > 0
    for table in ("replications", "events"):
        for name, column in getattr(expected, table).items():
            if column.dtype != object:
                np.testing.assert_allclose(getattr(found, table)[name], column, 1e-9, 1e-8, err_msg=name)
    assert {"mean_load", "peak_load"} < set(found.hubs)
    for key, moments in expected.moments.items():
        np.testing.assert_allclose(found.moments[key].mean, moments.mean, 1e-9, 1e-9, err_msg=str(key))
        np.testing.assert_allclose(found.moments[key].squares, moments.squares, 1e-8, 1e-8, err_msg=str(key))


@pytest.mark.parametrize("limited", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_closed_spokes_cost_what_routing_each_state_whole_gives(seed, limited, monkeypatch):
    world, design = closing(seed)
    world = world if limited else unlimited(world)
    expected = by_state(world, design, monkeypatch)
    for fewest, states in ((0, 2), (0, 5), (0, 1000), (1000, 5), (1000, 1000)):
        monkeypatch.setattr(state_cache, "MOST_STATES", states)
        monkeypatch.setattr(spoke_sums, "FEWEST_WAYS", fewest)
        simulator = Simulator(world, design, "compiled")
        assert spoke_sums.suits(simulator.router.layout, simulator.processes, limited) == (not fewest)
        assert_agrees(simulator, expected)


@pytest.mark.parametrize("hubs", [8, 6])
def test_a_hub_that_serves_only_itself_closes_like_a_spoke(hubs, monkeypatch):
    world = unlimited(closing(0)[0])
    sites = world.instance.network.sites
    design = Design(sites[:hubs], dict.fromkeys(sites[hubs:], sites[:2]))
    simulator = Simulator(world, design, "compiled")
    assert spoke_sums.spokes_of(simulator.router.layout, False)[:hubs].sum() == (8 if hubs == 8 else 4)
    assert spoke_sums.suits(simulator.router.layout, simulator.processes, False)
    assert_agrees(simulator, by_state(world, design, monkeypatch))


@pytest.mark.parametrize("seed", range(4))
def test_what_a_small_cache_holds_from_earlier_runs_changes_no_bit(seed, monkeypatch):
    """A worker keeps its simulators, and which shards it gets is chance."""
    monkeypatch.setattr(state_cache, "MOST_STATES", 12)
    monkeypatch.setattr(spoke_sums, "FEWEST_WAYS", 1000 * (seed % 2))
    used, fresh = (Simulator(*closing(seed), "compiled") for _ in range(2))
    used.run(range(7))
    one, other = (simulator.run(range(20, 30)) for simulator in (used, fresh))
    assert all((one.replications[name] == column).all() for name, column in other.replications.items())
    assert all((one.moments[key].mean == moments.mean).all() for key, moments in other.moments.items())


@pytest.mark.parametrize("seed", range(12))
def test_queues_shared_by_kind_or_by_group_match_a_queue_for_each_pair(seed, monkeypatch):
    world, design = closing(seed)
    backlog = Backlog([1.5, 0.4, 0.0, 4.0][seed // 3], [0.5, 2.0, 0.0][seed % 5 % 3], 0.3 * (seed % 2), 0.1)
    world = replace(unlimited(world), backlog=backlog, warmup=3.0 * (seed % 2))
    expected = by_state(world, design, monkeypatch)
    for fewest in (0, 1000):
        monkeypatch.setattr(by_kind, "FEWEST_WAYS", fewest)
        simulator = Simulator(world, design, "compiled")
        assert bool(by_kind.kinds_of(simulator.router, simulator.processes)) == bool(fewest)
        assert_agrees(simulator, expected)


@pytest.mark.parametrize("seed", range(8))
def test_regrouping_under_capacities_and_a_profile_matches_a_queue_for_each_pair(seed, monkeypatch):
    world, design = closing(seed)
    profile = Profile((1.3, 0.5, 1.0), 1.7) if seed % 3 else None
    world = replace(world, backlog=Backlog(1.5, 0.5, 0.3, 0.1), profile=profile)
    assert_agrees(Simulator(world, design, "compiled"), by_state(world, design, monkeypatch))
