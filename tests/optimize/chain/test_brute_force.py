"""Every method against trying every design, on small networks that are neither symmetric nor metric."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Design, Network, Study
from simhub.optimize.assignment.message_passing import pass_messages
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.common.budget import Budget
from simhub.study.study import cases_of
from tests.core.plain_routing import plain_metrics
from tests.toys import random_network

WEIGHT = 0.3


def study_of(seed, size, **design):
    random = np.random.default_rng(seed)
    network = random_network(random, size)
    cost = dict(
        zip(
            ("collection", "transfer", "distribution", "penalty_factor"),
            random.uniform(0.3, 3, 4),
            strict=True,
        )
    )
    hub = {
        "failure_probability": random.uniform(0, 0.4, size),
        "fixed_cost": random.uniform(0, 60, size),
        "candidate": {"default": True, "2": seed % 2 == 0},
    }
    if design["model"] == "single-backup":
        design["weight"] = WEIGHT
    return Study({"cost": cost, "hub": hub, "designs": {"it": design}}, network=network)


def objective(instance, hubs, chains, reliable):
    """For many designs at once. `chains` is [design, site, level], and holds sites' positions."""
    network, tariff, sites = instance.network, instance.tariff, np.arange(len(instance.network))
    between = network.cost * (1 - np.eye(len(network)))

    def cost(down):
        at = np.where(chains[..., 0] == down, chains[..., -1], chains[..., 0])
        unit = tariff.transfer * between[at[:, :, None], at[:, None, :]]
        unit += tariff.collection * network.cost[sites, at][:, :, None]
        unit += tariff.distribution * network.cost[at, sites][:, None, :]
        lost = (sites == down)[:, None] | (sites == down)
        return (network.flow * np.where(lost, tariff.penalty_factor * network.cost, unit)).sum(axis=(1, 2))

    fixed, probability = instance.hub.fixed_cost[list(hubs)].sum(), instance.hub.failure_probability
    if not reliable:
        return fixed + cost(-1)
    return fixed + WEIGHT * cost(-1) + (1 - WEIGHT) * sum(probability[hub] * cost(hub) for hub in hubs)


@cache
def brute_force(seed, size, model, count):
    instance = cases_of(study_of(seed, size, model=model, hubs=count))[0].instance
    levels, best = 2 if model == "single-backup" else 1, np.inf
    for hubs in combinations(np.flatnonzero(instance.hub.candidate), count):
        choices = [[(site,) * levels] if site in hubs else permutations(hubs, levels) for site in range(size)]
        best = min(best, objective(instance, hubs, np.array(list(product(*choices))), levels == 2).min())
    return best


CASES = [("classical", 8, 1), ("classical", 8, 3), ("single-backup", 6, 2), ("single-backup", 7, 3)]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("model", "size", "hubs"), CASES)
@pytest.mark.parametrize("method", ["auto", "exact", "local-search"])
def test_searches_find_the_optimum(method, model, size, hubs, seed):
    solve = simhub.design(study_of(seed, size, model=model, hubs=hubs, method=method))["it"].solve
    assert solve.objective == approx(brute_force(seed, size, model, hubs), rel=1e-9)
    assert (solve.status, solve.bound is None) == (
        ("feasible", True) if method == "local-search" else ("optimal", False)
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "size", "hubs"), [("classical", 8, 3), ("single-backup", 5, 2), ("single-backup", 5, 3)]
)
def test_the_milp_finds_the_optimum_without_help(model, size, hubs, seed):
    # One evaluation leaves the heuristic with its first guess, so the solver has to do the work.
    solve = simhub.design(study_of(seed, size, model=model, hubs=hubs, method="milp", evaluations=1))[
        "it"
    ].solve
    best = brute_force(seed, size, model, hubs)
    assert (solve.status, solve.objective, solve.bound) == (
        "optimal",
        approx(best, rel=1e-9),
        approx(best, rel=1e-6),
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_method_finds_the_optimum_without_help(seed):
    study = study_of(seed, 7, model="single-backup", hubs=3, method="exact", evaluations=1)
    assert simhub.design(study)["it"].solve.objective == approx(brute_force(seed, 7, "single-backup", 3))


def test_a_gap_that_messages_cannot_close_is_closed_by_the_milp():
    # Transfer costs far from metric give the relaxation behind the messages a gap, now and then.
    random, gaps = np.random.default_rng(0), 0
    hubs = np.arange(4)
    chains = np.array(list(product(*[[(site,)] for site in hubs], *[[(hub,) for hub in hubs]] * 5)))
    for _ in range(60):
        cost = np.ones((9, 9))
        cost[:4, :4] = random.choice([0.1, 10.0], (4, 4))
        flow = random.uniform(0, 1, (9, 9)) ** 4
        design = {"model": "classical", "hubs": [1, 2, 3, 4], "method": "exact", "evaluations": 1}
        study = Study({"cost": {"penalty_factor": 1}, "designs": {"it": design}}, network=Network(flow, cost))
        case = cases_of(study)[0]
        best = objective(case.instance, hubs, chains, False).min()
        tables = Classical(case.assumed_world, case.designs["it"]).pair_costs(hubs, np.zeros(4, bool))
        floor = pass_messages(tables, np.inf, Budget.of(60)).bound
        assert floor <= best * (1 + 1e-12)
        gaps += floor < best * (1 - 1e-4)
        solve = simhub.design(study)["it"].solve
        assert (solve.status, solve.objective) == ("optimal", approx(best))
    assert gaps > 0


def test_the_reported_objective_is_what_the_returned_design_costs():
    study = study_of(3, 9, model="single-backup", hubs=4)
    design, instance = simhub.design(study)["it"], cases_of(study)[0].instance

    def cost(*down):
        metrics = plain_metrics(instance, design, down)[0]
        return metrics["transport_cost"] + metrics["penalty_cost"]

    at = instance.network.positions(design.hubs)
    failing = instance.hub.failure_probability[at] @ [cost(hub) for hub in design.hubs]
    assert design.solve.objective == approx(
        instance.hub.fixed_cost[at].sum() + WEIGHT * cost() + (1 - WEIGHT) * failing
    )


def test_backups_are_the_nearest_other_hubs():
    x = np.array([0.0, 10, 30, 4, 22])
    network = Network(np.ones((5, 5)), abs(x[:, None] - x), "HKLab")
    design = {"model": "classical", "hubs": ["H", "K", "L"], "backups": 5}
    found = simhub.design(Study({"cost": {"transfer": 0}, "designs": {"it": design}}, network=network))["it"]
    assert found == Design(["H", "K", "L"], {"a": ["H", "K", "L"], "b": ["L", "K", "H"]})


def test_a_budget_of_evaluations_makes_a_search_repeatable():
    def search(seed):
        study = study_of(0, 40, model="single-backup", hubs=5, method="local-search", evaluations=40)
        return simhub.design(study.set({"designs.it.seed": seed}))["it"]

    assert search(1) == search(1)
    assert any(search(seed) != search(1) for seed in (2, 3, 4))


@pytest.mark.parametrize("method", ["auto", "exact", "milp"])
def test_running_out_of_time_gives_a_design_but_no_claim_of_optimality(method):
    solve = simhub.design(study_of(0, 12, model="single-backup", hubs=4, method=method, time_limit=1e-6))[
        "it"
    ].solve
    assert (solve.status, solve.bound) == ("feasible", None)
