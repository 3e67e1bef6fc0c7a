"""A state's totals, its paths and its full cost tell the same story."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simhub.core.design.design import Design
from simhub.core.routing.router import Router
from simhub.core.world.quantities import with_quantities
from tests.toys import random_design, random_instance


@pytest.mark.parametrize("seed", range(9))
def test_paths_add_up_to_the_costs_and_the_loads(seed):
    random = np.random.default_rng(seed)
    instance = replace(random_instance(random, 8), load="throughput")
    design = random_design(random, instance.network, 4, ["complete", "tree"][seed % 2])
    if seed % 3 == 0:
        design = Design(design.hubs, allocation="multiple", links=design.links)
    router = Router(instance, design)
    state = router.state(router.hubs[: seed % 3])
    plan, cost = router.plan(state), router.cost(state)
    assert [plan.flow.sum(), plan.flow @ plan.paths.unit_cost] == approx(
        [cost.served_flow, cost["transport_cost"]]
    )
    assert plan.loads[router.hub_sites] == approx(list(cost.routed_load.values()))


@pytest.mark.parametrize("seed", range(4))
def test_totals_at_a_factor_are_those_of_a_network_with_that_much_flow(seed):
    random = np.random.default_rng(seed)
    instance = random_instance(random, 8, capacity=120, repair_cost=3)
    design = random_design(random, instance.network, 3)
    router = Router(instance, design)
    grown = Router(with_quantities(instance, {"flow": 1.5 * instance.network.flow}), design)
    found = router.metrics(router.totals([router.state(), router.state(router.hubs[:1])], 1.5))
    assert found["unserved_flow"].all()
    for metric in ("unserved_flow", "rerouting_cost", "total_cost"):
        assert found[metric] == approx([grown.price(down)[metric] for down in ((), router.hubs[:1])])
