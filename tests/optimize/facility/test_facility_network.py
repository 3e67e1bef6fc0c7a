"""The facility-network model against a list of every forest."""

import itertools
import re

import numpy as np
import pytest

import simhub
from analysis.facility_problems import PROBLEMS, paper_study
from simhub.base.errors import InfeasibleError
from simhub.core.routing.access_router import price_state
from simhub.core.world.scenario import Outlook, Spread, Uncertainty
from simhub.core.world.world import World
from simhub.jobs.frontier import tighten
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.facility.milp import solve_flows
from simhub.optimize.facility.problem import OPEN, goal_of, problem_of
from simhub.optimize.facility.relaxation import Allowed, Relaxation
from simhub.optimize.solve import solve
from simhub.study.schema.designs import FacilityNetworkSettings
from simhub.study.study import cases_of
from tests.facility_toys import four_sites, random_facility_instance

FORMS = [{"hubs": 2}, {"budget": 205.0}, {}, {"hubs": 2, "budget": 220.0}]
CRITERIA = ["expected", "minimax-cost", "minimax-regret"]


def small_world(seed, scenarios=0):
    random = np.random.default_rng(seed)
    instance = random_facility_instance(random, 6, 0.55, candidate=np.arange(6) != seed % 7)
    vary = dict.fromkeys(("flow", "fixed_cost", "build_cost", "link_cost"), Spread(0.8))
    outlooks = Outlook("given", 0.5), Outlook("varied", 0.5, vary=vary, sample=scenarios - 1, seed=seed)
    return World(instance, uncertainty=Uncertainty(outlooks) if scenarios else None)


def instances_of(world):
    return [plain.instance for plain in world.plain_worlds()]


def every_forest(world, hubs=None, budget=None):
    """The forests, and their costs by scenario: infinite where a scenario's spending is over the budget."""
    links, size = world.instance.candidate_links, len(world.instance.network)
    choices = [
        [*np.flatnonzero(links.origin == site), *[OPEN] * int(world.instance.hub.candidate[site])]
        for site in range(size)
    ]
    forests = np.array(list(itertools.product(*choices)))
    forests = forests[(forests == OPEN).sum(axis=1) == hubs] if hubs else forests
    at, steps = np.tile(np.arange(size), (len(forests), 1)), []
    for _ in range(size):
        steps.append(np.take_along_axis(forests, at, axis=1))
        at = np.where(steps[-1] == OPEN, at, links.destination[steps[-1]])
    costs = []
    for one in instances_of(world):
        own = one.candidate_links
        transport = sum(np.append(own.link_cost, 0)[step] for step in steps) @ one.network.flow.diagonal()
        spent = np.where(forests == OPEN, one.hub.fixed_cost, own.build_cost[forests]).sum(axis=1)
        costs.append(spent + transport if budget is None else np.where(spent <= budget, transport, np.inf))
    ends = (steps[-1] == OPEN).all(axis=1)
    return forests[ends], np.array(costs).T[ends]


def values_of(world, costs, kind):
    if kind == "expected":
        return costs @ [scenario.probability for scenario in world.scenarios]
    return (costs if kind == "minimax-cost" else costs / costs.min(axis=0) - 1).max(axis=1)


def solved(world, **keys):
    return solve(world, FacilityNetworkSettings(model="facility-network", **keys))


def simulated_costs(world, design, form):
    states = [price_state(instance, design) for instance in instances_of(world)]
    assert all(state["unserved_flow"] == 0 for state in states)
    assert all(state["fixed_cost"] <= form.get("budget", np.inf) for state in states)
    return np.array([state["transport_cost" if "budget" in form else "total_cost"] for state in states])


@pytest.mark.parametrize("method", ["auto", "milp", "local-search"])
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_each_form_finds_the_best_of_all_forests(form, method):
    for seed in range(8):
        world = small_world(seed)
        least = every_forest(world, **form)[1].min(initial=np.inf)
        if least == np.inf:
            with pytest.raises(InfeasibleError):
                solved(world, method=method, **form)
            continue
        design = solved(world, method=method, **form)
        assert design.solve.objective == pytest.approx(least)
        assert simulated_costs(world, design, form) == pytest.approx([least])
        assert design.solve.bound is not None
        assert design.solve.status == "optimal" or method == "local-search"


@pytest.mark.parametrize("kind", CRITERIA)
@pytest.mark.parametrize("form", FORMS[:2], ids=str)
def test_each_criterion_finds_the_best_of_all_forests(form, kind):
    for seed in range(5):
        world = small_world(seed, scenarios=3)
        costs = every_forest(world, **form)[1]
        design = solved(world, robust=kind, **form)
        assert design.solve.objective == pytest.approx(values_of(world, costs, kind).min(), abs=1e-9)
        assert design.solve.status == "optimal"
        assert [row["optimum"] for row in design.solve.details["scenarios"]] == pytest.approx(
            costs.min(axis=0)
        )


@pytest.mark.parametrize("form", FORMS[:2], ids=str)
def test_every_cap_is_met_at_the_least_cost_and_the_least_cap_is_reported(form):
    binding = 0
    for seed in range(8):
        world = small_world(seed, scenarios=3)
        costs = every_forest(world, **form)[1]
        if costs.min() == 0:  # regret then has no meaning
            continue
        regret, expected = values_of(world, costs, "minimax-regret"), values_of(world, costs, "expected")
        for cap in np.linspace(regret[expected.argmin()], regret.min(), 3):
            design = solved(world, max_regret=float(cap), **form)
            assert design.solve.objective == pytest.approx(expected[regret <= cap + 1e-12].min())
            assert (simulated_costs(world, design, form) <= (1 + cap + 1e-9) * costs.min(axis=0)).all()
            binding += design.solve.objective > expected.min() * (1 + 1e-9)
        if regret.min() > 0:
            with pytest.raises(InfeasibleError, match="least possible") as raised:
                solved(world, max_regret=0.99 * float(regret.min()), **form)
            least = float(re.search(r"possible is ([\d.]+)", raised.value.cause)[1])
            assert regret.min() <= least <= 1.001 * regret.min()
    assert binding >= 4


def goals(form):
    """Local search alone solves networks this small, so the bound and the MILP are tested without it."""
    for seed, kind in enumerate(CRITERIA * 3):
        world = small_world(seed, scenarios=3)
        forests, costs = every_forest(world, **form)
        cap = float(np.sort(values_of(world, costs, "minimax-regret"))[2]) if seed % 2 else None
        criterion = Criterion(kind, np.array([0.5, 0.25, 0.25]), costs.min(axis=0), cap)
        within = np.isfinite(costs).all(axis=1) & (costs <= criterion.limits).all(axis=1)
        problem = problem_of(instances_of(world), form.get("hubs"))
        yield problem, goal_of(criterion, form.get("budget")), forests[within], criterion.value(costs[within])


@pytest.mark.parametrize("form", FORMS[:3], ids=str)
def test_the_milp_alone_finds_the_best_forest(form):
    for problem, goal, forests, values in goals(form):
        carries = problem.destination[:, None] != np.arange(6)
        allowed = Allowed(
            carries.any(axis=1), problem.candidate, carries, np.tile(problem.candidate, (6, 1)).T
        )
        forest, floor = solve_flows(problem, goal, allowed, values.min(), Budget.of(60))
        assert floor == pytest.approx(values.min())
        assert values[(forests == forest).all(axis=1)] == pytest.approx([values.min()])


@pytest.mark.parametrize("form", FORMS[:3], ids=str)
def test_the_relaxation_rules_out_nothing_that_a_better_design_uses(form):
    ruled_out = 0
    for problem, goal, forests, values in goals(form):
        to_beat = np.sort(values)[:5].max()
        relaxation = Relaxation(problem, goal, to_beat)
        relaxation.improve(Budget.of(60))
        allowed = relaxation.allowed()
        assert relaxation.bound <= values.min()
        ruled_out += (~allowed.link).sum()
        for forest, customer in itertools.product(forests[values <= to_beat], range(6)):
            site = customer
            while forest[site] != OPEN:
                assert allowed.carries[forest[site], customer]
                site = problem.destination[forest[site]]
            assert allowed.serves[site, customer]
        assert solve_flows(problem, goal, allowed, to_beat, Budget.of(60))[1] == pytest.approx(values.min())
    assert ruled_out > 9


def test_listed_facilities_are_kept_and_only_the_links_are_chosen(tmp_path):
    designs = {"kept": {"model": "facility-network", "hubs": ["A", "D"]}}
    design = simhub.design(simhub.Study(four_sites(tmp_path, designs=designs)))["kept"]
    # C pays 20 + 4·3 through B, 30 + 4·5 directly, and 40 + 4·7 to D.
    assert (design.hubs, design.access_links) == (("A", "D"), (("B", "A"), ("C", "B")))
    assert design.solve.objective == 100 + 400 + (10 + 2) + (20 + 12)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"hubs": 1}, "2 groups of sites that each need a facility, those of [AD] and [AD]"),
        ({"hubs": ["A", "B"]}, "no links lead from D to a site that may have a facility"),
        ({"budget": 529}, "no design stays within the budget. The cheapest found needs 530"),
        ({"budget": 0}, "no design stays within the budget. The cheapest found needs 530"),
    ],
)
def test_a_network_that_cannot_be_served_says_why(tmp_path, keys, told):
    with pytest.raises(InfeasibleError, match=told):
        simhub.design(
            simhub.Study(four_sites(tmp_path, designs={"a": {"model": "facility-network", **keys}}))
        )


def test_a_budget_is_met_to_the_last_unit(tmp_path):
    designs = {str(budget): {"model": "facility-network", "budget": budget} for budget in (530, 999, 1000)}
    found = simhub.design(simhub.Study(four_sites(tmp_path, designs=designs)))
    # Links alone; a facility at C too; one everywhere.
    assert [design.solve.objective for design in found.values()] == [2 + 12, 2, 0]


def test_a_budget_of_evaluations_gives_the_same_design_again():
    world = World(random_facility_instance(np.random.default_rng(0), 40, 0.2))
    first, again, other = (
        solved(world, hubs=5, method="local-search", evaluations=20, seed=seed) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_generator_gives_the_papers_sizes_and_ranges(tmp_path):
    for sites, links, _ in PROBLEMS.values():
        first, *others = instances_of(cases_of(paper_study(tmp_path, sites, links, 3, {}))[0].world)
        assert (len(first.network), len(first.candidate_links), len(others)) == (sites, links, 4)
        assert first.candidate_links.build_cost == pytest.approx(7.35 * first.candidate_links.link_cost)
        factors = others[0].candidate_links.build_cost / first.candidate_links.build_cost
        assert 0.5 <= factors.min() < 1 < factors.max() <= 1.5


def test_the_49_cities_are_proven(data):
    network = {"sites": data / "facility/data49UFLP.xls", "links": {"nearest": 48, "build_rate": 0}}
    study = simhub.Study({"network": network, "designs": {"two": {"model": "facility-network", "hubs": 2}}})
    design, instance = simhub.design(study)["two"], cases_of(study)[0].instance
    # With every link free to build, each city goes straight to the nearer of the two.
    cost, demand, fixed = instance.network.cost, instance.network.flow.diagonal(), instance.hub.fixed_cost
    pairs = map(list, itertools.combinations(range(49), 2))
    assert design.solve.objective == pytest.approx(
        min(fixed[p].sum() + demand @ cost[:, p].min(1) for p in pairs)
    )
    assert design.solve.status == "optimal"


def test_a_better_value_keeps_the_relaxation_valid():
    for problem, goal, forests, values in goals({"budget": 205.0}):
        relaxation = Relaxation(problem, goal, 1.5 * values.min())
        relaxation.improve(Budget.of(60))
        before = relaxation.bound
        relaxation.lower_to(values.min())
        best = forests[values.argmin()]
        assert relaxation.bound == pytest.approx(before)
        assert relaxation.allowed().link[best[best != OPEN]].all()


def test_the_frontier_tightens_the_cap_through_the_best_forests():
    lengths = []
    for seed in range(6):
        world = small_world(seed, scenarios=3)
        costs = every_forest(world, hubs=2)[1]
        regret, expected = values_of(world, costs, "minimax-regret"), values_of(world, costs, "expected")
        points = tighten(world, FacilityNetworkSettings(model="facility-network", hubs=2), 4)
        best = [expected[regret <= (np.inf if cap is None else cap + 1e-12)].min() for cap, _ in points]
        assert [design.solve.objective for _, design in points] == pytest.approx(best)
        assert best[-1] == pytest.approx(expected[regret <= regret.min() + 1e-12].min())
        lengths.append(len(points))
    assert max(lengths) > 1
