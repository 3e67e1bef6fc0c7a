"""Lanes are routed at the least cost: by hand, against a programme over all simple paths, and on published networks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simhub import Design, InputError, Network
from simhub.core.design.lanes import Lane, Lanes, Target
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.routing import lane_router, planner
from simhub.core.routing.lane_router import LaneRouter
from simhub.core.routing.router import Router
from tests.core.plain_lanes import least_cost, random_lanes, simple_paths, state_cost
from tests.toys import line_network

FIGURES = "unserved_flow", "rerouted_flow", "rerouting_cost", "total_cost"


def by_hand(**hub):
    network = line_network({"AB": 10, "KB": 4}, {"A": 0, "B": 3, "H": 1, "K": 2})
    rows = [Lane("A", "H", 12, 1), Lane("H", "B", 12, 1), Lane("A", "K", 10, 2), Lane("K", "B", 10, 2)]
    instance = Instance(network, Tariff(penalty_per_unit=100), HubValues.of(4, handling_cost=0.5, **hub))
    return instance, Design(network.sites, lanes=Lanes(tuple(rows)))


@pytest.mark.parametrize(
    ("down", "severity", "expected"),
    [("", 1, [0, 0, 0, 33]), ("H", 1, [4, 6, 12, 435]), ("H", 0.6, [0, 6, 12, 45])],
)
def test_four_sites_by_hand(down, severity, expected):
    router = LaneRouter(*by_hand())
    cost = router.cost(router.state(down, severity=severity))
    assert [cost[name] for name in FIGURES] == approx(expected, rel=1e-12, abs=0)


def test_a_diverted_unit_pays_and_the_rest_of_its_pair_does_not():
    router = LaneRouter(*by_hand(), diversion_cost=0.25)
    cost = router.cost(router.state("H", severity=0.6))
    assert [cost[name] for name in FIGURES] == approx([0, 6, 13.5, 46.5])


def test_one_more_unit_of_a_bottleneck_saves_a_penalty_less_its_path():
    """With H closed K→B is full, though the flow that fills it is K's own and stays. A→K has room."""
    router = LaneRouter(*by_hand())
    assert router.gauged(router.worth(router.state("H")))[4:] == approx([0, 0, 0, 100 - 4.5])


def test_of_two_bottlenecks_in_a_row_neither_is_worth_anything_alone():
    """A dual would put the whole saving on one of them."""
    instance, _ = by_hand()
    router = LaneRouter(instance, Design(["H"], lanes=Lanes((Lane("A", "H", 6, 1), Lane("H", "B", 6, 1)))))
    assert not router.worth(router.state()).any()


def test_what_stays_aboard_pays_no_handling_and_passes_a_closed_site():
    instance, _ = by_hand(capacity=[math.inf, math.inf, 0, math.inf])
    rows = (
        Lane("H", "B", cost=1, line="L"),
        Lane("B", "A", cost=1, line="L"),
        Lane("A", "H", cost=1, line="L"),
    )
    router = LaneRouter(instance, Design([], lanes=Lanes(rows)))
    assert router.price("H")["total_cost"] == 10 * 2 + 4 * 100


def test_both_ways_runs_a_line_backwards_with_capacities_of_its_own():
    network = line_network({"AC": 8, "CA": 8}, {"A": 0, "B": 1, "C": 3})
    lanes = Lanes((Lane("A", "B", 5, line="L"), Lane("B", "C", 6, line="L")), both_ways=True)
    router = LaneRouter(
        Instance(network, Tariff(penalty_per_unit=9), HubValues.of(3)), Design([], lanes=lanes)
    )
    assert router.price()["total_cost"] == 2 * (5 * 3 + 3 * 9)


def test_a_passage_that_is_partly_closed_opens_that_share_of_its_detours():
    """Or else half a closure would lose more than a whole one."""
    instance, _ = by_hand()
    lanes = Lanes((Lane("A", "B", 10, 1, via="P", detour_cost=3, detour_capacity=8), Lane("K", "B", 4, 0)))
    router = LaneRouter(instance, Design([], lanes=lanes))
    costs = [router.cost(router.state([Target("passage", ("P",))], severity=share)) for share in (0.5, 1)]
    assert [cost["total_cost"] for cost in costs] == approx([5 * 1 + 4 * 3 + 100, 8 * 3 + 200])
    assert [cost["rerouted_flow"] for cost in costs] == approx([4, 8])


def _named(router, plan):
    sites, count = router.instance.network.sites, len(router.lanes.each)
    names = [*sites, *(("lane", at) for at in range(count)), *(("detour", at) for at in range(count))]
    pairs = [(sites[one], sites[other]) for one, other in zip(*router.demand[:2], strict=True)]
    paths = zip(plan.paths.pair, plan.paths.resources, plan.flow, strict=True)
    flows = {(pairs[pair], tuple(names[at] for at in row if at >= 0)): flow for pair, row, flow in paths}
    return pairs, names, flows


@pytest.mark.parametrize("seed", range(12))
def test_every_state_costs_what_a_programme_over_all_simple_paths_does(seed):
    random, diversion = np.random.default_rng(seed), 0.7 * (seed % 2)
    instance, design = random_lanes(random)
    router, paths, rows = (
        LaneRouter(instance, design, diversion),
        simple_paths(instance, design),
        design.lanes.rows,
    )
    pairs, names, regular = _named(router, router.plan(router.state()))
    offered, penalty = (dict(zip(pairs, values, strict=True)) for values in router.demand[2:])
    usual = dict(zip(instance.network.sites, instance.hub.capacity, strict=True))
    for number, row in enumerate(rows):
        usual |= {("lane", number): row.capacity, ("detour", number): 0.0}
    normal = router.price()["total_cost"]
    assert normal == approx(least_cost(paths, offered, penalty, usual), rel=1e-8)

    load = dict(zip(names, router.plan(router.state()).loads, strict=True))
    targets = [Target("passage", ("P",)), Target("line", ("ring",)), *design.lanes.targets[::4]]
    for item in [*instance.network.sites, *targets]:
        for severity in (1.0, 0.6):
            capacity, lanes = dict(usual), [] if isinstance(item, str) else design.lanes.struck_by(item)
            for one in [item] if isinstance(item, str) else [("lane", number) for number in lanes]:
                capacity[one] = (1 - severity) * (usual[one] if usual[one] < math.inf else load[one])
            for number in lanes if item == targets[0] else ():
                if rows[number].detour_cost is not None:
                    capacity["detour", number] = severity * (
                        rows[number].detour_capacity or rows[number].capacity
                    )
            state = router.state([item], severity=severity)
            cost, plan = router.cost(state), router.plan(state)
            expected = state_cost(paths, regular, offered, penalty, capacity, diversion)
            assert cost["total_cost"] == approx(expected, rel=1e-7)
            assert cost["total_cost"] >= normal * (1 - 1e-8)  # every detour here is dearer than its lane
            assert np.bincount(plan.paths.pair, plan.flow, len(pairs)) + plan.unserved == approx(
                router.demand.flow
            )
            assert (plan.loads <= np.array([capacity[name] for name in names]) + 1e-7).all()
            assert all(used in [own for _, own in paths[pair]] for pair, used in _named(router, plan)[2])


def test_a_tie_is_broken_alike_whatever_was_solved_before():
    instance, design = random_lanes(np.random.default_rng(3), 7)
    tied = Lanes(tuple(row._replace(cost=1.0, capacity=6.0) for row in design.lanes.rows), both_ways=True)
    instance = replace(instance, hub=HubValues.of(7))
    found = []
    for order in (instance.network.sites, instance.network.sites[::-1]):
        planner._solved.clear()
        router = LaneRouter(instance, Design(instance.network.sites, lanes=tied))
        found.append({site: np.concatenate(router.priced(router.state([site]))).tolist() for site in order})
    assert found[0] == found[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_hub_design_written_as_lanes_costs_what_multiple_allocation_does(seed):
    random = np.random.default_rng(seed)
    where, flow = random.random((8, 2)), random.random((8, 8)) * (1 - np.eye(8))
    network = Network(flow, np.linalg.norm(where[:, None] - where, axis=2))
    instance, hubs = Instance(network, Tariff(1, 0.4, 1, 0, 10), HubValues.of(8)), network.sites[:3]
    rows = [
        Lane(one, other, cost=network.cost[i, j] * (0.4 if one in hubs and other in hubs else 1))
        for i, one in enumerate(network.sites)
        for j, other in enumerate(network.sites)
        if i != j and (one in hubs or other in hubs)
    ]
    lanes, chains = (
        LaneRouter(instance, Design(hubs, lanes=Lanes(tuple(rows)))),
        Router(instance, Design(hubs, allocation="multiple")),
    )
    for down in ((), hubs[:1], hubs[1:]):
        assert lanes.price(down).metrics == approx(chains.price(down).metrics)


def test_more_flow_in_a_profile_is_planned_like_a_network_with_that_much():
    instance, design = random_lanes(np.random.default_rng(5))
    network = instance.network
    more = replace(
        instance, network=Network(1.7 * network.flow, network.cost, network.sites, penalty=network.penalty)
    )
    router, grown = LaneRouter(instance, design), LaneRouter(more, design)
    state = router.state(design.hubs[:1], severity=0.5)
    assert router.priced(state, 1.7).totals == approx(grown.priced(state).totals)


def test_a_network_past_the_stated_size_is_refused_before_any_solving(monkeypatch):
    monkeypatch.setattr(lane_router, "MOST_PAIRS", 1)
    with pytest.raises(InputError, match="2 pairs with flow, and a design of lanes can have 1"):
        LaneRouter(*by_hand())
