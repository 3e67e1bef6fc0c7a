"""Designs for scenarios, against trying every hub set with every choice of chains in every scenario."""

import json
import re
from functools import cache
from itertools import combinations, permutations
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Design, Study
from simhub.base.errors import InfeasibleError, InputError
from simhub.core.world.scenario import Scenario, mean_instance
from simhub.jobs.frontier import tighten
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import round_up
from simhub.optimize.common.family import Shared, SolveResult
from simhub.optimize.regret_search import solve_robust
from simhub.optimize.solve import scenario_model
from simhub.study.study import cases_of
from tests.optimize.every_design import allowed_chains, cost_and_loss, hub_choices, risky_study, states

SIZE = 6
MODELS = {
    "classical": {"model": "classical", "hubs": 2},
    "free count": {"model": "classical"},
    "multiple": {"model": "classical", "hubs": 2, "allocation": "multiple"},
    "capacitated": {"model": "classical", "hubs": 3, "capacitated": True},
    "single-backup": {"model": "single-backup", "hubs": 3, "weight": 0.3},
    "fortified": {"model": "fortified", "hubs": 2, "budget": 7},
    "expected-cost": {"model": "expected-cost", "hubs": 2, "backups": 1},
}
WILD = {"spread": 0.9, "distribution": "lognormal"}
SCENARIOS = [
    {"name": "as given", "probability": 0.7},
    {
        "name": "wild",
        "probability": 0.3,
        "sample": 3,
        "vary": {"flow": 0.9, "cost": WILD, "fixed_cost": WILD, "failure_probability": 0.8},
    },
]


def study_of(seed, name, **keys):
    tables = {"scenarios": [SCENARIOS[0], SCENARIOS[1] | {"seed": seed}], "network": {"load": "collected"}}
    hub = {"capacity": 75} if name == "capacitated" else {}
    return risky_study(2 * seed, SIZE, hub, tables, **MODELS[name], **keys)


def plain_cost(world, settings, hubs, fortified, choices):
    """The model's objective for every combination of the sites' `choices`; infinite where one breaks a rule."""
    instance, hub = world.instance, world.instance.hub
    fixed, flow = hub.fixed_cost[list(hubs)].sum(), instance.network.flow
    if getattr(settings, "allocation", "") == "multiple":
        cost, tariff = instance.network.cost, instance.tariff
        routes = [
            tariff.collection * cost[:, [k]]
            + tariff.transfer * cost[k, m] * (k != m)
            + tariff.distribution * cost[m]
            for k in hubs
            for m in hubs
        ]
        return np.array([fixed + (flow * np.min(routes, axis=0)).sum()])
    if settings.model == "classical":
        weights = {frozenset(): 1.0}
    elif settings.model == "single-backup":
        weights = {frozenset([k]): (1 - settings.weight) * hub.failure_probability[k] for k in hubs}
        weights[frozenset()] = settings.weight
    else:
        weights = states(world, hubs, fortified)
        fixed += sum(weight * hub.repair_cost[list(down)].sum() for down, weight in weights.items())
    total = fixed + sum(
        weight * cost_and_loss(instance, choices, down)[0] for down, weight in weights.items()
    )
    for k in hubs if getattr(settings, "capacitated", False) else ():
        uses = np.meshgrid(*([chain[0] == k for chain in row] for row in choices), indexing="ij")
        total[flow.sum(axis=1) @ np.reshape(uses, (SIZE, -1)) > hub.capacity[k]] = np.inf
    return total


def least_cost(world, settings, hubs, fortified=()):
    if settings.model in ("classical", "single-backup"):
        chains = list(permutations(hubs, 1 if settings.model == "classical" else 2))
    else:
        chains = list(allowed_chains(hubs, fortified, settings))
    choices = [[(site,)] if site in hubs else chains for site in range(SIZE)]
    return plain_cost(world, settings, hubs, fortified, choices).min()


def cost_of(world, settings, design):
    def at(sites):
        return tuple(world.instance.network.positions(sites))

    choices = [[at(design.chains.get(site, ()))] for site in world.instance.network.sites]
    return plain_cost(world, settings, at(design.hubs), at(design.fortified), choices)[0]


@cache
def brute_force(seed, name):
    """For each choice of hubs that serves every scenario: the expected cost, the worst, and the largest regret."""
    case = cases_of(study_of(seed, name))[0]
    settings, worlds = case.designs["it"], case.world.plain_worlds()
    if hasattr(settings, "budget"):
        firsts = hub_choices(case.instance, settings)
    else:
        counts = [settings.hubs] if settings.hubs else range(1, SIZE + 1)
        firsts = ((hubs, ()) for count in counts for hubs in combinations(range(SIZE), count))
    costs = np.array([[least_cost(world, settings, *first) for world in worlds] for first in firsts])
    optima, costs = costs.min(axis=0), costs[np.isfinite(costs).all(axis=1)]
    return optima, {
        "expected": costs @ [0.7, 0.1, 0.1, 0.1],
        "minimax-cost": costs.max(axis=1),
        "minimax-regret": (costs / optima - 1).max(axis=1),
    }


def recomputed(study, design):
    case = cases_of(study)[0]
    return np.array(
        [
            cost_of(case.world.in_scenario(scenario), case.designs["it"], design.in_scenario(scenario.name))
            for scenario in case.world.scenarios
        ]
    )


def design_of(study):
    return simhub.design(study)["it"]


@pytest.mark.parametrize("robust", ["expected", "minimax-cost", "minimax-regret"])
@pytest.mark.parametrize("name", MODELS)
def test_each_criterion_reaches_and_proves_the_optimum(name, robust):
    study = study_of(1, name, robust=robust, method="exact")
    design, (optima, values) = design_of(study), brute_force(1, name)
    assert design.solve.status == "optimal"
    assert design.solve.objective == approx(values[robust].min(), rel=1e-6, abs=1e-7)
    rows, costs = design.solve.details["scenarios"], recomputed(study, design)
    assert [row["cost"] for row in rows] == approx(costs)
    assert [row["optimum"] for row in rows] == approx(optima)
    assert [row["regret"] for row in rows] == approx(costs / optima - 1, abs=1e-7)
    assert all(row["optimum_proven"] for row in rows)


def binding_seed(name):
    """A network on which the design of least expected cost is not that of least regret."""
    for seed in range(30):
        values = brute_force(seed, name)[1]
        if values["minimax-regret"][values["expected"].argmin()] > values["minimax-regret"].min() + 1e-3:
            return seed
    raise AssertionError("no cap binds")


@pytest.mark.parametrize("name", MODELS)
def test_tightening_the_cap_follows_the_true_price_of_robustness(name):
    study = study_of(seed := binding_seed(name), name, method="exact")
    case, (optima, values) = cases_of(study)[0], brute_force(seed, name)
    points = tighten(case.assumed_world, case.designs["it"], 5)
    assert points[0][0] is None and points[-1][0] == approx(values["minimax-regret"].min(), rel=2e-3)
    for cap, design in points:
        cap = np.inf if cap is None else cap
        assert design.solve.status == "optimal"
        assert design.solve.objective == approx(values["expected"][values["minimax-regret"] <= cap].min())
        assert (recomputed(study, design) <= (1 + cap) * optima * (1 + 1e-8)).all()
    costs = [design.solve.objective for _, design in points]
    assert costs == sorted(costs) and costs[0] < costs[-1]


def test_steps_finer_than_a_caps_digits_still_reach_the_least_regret():
    case = cases_of(study_of(seed := binding_seed("classical"), "classical", method="exact"))[0]
    points = tighten(case.assumed_world, case.designs["it"], 100_000)
    assert points[-1][0] == approx(brute_force(seed, "classical")[1]["minimax-regret"].min(), rel=2e-3)


@pytest.mark.parametrize("method", ["exact", "local-search"])
@pytest.mark.parametrize("name", ["classical", "capacitated", "single-backup", "fortified"])
def test_a_cap_that_cannot_be_met_names_the_least_that_can(name, method):
    optima, values = brute_force(seed := binding_seed(name), name)
    least, keys = values["minimax-regret"].min(), {"method": method}
    with pytest.raises(InfeasibleError) as refusal:
        design_of(study_of(seed, name, max_regret=0.99 * least, **keys))
    assert refusal.value.cause.startswith("no design" if method == "exact" else "the search found no")
    offered = float(re.search(r"max_regret = (\S+) or more", refusal.value.fix)[1])
    assert least <= offered <= least * 1.002
    study = study_of(seed, name, max_regret=offered, **keys)
    assert (recomputed(study, design_of(study)) <= (1 + offered) * optima).all()


def test_heuristic_optima_are_not_called_proven():
    solve = design_of(study_of(1, "classical", robust="minimax-regret", method="local-search")).solve
    assert (solve.status, solve.bound) == ("feasible", None)
    assert not any(row["optimum_proven"] for row in solve.details["scenarios"])


def test_the_general_chains_suit_the_mean_of_the_scenarios():
    study = study_of(1, "single-backup")
    case, design = cases_of(study)[0], design_of(study)
    mean = SimpleNamespace(instance=mean_instance(case.world.scenarios))
    hubs = tuple(case.instance.network.positions(design.hubs))
    assert cost_of(mean, case.designs["it"], design) == approx(least_cost(mean, case.designs["it"], hubs))
    assert any(design.scenario_chains.values())


def test_given_hubs_get_their_best_chains_in_each_scenario():
    case = cases_of(study_of(2, "single-backup"))[0]
    settings, given = case.designs["it"], Design(["1", "4", "5"], {site: ["1", "4"] for site in "236"})
    _, costs = scenario_model(case.world, settings).adapt(given, Budget.of(60))
    assert costs == approx([least_cost(world, settings, (0, 3, 4)) for world in case.world.plain_worlds()])


def test_a_nominal_design_is_the_one_without_scenarios():
    nominal = design_of(study_of(1, "single-backup", robust="nominal"))
    assert nominal == design_of(risky_study(2, SIZE, **MODELS["single-backup"]))
    assert not nominal.solve.details


def test_one_scenario_has_no_regret():
    tables = {"scenarios": [{"scale": {"flow": 2, "fixed_cost": 2}}]}
    keys = MODELS["classical"]
    doubled = design_of(risky_study(0, SIZE, tables=tables, max_regret=0, **keys)).solve
    assert doubled.objective == approx(2 * design_of(risky_study(0, SIZE, **keys)).solve.objective)
    assert (doubled.status, doubled.details["scenarios"][0]["regret"]) == ("optimal", 0)


def test_running_out_of_time_gives_a_design_and_no_false_claim():
    study = study_of(1, "single-backup", robust="minimax-regret", time_limit=1e-6)
    design = design_of(study)
    assert design.solve.status == "feasible"
    assert [row["cost"] for row in design.solve.details["scenarios"]] == approx(recomputed(study, design))


@pytest.mark.parametrize(
    ("tables", "keys", "error", "words"),
    [
        ([{"scale": {"cost": 0, "fixed_cost": 0}}], {"max_regret": 1}, InputError, "at no cost"),
        ([{}], {"method": "milp"}, InputError, "cannot plan for several scenarios"),
        ([{}, {"name": "tight", "hub": {"capacity": 1}}], {"capacitated": True}, InfeasibleError, "'tight'"),
        (
            [{"hub": {"capacity": {"default": 0, site: 1e9}}} for site in "12"],
            {"capacitated": True, "hubs": 1},
            InfeasibleError,
            "no design meets the constraints in every scenario",
        ),
    ],
)
def test_refusals(tables, keys, error, words):
    with pytest.raises(error, match=words):
        design_of(risky_study(0, SIZE, tables={"scenarios": tables}, **MODELS["classical"] | keys))


class Listed:
    """A model whose designs and costs are a table, and whose search for the second optimum misses it."""

    table = {"a": [10.0, 30.0], "b": [12.0, 20.0], "c": [13.0, 19.0]}  # noqa: RUF012

    def alone(self, scenario, budget):
        return SolveResult(Design(["a"]), "listing", self.table["a"][scenario], None)

    def together(self, criterion, starts, budget):
        name = min(self.table, key=lambda name: criterion.rank(np.array(self.table[name])))
        return Shared(Design([name]), "listing", None)

    def costs(self, design):
        return np.array(self.table[design.hubs[0]])


def test_regret_is_measured_from_the_best_cost_ever_seen():
    """Against the missed optimum of 30, a has no regret. Once b shows 20, a has 50% and b 20%."""
    scenarios = [Scenario(name, 0.5, None) for name in "xy"]
    settings = SimpleNamespace(robust="expected", max_regret=0.25)
    found = solve_robust(Listed(), scenarios, settings, Budget.of(60))
    assert found.design.hubs == ("b",)
    assert [(row["optimum"], row["regret"]) for row in found.details["scenarios"]] == [
        (10, approx(0.2)),
        (20, 0),
    ]


@pytest.mark.parametrize(("regret", "cap"), [(0, 0), (0.25, 0.25), (0.123401, 0.1235), (12.3401, 12.35)])
def test_an_offered_cap_is_short_and_never_too_low(regret, cap):
    assert round_up(regret) == cap


def test_the_command_exits_3_and_then_designs_with_the_cap_that_it_offered(cli, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        '[network]\nexample = "us25"\nfirst = 12\n[designs.it]\nmodel = "classical"\nhubs = 2\nmax_regret = 0\n'
        "[[scenarios]]\nscale.flow.LAX = 30\n[[scenarios]]\nscale.flow.BOS = 30\n"
    )
    refused = cli("design", study, "--out", tmp_path / "none")
    assert refused.code == 3 and "designs.it" in refused.err
    cap = re.search(r"max_regret = (\S+) or more", refused.err)[1]
    done = cli("design", study, "--out", tmp_path / "out", "--set", f"designs.it.max_regret={cap}")
    rows = json.loads((tmp_path / "out" / "it.json").read_text())["solve"]["details"]["scenarios"]
    assert 0 < max(row["regret"] for row in rows) <= float(cap)
    assert f"{max(row['regret'] for row in rows):.2%}" in done.out
    assert simhub.read_design(tmp_path / "out" / "it.json") == design_of(
        Study.load(study, {"designs.it.max_regret": float(cap)})
    )


def test_the_frontier_goes_down_to_the_least_regret(tmp_path):
    study = study_of(seed := binding_seed("classical"), "classical", max_regret=1e-9)
    study = study.set({"simulation.replications": 40, "simulation.engine": "snapshot"})
    table, values = (
        simhub.frontier(study, "it", tmp_path, points=4, workers=1),
        brute_force(seed, "classical")[1],
    )
    assert table["setting"].iloc[0] == "no max_regret" and table["efficient"].all()
    assert table["expected_cost"].iloc[0] == approx(values["expected"].min())
    assert table["largest_regret"].iloc[-1] == approx(values["minimax-regret"].min())
    assert "The largest regret falls" in (tmp_path / "frontier.svg").read_text(encoding="utf-8")
