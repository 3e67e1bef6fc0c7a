"""The pieces of the multilevel model, each against a plain twin or brute force."""

from itertools import combinations, permutations, product
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import simhub
from analysis import multilevel_problems
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.multilevel.backbone import backbone_of, distances, hub_loads, tree_of
from simhub.optimize.multilevel.bound import lower_bound
from simhub.optimize.multilevel.model import problem_of
from simhub.optimize.multilevel.problem import RAMP, TREE_STEP
from simhub.optimize.multilevel.saica import CROSSOVERS, crossover, read_chain
from simhub.optimize.multilevel.set_bounds import set_lower_bounds
from simhub.optimize.multilevel.subproblem import _Tabulator
from tests.optimize.multilevel.every_plan import every_plan, paths_of
from tests.toys import random_instance

LOADS = ("inbound", "throughput", "collected")


def problem(instances, hubs, backups=1, backbone="tree", exceedance=None):
    equal = Criterion("expected", np.full(len(instances), 1 / len(instances)), np.ones(len(instances)))
    settings = SimpleNamespace(
        hubs=hubs, backups=backups, backbone=backbone, exceedance=exceedance, seed=0, descent=True
    )
    return problem_of(instances, equal, settings)


def tight_problem(seed):
    random = np.random.default_rng(seed)
    instance = random_instance(random, 12, LOADS[seed % 3], capacity=random.uniform(40, 250, 12))
    return (
        problem([instance], 5, exceedance=0.1),
        random.permutation(12)[:5],
        tree_of(random.integers(5, size=3)),
    )


@pytest.mark.parametrize("seed", range(8))
def test_potentials_raise_the_bound_and_keep_it_valid_with_long_chains_and_certain_failures(seed):
    random, backbone = np.random.default_rng(seed), ("tree", "complete")[seed % 2]
    usual = 0.3 if seed < 4 else random.uniform(0.1, 0.4, 5)
    instances = [
        random_instance(random, 5, failure_probability=np.where(np.arange(5) == struck, 1.0, usual))
        for struck in random.choice(6, 2)
    ]
    least, posed = (
        every_plan(instances, 3, 2, backbone).mean(axis=1).min(),
        problem(instances, 3, 2, backbone),
    )
    without, fitted = (
        lower_bound(posed, posed.criterion.probabilities, 1.1 * least, Budget.of(60), rounds)
        for rounds in (0, 8)
    )
    assert without <= fitted <= least * (1 + 1e-12)
    assert fitted > without or without > 0.99 * least


@pytest.mark.parametrize("seed", range(24))
def test_no_design_costs_less_than_the_bounds(seed):
    random = np.random.default_rng(seed)
    hubs, backups, backbone = 2 + seed % 3, seed // 3 % 3 % 2, ("tree", "complete")[seed // 12]
    hub = {"candidate": np.arange(6) != seed % 8} | ({"failure_probability": 0.15} if seed % 2 else {})
    instances = [
        random_instance(random, 6, fixed_cost=random.uniform(0, 200, 6), **hub) for _ in range(1 + seed % 2)
    ]
    costs, posed = every_plan(instances, hubs, backups, backbone), problem(instances, hubs, backups, backbone)
    least = costs.mean(axis=1).min()
    # The ceiling only guides the steps, so one far too high must not lift the bound over the optimum.
    bound = lower_bound(posed, posed.criterion.probabilities, 1.3 * least, Budget.of(60))
    assert 0.6 * least < bound <= least * (1 + 1e-12)
    sets = np.array(list(combinations(posed.candidates, hubs)))
    by_set = costs.reshape(len(sets), -1, len(instances)).min(axis=1)
    floors = set_lower_bounds(posed.tables, sets, posed.levels, posed.tree)
    assert (floors <= by_set * (1 + 1e-12)).all()
    assert (floors > 0.7 * by_set).all()


def test_pruefer_sequences_give_every_tree_once():
    trees = {
        frozenset(map(frozenset, tree_of(np.array(code)).tolist())) for code in product(range(5), repeat=3)
    }
    assert len(trees) == 5**3  # Cayley's formula
    assert all(paths_of(range(5), tree) for tree in trees)


@pytest.mark.parametrize("seed", range(6))
def test_no_site_gains_by_changing_its_chain_alone(seed):
    """The kernel keeps loads up to date as sites move. The tables of pair costs are built from scratch."""
    posed, hubs, links = tight_problem(seed)
    plan = posed.allocate(hubs, links, posed.allocate(hubs, links).chains, len(RAMP) - 1)
    tabulator = _Tabulator(posed, plan, 0)
    costs, limits = tabulator.costs(), tabulator.limits()
    choice = np.array([costs.options.tolist().index(chain) for chain in plan.chains[0, costs.free].tolist()])

    def penalised(choice):
        return costs.cost(choice) + posed.prices[-1] * sum(max(limit.cost(choice), 0) for limit in limits)

    assert costs.cost(choice) == approx(plan.costs[0])
    least = penalised(choice) * (1 - 1e-9)
    for node, option in product(range(len(choice)), range(len(costs.options))):
        assert penalised(np.where(np.arange(len(choice)) == node, option, choice)) >= least


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 7])  # whose first trees can be improved
def test_no_exchange_of_a_link_improves_a_relinked_tree(seed):
    posed, hubs, links = tight_problem(seed)
    plan, tables = posed.allocate(hubs, links), posed.tables

    def cost(links):
        hop = backbone_of(np.array(links), 5).hop
        over = (hub_loads(plan.bundles[0], hop, tables.load) - tables.limit[0, hubs]).clip(0).sum()
        return (plan.bundles[0] * distances(tables.link[0], hubs, hop)).sum() + posed.prices[TREE_STEP] * over

    better = posed.relinked(hubs, plan).tolist()
    assert cost(better) < cost(links)
    for link, ends in product(range(4), combinations(range(5), 2)):
        if paths_of(range(5), other := [*better[:link], ends, *better[link + 1 :]]):
            assert cost(other) >= cost(better) * (1 - 1e-9)


def test_keys_give_the_chains_of_the_papers_figure_3():
    """Its hubs 1, 4 and 6 are places 0, 1 and 2 here."""
    rows = {
        (0.40, 0.85, 0.03, 0.75): [1, -1],
        (0.72, 0.15, 0.27, 0.74): [-1, -1],
        (0.63, 0.84, 0.99, 0.65): [2, 1],
    }
    rows |= {(*keys, 0.0): np.argsort(keys)[:0:-1].tolist() for keys in permutations((0.2, 0.5, 0.7))}
    for keys, expected in rows.items():
        read_chain(np.array(keys, np.float32), chain := np.empty(2, np.int64))
        assert chain.tolist() == expected


def test_crossovers_cut_as_often_as_their_names_say():
    parents = [np.full((200, 50), value, np.float32) for value in (0.0, 1.0, 0.25)]
    *cut, uniform, three = (crossover(name, parents, np.random.default_rng(0)) for name in CROSSOVERS)
    assert [np.abs(np.diff(children)).sum(axis=1).max() for children in cut] == [1, 2, 3]
    assert uniform.mean() == approx(0.5, abs=4 * 0.5 / 100)  # four standard errors
    assert (three == 0.25).all()


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
@pytest.mark.parametrize("method", ["local-search", "saica"])
def test_a_budget_of_evaluations_repeats(method):
    study = multilevel_problems.study("15-4-3-2", method=method, evaluations=600, robust="nominal")
    assert simhub.design(study) == simhub.design(study.set({}))


def test_a_written_problem_is_the_generated_one(tmp_path):
    network, settings = multilevel_problems.problem("10-3-2-10", seed=3, capacity_share=None)
    multilevel_problems.write(tmp_path / "problem", network, settings)
    read, apart = simhub.Study.load(tmp_path / "problem/study.toml").network, ~np.eye(10, dtype=bool)
    assert (read.flow, read.cost) == (approx(network.flow), approx(network.cost))
    for values, low, high in (
        (read.flow[apart], 20, 500),
        (read.cost[apart], 50, 1500),
        (settings["hub"]["capacity"], 1e3, 5e3),
    ):
        assert low <= min(values) < max(values) <= high
