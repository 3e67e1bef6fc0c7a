"""The states that `expected-cost` prices, against exact expectations."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simhub.core.world.world import Outage, Shock, SiteValues
from simhub.disrupt.states.listing import Lister
from simhub.disrupt.states.regimes import regimes_of
from simhub.disrupt.states.strata import draw_combinations
from simhub.exact.expectation import expectation
from simhub.optimize.chain.solution import Moves
from simhub.optimize.chain.states.allocate import improve_over_states, surrogate_of
from simhub.optimize.chain.states.pricing import price_states
from simhub.optimize.common.prices import prices_of
from tests.worlds import assert_mean, random_world


def states_of(world, design, size, seed=0):
    hubs = np.sort(world.instance.network.positions(design.hubs))
    return Lister(world, True).states(hubs, np.zeros(len(hubs), bool), size, (seed,))


def mean_cost(world, design, size, seed=0):
    states = states_of(world, design, size, seed)
    assert states.weight.sum() == approx(1, abs=1e-12)
    return states.weight @ price_states(world, design, states, False)[0]


def test_drawn_combinations_have_each_variables_probability_and_each_pairs():
    probability, roots = np.array([0.6, 0.3, 0.3, 0.1, 0.05, 0.05, 0.02]), np.array([0.7, 0.3])
    moments = []
    for seed in range(150):
        never, random = np.zeros(7, bool), np.random.default_rng(seed)
        draws = draw_combinations(roots, never[:2], probability, probability, never, 40, random)
        assert np.bincount(draws.root, draws.weight) == approx(roots)
        on = np.zeros((len(draws.weight), 7))
        np.add.at(on, (draws.at, draws.on), 1)
        moments.append((on.T * draws.weight) @ on)
    expected = np.where(np.eye(7), probability, np.outer(probability, probability))
    for pair in zip(*np.triu_indices(7), strict=True):
        assert_mean(np.array(moments)[:, *pair], expected[pair])


@pytest.mark.parametrize("seed", range(3))
def test_few_states_are_all_listed_with_their_exact_weights(seed):
    world, design = random_world(seed, "capacity", "links", "outages")
    world = replace(
        world, shocks=(Shock("sure", world.instance.network.sites[:3], 0.1, 1, capacity_left=0.4),)
    )
    assert states_of(world, design, 2000).sampled == 0
    assert mean_cost(world, design, 2000) == approx(expectation(world, design)["total_cost"], rel=1e-12)


@pytest.mark.parametrize("closing", [False, True])
def test_a_sample_of_states_has_no_bias(closing):
    """Twelve sites that close often are drawn apart from the list. Six outages are more than 16 states hold."""
    world, design = random_world(1, "capacity", *() if closing else ("links", "shocks"), sites=12)
    outages = tuple(Outage(design.hubs[turn % 3], 0.4 * turn, 0.1 + 0.05 * turn) for turn in range(6))
    site = SiteValues((0.1,) * 12, (1.0,) * 12) if closing else SiteValues()
    world = replace(world, site=site, outages=outages)
    assert_mean(
        [mean_cost(world, design, 16, seed) for seed in range(100)], expectation(world, design)["total_cost"]
    )


def test_two_hubs_down_together_are_listed_before_likelier_links():
    world, design = random_world(0, "links", sites=8, hubs=6)
    hub = replace(world.instance.hub, failure_probability=np.full(8, 1e-3))
    link = replace(world.link, failure_probability=0.01)
    states = states_of(replace(world, instance=replace(world.instance, hub=hub), link=link), design, 2000)
    assert states.weight @ (states.down.sum(axis=1) == 2) == approx(15 * 1e-6 * 0.999**4, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_for_chains_rations_as_the_routing_code_does(seed):
    """The seeds cover all three kinds of load."""
    world, design = random_world(seed, "capacity", "shocks", sites=9, hubs=4)
    instance, states = world.instance, states_of(world, design, 60)
    names = sorted(design.hubs, key=instance.network.position)
    hubs, chains = instance.network.positions(names), np.full((9, 3), -1)
    for row, site in zip(chains, instance.network.sites, strict=True):
        row[: len(design.chains[site])] = [names.index(hub) for hub in design.chains[site]]
    surrogate = surrogate_of(world, prices_of(instance), hubs, np.zeros(4, bool), states, chains[:, 0])
    moves = Moves(*np.ones((2, 9, 4), bool), np.ones(9, bool), np.zeros(9))
    net = improve_over_states(prices_of(instance), surrogate, moves, 0, chains)
    standing = (
        instance.fixed_cost(design) + states.weight @ states.down[:, hubs] @ instance.hub.repair_cost[hubs]
    )
    assert net + instance.penalty.sum() + standing == approx(mean_cost(world, design, 60), rel=1e-9)
    assert improve_over_states(prices_of(instance), surrogate, moves, 4, chains) < net


def test_regimes_that_are_blended_keep_each_sites_own_chance():
    world = random_world(0, sites=12)[0]
    random, sites = np.random.default_rng(0), world.instance.network.sites
    struck, chance = random.random((40, 12)) < 0.3, random.uniform(0, 0.01, 40)
    shocks = tuple(Shock(str(n), tuple(np.array(sites)[row]), chance[n], 1) for n, row in enumerate(struck))
    regimes = regimes_of(replace(world, shocks=shocks))
    assert regimes.weight.sum() == approx(1) and 0 < regimes.blended < 0.02
    working = np.prod(1 - struck * chance[:, None], axis=0)
    assert regimes.weight @ regimes.spoke_down == approx(1 - working, rel=1e-10)
    # Two sites work together unless a shock is on that strikes either.
    both = np.prod(1 - (struck[:, :, None] | struck[:, None]) * chance[:, None, None], axis=0)
    found = (1 - regimes.spoke_down).T * regimes.weight @ (1 - regimes.spoke_down)
    assert found[~np.eye(12, dtype=bool)] == approx(both[~np.eye(12, dtype=bool)], abs=2e-3)
