"""The bounds and the tree against trying every design, on seeded small networks of every kind."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Design, InfeasibleError, Network, Study
from simhub.base.reporter import Reporter, reporting_to
from simhub.optimize.chain import relaxations
from simhub.optimize.chain.methods.branch_and_bound import branch_and_bound, branch_from
from simhub.optimize.chain.models.capacitated import Capacitated
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.models.expected_cost import ExpectedCost
from simhub.optimize.chain.models.fortified import Fortified
from simhub.optimize.chain.models.multiple import MultipleAllocation
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.common.budget import Budget
from simhub.optimize.lagrangian import dual_update
from simhub.optimize.lagrangian.layer import CUT, DOWN
from simhub.optimize.lagrangian.tree import Tree
from simhub.study.study import cases_of
from tests.core.plain_routing import plain_metrics
from tests.toys import random_network

SIZE, SEEDS = 6, 40
KINDS = {
    "classical": (Classical, {"model": "classical"}),
    "capacitated": (Capacitated, {"model": "classical", "capacitated": True}),
    "multiple": (MultipleAllocation, {"model": "classical", "allocation": "multiple"}),
    "single-backup": (SingleBackup, {"model": "single-backup"}),
    "expected-cost": (ExpectedCost, {"model": "expected-cost"}),
    "closures": (ExpectedCost, {"model": "expected-cost"}),
    "budget": (ExpectedCost, {"model": "expected-cost", "budget": 8.0}),
    "fortified": (Fortified, {"model": "fortified", "budget": 8.0}),
}


def network_of(random, size, metric):
    network = random_network(random, size)
    if not metric:
        return network
    # Uphill costs more than downhill, so this obeys the triangle inequality without being symmetric.
    place = random.uniform(0, 10, (size, 2))
    step = place - place[:, None]
    return Network(network.flow, np.hypot(*step.transpose(2, 0, 1)) + 0.4 * step[..., 1])


def random_rules(random, sites, kind):
    hubs = random.choice(sites, 3, replace=False).tolist()
    length = 2 if kind == "single-backup" else 1
    today = Design(hubs, {s: random.permutation(hubs)[:length].tolist() for s in sites if s not in hubs})
    rules = {"keep": [str(random.choice(sites))], "max_new_hubs": int(random.integers(1, 3))}
    if kind != "multiple":
        rules |= {
            "max_distance": random.uniform(5, 10),
            "max_backup_distance": random.uniform(5, 10),
            "forbid": random.choice(sites, (3, 2)).tolist(),
            "max_changes": int(random.integers(2, 6)),
        }
    return {key: value for key, value in rules.items() if random.random() < 0.4} | {"start": "today"}, today


def model_of(kind, seed, ruled=True):
    """Seeds go through flows scaled by 1e9 and 1e-9, metric costs, rules, and a free number of hubs."""
    random, (build, design) = np.random.default_rng([seed, len(kind)]), KINDS[kind]
    network, scale = network_of(random, SIZE, seed % 2), (1, 1e9, 1e-9)[seed % 3]
    network, sites = Network(scale * network.flow, network.cost), list(network.sites)
    cost = dict(zip(("collection", "transfer", "distribution"), random.uniform(0.3, 2, 3), strict=True))
    cost |= {"penalty_per_unit": random.choice([3, 40, 400]).item()}
    hub = {
        "failure_probability": random.uniform(0, 0.5, SIZE) * (random.random(SIZE) < 0.9),
        "fixed_cost": scale * random.uniform(0, 150, SIZE),
        "repair_cost": scale * random.uniform(0, 100, SIZE),
        "fortify_cost": random.uniform(2, 6, SIZE),
        "candidate": {"default": True, "2": seed % 5 > 0},
    }
    design, tables, given = design | {"hubs": int(random.choice([2, 3, 3]))}, {}, {}
    if kind == "capacitated":
        hub["capacity"], tables["network"] = scale * 90.0, {"load": "collected"}
    if design["model"] == "classical" and seed % 4 == 1:
        del design["hubs"]
    if kind == "single-backup":
        design["weight"] = random.choice([0, 0.05, 0.5, 1]).item()
    if design["model"] == "expected-cost":
        design["backups"] = int(random.integers(3))
    if kind == "closures" or (kind == "budget" and seed % 4 == 0):
        tables["site"] = {"failure_probability": random.uniform(0, 0.3, SIZE).tolist()}
        struck = random.choice(sites, 3, replace=False).tolist()
        tables["shock"] = [{"name": "storm", "sites": struck, "probability": 0.1, "duration": 1}][: seed % 3]
    if ruled and seed % 7 < 3:
        rules, given["today"] = random_rules(random, sites, kind)
        design |= rules
    study = Study(
        {"cost": cost, "hub": hub, "designs": {"it": design}} | tables, network=network, designs=given
    )
    case = cases_of(study)[0]
    return build(case.world, case.designs["it"].starting_from(given.get("today")))


def all_totals(costs):
    """Every choice of chains, as an array with an axis per site that is no hub."""
    index = np.indices(costs.node.shape[1:] * len(costs.node), sparse=True)
    total = costs.constant + sum(node[own] for node, own in zip(costs.node, index, strict=True))
    later, earlier = np.tril_indices(len(index), -1)
    return total + sum(
        edge[index[a], index[b]] for edge, a, b in zip(costs.edge, earlier, later, strict=True)
    )


def least_cost(model, hubs, fortified):
    if isinstance(model, MultipleAllocation):
        return model.recheck(model._design(hubs))
    costs = model.pair_costs(hubs, fortified)
    allowed, limits = model.restrictions(hubs, fortified, costs)
    broken = all_totals(costs.per_site(0.0, 1.0 * ~allowed)) > 0
    for limit in limits:
        broken = broken | (all_totals(limit) > model.slack)
    return float(np.where(broken, np.inf, all_totals(costs)).min())


@cache
def problems(kind):
    """Each model, with the least cost of each of its hub sets."""
    found = []
    for seed in range(SEEDS):
        try:
            model, least = model_of(kind, seed), {}
        except InfeasibleError:
            continue
        for sized in map(model.sized, model.counts):
            for sets, flags in sized.hub_sets(1000):
                for hubs, fortified in zip(sets, flags, strict=True):
                    cost = least_cost(sized, hubs, fortified)
                    least[tuple(hubs)] = min(least.get(tuple(hubs), math.inf), cost)
        found.append((seed, model, least))
    assert len(found) > 0.8 * SEEDS
    return found


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Only many candidates would otherwise make use of the triangle inequality."""
    monkeypatch.setattr(dual_update, "FEW_HUBS", 3)


class Stubborn:
    """A design that is never improved, and hub sets that are never examined."""

    def __init__(self, cost):
        self.cost_to_beat = self.typical_cost = cost

    def offer(self, hubs, runners_up, budget):
        pass

    def can_settle(self, count):
        return False


def bound_under(model, cost):
    tree = Tree(model.relaxation().build(), Stubborn(cost), np.arange(model.hub_count))
    tree.grow(Budget.of(600, 600))
    return tree.bound


@pytest.mark.parametrize("kind", KINDS)
def test_from_the_worst_hubs_the_search_ends_at_the_optimum(kind):
    for seed, model, least in problems(kind):
        hubs = np.array(max(least, key=least.get, default=model.candidates[: model.hub_count]))
        first = model.sized(len(hubs)).allocate(hubs, np.zeros(len(hubs), np.bool_), None)
        result, optimum = branch_from(model, first, Budget.of(600)), min(least.values(), default=math.inf)
        assert result.solution.cost_to_beat == approx(optimum, rel=1e-7, abs=0), seed
        assert optimum * (1 - 1e-6) <= result.bound <= optimum * (1 + 1e-12), seed


@pytest.mark.parametrize("kind", KINDS)
def test_the_relaxation_alone_stays_under_the_optimum_and_closes_no_optimal_hub(kind):
    """With a design just above the optimum, closing one of the optimum's hubs would lift the bound to that design."""
    ratios = []
    for seed, model, least in problems(kind):
        if (optimum := min(least.values(), default=math.inf)) < math.inf:
            bound = bound_under(model, optimum * (1.3 if seed % 4 == 2 else 1 + 1e-5))
            assert bound <= optimum * (1 + 1e-12), seed
            ratios.append(bound / optimum)
    assert np.median(ratios) > (0.98 if kind in ("classical", "multiple", "single-backup") else 0.6)


def test_regimes_beyond_the_layers_get_a_floor_too(monkeypatch):
    monkeypatch.setattr(relaxations, "MOST_PAIRS", 1)
    for seed, model, least in problems("closures") + problems("budget"):
        if len(model.regimes.weight) > 1 and (optimum := min(least.values(), default=math.inf)) < math.inf:
            assert bound_under(model, optimum * 1.01) <= optimum * (1 + 1e-12), seed


@pytest.mark.parametrize("seed", range(6))
def test_potentials_fitted_to_any_shares_undercut_every_state(seed):
    """States with one hub down, as two are overcharged on purpose. The plain router prices them."""
    model, random = model_of("expected-cost", seed, ruled=False), np.random.default_rng(seed)
    relaxation, sites = model.relaxation().build(), model.instance.network.sites
    node = relaxation.root(np.arange(2))
    assert relaxation.narrow(node)
    for step in (1.0, 0.5):
        node.shares[:] = random.random(node.shares.shape) * (random.random(node.shares.shape) < 0.5)
        assert dual_update.sweep(node, relaxation.layers, step, 3, Budget.of(600))
    columns = random.choice(len(model.candidates), 3, replace=False)
    hubs = model.candidates[columns]
    spokes = np.setdiff1d(np.arange(SIZE), hubs)
    for places in product(range(3), repeat=len(spokes)):
        chains = {sites[site]: [sites[hubs[place]]] for site, place in zip(spokes, places, strict=True)}
        design, labels = Design([sites[hub] for hub in hubs], chains), np.empty(SIZE, np.int64)
        labels[spokes], labels[hubs] = columns[list(places)], columns
        failed = np.where(labels == columns[0], CUT, labels)
        failed[hubs[0]] = DOWN
        for down, state in (([], labels), ([sites[hubs[0]]], failed)):
            metrics = plain_metrics(model.instance, design, down)[0]
            cost = metrics["transport_cost"] + metrics["penalty_cost"]
            assert node.table[state, np.arange(SIZE)].sum() <= cost * (1 + 1e-12)


def solved(size=30, tables=None, **design):
    network = network_of(np.random.default_rng(0), size, metric=True)
    settings = {"cost": {"transfer": 0.6}, "hub": {"failure_probability": 0.05}} | (tables or {})
    return simhub.design(Study(settings | {"designs": {"it": design}}, network=network))["it"]


def test_auto_branches_where_listing_is_slow_and_stops_at_the_gap():
    seen, watcher = [], Reporter()
    watcher.gap = lambda cost, bound: seen.append(cost / bound - 1)
    with reporting_to(watcher):
        near = solved(model="classical", hubs=9, gap=0.05).solve
    proven = solved(model="classical", hubs=9).solve
    assert (near.method, near.status, proven.status) == ("branch-and-bound", "feasible", "optimal")
    assert near.bound <= proven.objective <= near.objective <= 1.05 * near.bound
    assert seen[-1] <= 0.05 and all(gap > 0.05 for gap in seen[:-1])
    assert solved(12, model="classical", hubs=3).solve.method == "exact"


def test_with_evaluations_and_no_proof_the_design_is_that_of_local_search():
    keys = {"model": "expected-cost", "hubs": 9, "backups": 1, "evaluations": 20}
    auto, local = solved(**keys), solved(**keys, method="local-search")
    assert auto == local
    assert 0.8 * auto.solve.objective < auto.solve.bound < auto.solve.objective
    assert local.solve.describe() == "best found, no bound: local-search gives none"


def test_a_model_without_a_relaxation_says_why(monkeypatch):
    monkeypatch.setattr("simhub.optimize.chain.models.multiple.MOST_ENTRIES", 10)
    keys = {"model": "classical", "allocation": "multiple", "hubs": 14, "evaluations": 20}
    assert "30 candidates are too many" in solved(**keys).solve.describe()
    with pytest.raises(simhub.InputError, match="30 candidates are too many"):
        solved(**keys, method="branch-and-bound")


def test_a_design_that_costs_nothing_is_proven():
    network = Network(np.ones((5, 5)), np.zeros((5, 5)))
    keys = {"model": "single-backup", "hubs": 2, "method": "branch-and-bound"}
    assert simhub.design(Study({"designs": {"it": keys}}, network=network))["it"].solve.status == "optimal"


def test_a_search_without_time_claims_no_bound():
    assert branch_and_bound(model_of("classical", 4), Budget.of(0)).bound is None
