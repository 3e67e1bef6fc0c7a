"""Pricing closed spokes as a change to the state without them, against routing every state whole."""

from dataclasses import replace

import numpy as np
import pytest

from simhub.core.design.design import Design
from simhub.core.world.world import Response, Shock
from simhub.simulate import incremental, state_cache
from simhub.simulate.simulator import Simulator
from tests.campaign.test_engines import troubled


def closing(seed):
    """Every site closes on its own, besides all other troubles. Some seeds add multiple allocation or a delay."""
    world, design = troubled(seed)
    alone = (Shock(site, (site,), 0.15, 1.0) for site in world.instance.network.sites[seed % 3 :])
    response = Response(reroute_delay=0.4 * (seed % 4 == 1))
    world = replace(world, shocks=(*world.shocks, *alone), response=response)
    return world, Design(design.hubs, allocation="multiple") if seed % 4 == 2 else design


@pytest.mark.parametrize("states", [2, state_cache.MOST_STATES])
@pytest.mark.parametrize("seed", range(12))
def test_it_gives_what_routing_each_state_whole_gives(seed, states, monkeypatch):
    monkeypatch.setattr(state_cache, "MOST_STATES", states)
    simulator, outcomes = Simulator(*closing(seed)), []
    for fewest in (0, 1000):
        monkeypatch.setattr(incremental, "FEWEST_WAYS", fewest)
        assert incremental.suits(simulator.router.layout, simulator.processes) == (not fewest)
        outcomes.append(simulator.run(range(20), log_below=3))
    apart, whole = outcomes
    for table in ("replications", "events"):
        for name, expected in getattr(whole, table).items():
            if expected.dtype != object:
                np.testing.assert_allclose(getattr(apart, table)[name], expected, 1e-9, 1e-8, err_msg=name)
    for name, expected in (whole.sites | whole.hubs).items():
        np.testing.assert_allclose((apart.sites | apart.hubs)[name].mean, expected.mean, 1e-9, 1e-9)
