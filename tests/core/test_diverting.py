"""Least-cost routing for hub designs, and partial closures on a design's own routes."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from simhub import Design
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.routing.diverting import DivertingRouter
from simhub.core.routing.router import Router
from tests.core.plain_lanes import state_cost
from tests.toys import line_network, random_design, random_instance


def diverting(instance, design, any_hub=True, diversion=0.0, links_fail=False):
    return DivertingRouter(Router(instance, design, links_fail=links_fail), links_fail, any_hub, diversion)


def line(chain=("H",), **hub):
    """a sends 10 to b. That costs 1 + 0.5·4 + 2 = 5 a unit through H and K, and 7 through K alone."""
    network = line_network({"ab": 10}, {"a": 0, "H": 1, "K": 5, "b": 7})
    instance = Instance(network, Tariff(1, 0.5, 1, 0, 20), HubValues.of(4, **hub))
    return instance, Design(["H", "K"], {"a": chain, "b": ["K"]})


def test_a_hub_at_40_percent_passes_the_rest_to_a_neighbour_within_reach():
    for chain, any_hub, expected in ((["H"], True, 65), (["H", "K"], False, 65), (["H"], False, 140)):
        router = diverting(*line(chain), any_hub, 0.5)
        assert router.cost(router.state("H", severity=0.6))["total_cost"] == approx(expected)


def test_a_cheaper_route_is_no_saving_and_no_reason_to_move():
    instance, _ = line()
    router = diverting(instance, Design(["H", "K"], {"a": ["K", "H"], "b": ["H", "K"]}))
    assert [router.price()[name] for name in ("total_cost", "rerouted_flow")] == [130, 0]
    assert [router.price("H")[name] for name in ("total_cost", "rerouted_flow", "rerouting_cost")] == [
        130,
        10,
        0,
    ]
    assert router.price(capacity={"H": 7})["rerouted_flow"] == approx(3)


def test_a_hub_that_is_overloaded_on_a_normal_day_is_relieved_then_too():
    router = diverting(*line(capacity=[0, 6, 50, 0]))
    assert router.price()["total_cost"] == approx(6 * 5 + 4 * 7)


def test_a_third_hub_relays_only_while_the_direct_link_is_down():
    network = line_network({"HK": 10}, {"H": 0, "K": 4, "M": 5})
    instance = Instance(network, Tariff(1, 1, 1, 0, 20), HubValues.of(3))
    router = diverting(instance, Design(["H", "K", "M"]), links_fail=True)
    assert [router.price(down_links=links)["total_cost"] for links in ([], [("K", "H")])] == [40, 60]


@pytest.mark.parametrize("seed", range(8))
def test_every_state_costs_what_a_programme_over_all_routes_does(seed):
    random, diversion, any_hub = np.random.default_rng(seed), 0.3 * (seed % 2), seed % 4 < 2
    instance = random_instance(random, 7, capacity=random.uniform(90, 200, 7))
    design, (network, tariff) = (
        random_design(random, instance.network, 3),
        (instance.network, instance.tariff),
    )
    router, at = diverting(instance, design, any_hub, diversion), network.position
    paths, regular, offered, penalty = {}, {}, {}, {}
    for pair in product(network.sites, repeat=2):
        if flow := network.flow[at(pair[0]), at(pair[1])]:
            reach = [
                design.hubs if any_hub and end not in design.hubs else design.chains[end] for end in pair
            ]
            routes = {}
            for first, last in product(*reach):
                cost = tariff.collection * network.cost[at(pair[0]), at(first)]
                cost += tariff.transfer * network.cost[at(first), at(last)] * (first != last)
                routes[first, last] = cost + tariff.distribution * network.cost[at(last), at(pair[1])]
            usual = tuple(design.chains[end][0] for end in pair)
            used = {hubs: (*dict.fromkeys([*hubs, *pair]), ("route", hubs)) for hubs in routes}
            paths[pair] = [(max(cost, routes[usual]), used[hubs]) for hubs, cost in routes.items()]
            regular[pair, used[usual]] = offered[pair] = flow
            penalty[pair] = instance.penalty[at(pair[0]), at(pair[1])] / flow
    for site, severity in product(network.sites, (1, 0.5)):
        capacity = {hub: instance.hub.capacity[at(hub)] for hub in design.hubs}
        capacity[site] = (1 - severity) * capacity.get(
            site, sum(offered[pair] for pair in offered if site in pair)
        )
        expected = state_cost(paths, regular, offered, penalty, capacity, diversion)
        assert router.cost(router.state([site], severity=severity))["total_cost"] == approx(
            expected, rel=1e-7
        )


@pytest.mark.parametrize("seed", range(4))
def test_on_a_tree_without_a_choice_it_is_the_chains_own_routing(seed):
    random = np.random.default_rng(seed)
    instance = random_instance(random, 8)
    instance = replace(instance, tariff=replace(instance.tariff, penalty_per_unit=500))
    design = random_design(random, instance.network, 4, "tree")
    design = replace(design, chains={site: chain[:1] for site, chain in design.chains.items()})
    router, chains = (
        diverting(instance, design, False, links_fail=True),
        Router(instance, design, links_fail=True),
    )
    for down, links in (((), ()), (design.hubs[:1], ()), ((), design.links[:1])):
        assert router.price(down, None, links).metrics == approx(chains.price(down, None, links).metrics)


def max_min(flows, uses, room):
    """Each path's share, raised in turn until a resource fills."""
    share, rising = np.zeros(len(flows)), np.ones(len(flows), bool)
    while rising.any():
        pressure = (flows * rising) @ uses
        reach = np.divide(
            room - (flows * share) @ uses, pressure, np.full(len(room), np.inf), where=pressure > 0
        )
        share[rising] += min(reach.min(), 1 - share[rising].max())
        rising &= (share < 1 - 1e-12) & ~uses[:, reach.argmin()]
    return share


@pytest.mark.parametrize("seed", range(10))
def test_a_partly_closed_site_is_rationed_like_a_hub(seed):
    random = np.random.default_rng(seed)
    capacity = np.where(random.random(8) < 0.5, random.uniform(60, 200, 8), np.inf)
    instance = random_instance(random, 8, ["throughput", "collected"][seed % 2], capacity=capacity)
    allocation = "multiple" if seed % 3 == 0 else "single"
    design = random_design(random, instance.network, 3, ["complete", "tree"][seed // 5], allocation)
    sites, factor = instance.network.sites, 1 + seed % 2
    free = Router(replace(instance, hub=HubValues.of(8)), design, exposed=sites)
    router, struck = Router(instance, design, exposed=sites), random.choice(8, 3, replace=False)
    state = router.state([sites[at] for at in struck], severity=0.6)._replace(
        down=router.state(design.hubs[-1:]).down
    )

    room = np.where(np.isin(sites, design.hubs), capacity, np.inf)
    regular = factor * free.plan(free.state()).loads[:8]
    room[struck] = 0.4 * np.where(np.isinf(room), regular, room)[struck]
    routed = free.plan(free.state(design.hubs[-1:]), factor)
    share = max_min(routed.flow, (routed.paths.resources[:, :, None] == np.arange(8)).any(axis=1), room)
    assert share.min() < 0.9
    totals, plan = router.metrics(router.priced(state, factor).totals), router.plan(state, factor)
    assert plan.flow == approx(share * routed.flow)
    assert totals["unserved_flow"] == approx(factor * instance.network.total_flow - plan.flow.sum())
    assert [totals[name] for name in ("rerouted_flow", "transport_cost", "rerouting_cost")] == approx(
        plan.by_pair.sum(axis=0)
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_holds_the_flow_that_overflows(seed):
    random = np.random.default_rng(seed)
    instance = random_instance(random, 9, capacity=random.uniform(60, 300, 9))
    design = random_design(random, instance.network, 4)
    spoke = next(site for site in instance.network.sites if site not in design.hubs)
    router = Router(instance, design, exposed=[spoke], overflow=True)
    for state in (router.state(), router.state([spoke, design.hubs[0]], severity=0.5)):
        cost, plan = router.cost(state), router.plan(state)
        assert [cost[name] for name in ("rerouted_flow", "transport_cost", "rerouting_cost")] == approx(
            plan.by_pair.sum(axis=0)
        )
        assert router.site_loss(plan.unserved) == approx(np.append(cost.unserved_from, cost.unserved_to))
        assert (plan.loads <= plan.capacity + 1e-9).all()
