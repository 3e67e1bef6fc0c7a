"""[site]: places that close whether or not they are hubs."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import simhub
from simhub import Design
from simhub.base.reporter import Reporter
from simhub.campaign.designing import design_cases, design_warnings
from simhub.campaign.executors import ThisProcess
from simhub.core.world.scenario import Outlook, Uncertainty
from simhub.core.world.world import Response, SiteValues
from simhub.disrupt.hazards import as_hub_failures
from simhub.exact.expectation import expectation
from simhub.study.study import cases_of
from tests.toys import line_network
from tests.worlds import BACKED_UP, LINE, assert_mean, line_world, random_world, simulate


def brute_force_loss(world, design):
    """Over every set of sites that are down, from the definitions alone."""
    network, lost = world.instance.network, 0.0
    failing = [site in design.hubs and site not in design.fortified for site in network.sites]
    up = (1 - np.array(world.site.failure_probability)) * (
        1 - world.instance.hub.failure_probability * failing
    )
    for state in product((False, True), repeat=len(network)):
        works = dict(zip(network.sites, state, strict=True))
        served = np.array(
            [works[s] and any(works[h] for h in design.chains.get(s, (s,))) for s in network.sites]
        )
        lost += np.where(state, up, 1 - up).prod() * (network.total_flow - served @ network.flow @ served)
    return lost


@pytest.mark.parametrize("seed", range(4))
def test_engines_and_the_exact_value_agree_with_brute_force(seed):
    world, design = random_world(seed, sites=6)
    random = np.random.default_rng(seed)
    world = replace(
        world, site=SiteValues(tuple(random.uniform(0, 0.3, 6)), tuple(random.uniform(0.5, 2, 6)))
    )
    design = replace(design, fortified=design.hubs[: seed % 2])
    exact = expectation(world, design)
    assert exact["unserved_flow"] == pytest.approx(brute_force_loss(world, design))
    for engine in ("simpy", "compiled", "snapshot"):
        rows = simulate(replace(world, snapshot=engine == "snapshot"), design, 1500, engine)
        assert_mean(rows["unserved_flow"], exact["unserved_flow"])
        assert_mean(rows["total_cost"], exact["total_cost"])


def test_a_site_closes_alike_in_every_design_and_needs_no_crew():
    world = line_world(site=SiteValues((0.3, 0, 0, 0.3), (2.0,) * 4), horizon=50)
    as_spokes = simulate(world, BACKED_UP, 20)["unserved_flow"]
    as_hubs = simulate(replace(world, response=Response(repair_crews=1)), Design(LINE.sites, {}), 20)
    assert as_spokes.any() and as_hubs["unserved_flow"] == pytest.approx(as_spokes)


def test_the_papers_see_a_hub_down_for_either_reason_and_a_scenario_scales_only_its_own():
    world = line_world({"failure_probability": 0.1}, site=SiteValues((0.5, 0, 0, 0), (1.0,) * 4))
    assert as_hub_failures(world).instance.hub.failure_probability == pytest.approx([0.55, 0.1, 0.1, 0.1])
    worse = Uncertainty((Outlook("worse", 1.0, scale={"failure_probability": (2.0,)}),))
    (scenario,) = as_hub_failures(replace(world, uncertainty=worse)).scenarios
    assert scenario.instance.hub.failure_probability == pytest.approx([0.6, 0.2, 0.2, 0.2])


def test_a_sweep_of_closures_gives_the_papers_models_designs_of_their_own():
    tables = {
        "designs": {"reliable": {"model": "single-backup", "hubs": 2}},
        "sweep": {"site.failure_probability": [0.05, 0.3]},
    }
    found = design_cases(cases_of(simhub.Study(tables, network=LINE)), Reporter(), ThisProcess())
    tables["sweep"] = {"hub.failure_probability": [0.05, 0.3]}
    as_failures = design_cases(cases_of(simhub.Study(tables, network=LINE)), Reporter(), ThisProcess())
    objectives = [[one[case]["reliable"].solve.objective for case in (0, 1)] for one in (found, as_failures)]
    assert objectives[0] == pytest.approx(objectives[1]) and objectives[0][0] < objectives[0][1]


@pytest.mark.parametrize(("tables", "warned"), [({}, True), ({"site": {"failure_probability": 0}}, False)])
def test_a_saving_from_moving_the_hub_next_door_is_named(tables, warned):
    network = line_network({"AB": 10, "BA": 10, "MB": 0.1}, {"A": 0, "M": 1, "B": 10})
    designs = {"today": Design(["A", "B"], {"M": ["A", "B"]}), "moved": Design(["M", "B"], {"A": ["M", "B"]})}
    study = simhub.Study({"hub": {"failure_probability": 0.02}, **tables}, network=network, designs=designs)
    text = " ".join(design_warnings(cases_of(study)[0], designs))
    assert ("moved loses less flow than today" in text and "from A," in text and "[site]" in text) == warned


def test_a_saving_from_backups_is_not_blamed_on_the_model():
    designs = {"plain": Design(["H", "K"], {"A": ["H"], "B": ["K"]}), "backed": BACKED_UP}
    study = simhub.Study({"hub": {"failure_probability": 0.02}}, network=LINE, designs=designs)
    assert not design_warnings(cases_of(study)[0], designs)


def outages(start, **tables):
    tables["outage"] = [{"site": "H", "start": start, "duration": 48}]
    return cases_of(simhub.Study(tables, network=LINE))[0].world.outages


def test_an_outage_may_start_at_a_date():
    dated = {"simulation": {"start": "2024-02-01", "horizon": 1000}, "units": {"time": "hour"}}
    (later,), (earlier,) = outages("2024-03-01T06:00", **dated), outages("2024-01-31", **dated)
    assert (later.start, later.duration) == pytest.approx((29 * 24 + 6, 48))
    assert (earlier.start, earlier.duration) == (0, 24)
    for start, tables, cause in (
        ("2024-01-01", dated, "over before"),
        ("2024-03-01", {}, "but the simulation does not"),
        ("March", dated, "a number or a date"),
        (-1, {}, "0 or more"),
    ):
        with pytest.raises(simhub.InputError, match=cause):
            outages(start, **tables)


def test_the_fortified_model_is_said_not_to_see_that_a_fortified_site_closes():
    tables = {
        "site": {"failure_probability": 0.1},
        "designs": {"strong": {"model": "fortified", "hubs": 2, "budget": 9}},
    }
    (case,) = cases = cases_of(simhub.Study(tables | {"hub": {"fortify_cost": 1}}, network=LINE))
    assert (
        "its site still closes"
        in design_warnings(case, design_cases(cases, Reporter(), ThisProcess())[0])[-1]
    )
