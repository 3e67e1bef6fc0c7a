"""Each replication draws one scenario, and all that reads a run takes that into account."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import simhub
from simhub import Design, Study
from simhub.core.metrics import REPLICATION_METRICS
from simhub.exact.expectation import NoValue, expectation
from simhub.simulate.scenario_simulator import simulator_for
from simhub.stats.comparison import compare_case
from simhub.stats.estimate import Estimate
from simhub.stats.rare_events import RareEvents
from simhub.stats.zero_variance import constant_differences, constant_metrics
from simhub.store.folder import comparisons, world_of
from simhub.study.study import cases_of
from tests.toys import line_network

# C sends 5 to B. Through A a unit costs 4 + 10, and through B alone 6.
NETWORK = line_network({"CB": 5}, {"A": 0, "B": 10, "C": 4})
DESIGN = Design(["A", "B"], {"C": ["B"]}, scenario_chains={"storm": {"C": ["A"]}})
LISTED = [
    {"name": "calm", "probability": 0.75},
    {"name": "storm", "probability": 0.25, "scale": {"flow": 2}, "hub": {"failure_probability": {"A": 0.2}}},
]
SAMPLED = [{"name": "storm", "sample": 2, "vary": {"flow": 0.6}}]


def study_of(scenarios=LISTED, designs=None, hub=None, **simulation):
    settings = {
        "cost": {"transfer": 1, "penalty_per_unit": 100},
        "hub": hub or {},
        "scenarios": scenarios,
        "simulation": {"horizon": 20, **simulation},
    }
    return Study(settings, network=NETWORK, designs=designs or {"it": DESIGN})


def world(*arguments, **keys):
    return cases_of(study_of(*arguments, **keys))[0].world


def rows_of(world, design=DESIGN, engine="compiled", replications=range(4000)):
    return pd.DataFrame(simulator_for(world, design, engine).run(replications).replications)


def near(values, mean):
    return abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))


def test_the_expectation_is_the_hand_calculation():
    found = expectation(world(), DESIGN)
    assert found["offered_flow"] == approx(0.75 * 5 + 0.25 * 10)
    assert found["unserved_flow"] == approx(0.25 * 0.2 * 10)
    assert found["total_cost"] == approx(0.75 * 5 * 6 + 0.25 * 10 * (0.8 * 14 + 0.2 * 100))


@pytest.mark.parametrize("engine", ["compiled", "snapshot"])
def test_simulation_agrees_with_it(engine):
    rows = rows_of(world(), engine=engine)
    assert near(rows["scenario"] == "storm", 0.25)
    assert near(rows["unserved_flow"], 0.5) and near(rows["total_cost"], 100.5)
    assert (rows["offered_flow"] == rows["scenario"].map({"calm": 5, "storm": 10})).all()


@pytest.mark.parametrize("keys", [{}, {"scenarios": SAMPLED, "fresh_scenarios": True}])
def test_the_draw_is_the_same_for_every_design_engine_and_shard(keys):
    here, drawn = world(hub={"failure_probability": 0.1}, **keys), ["scenario", "offered_flow"]
    whole = rows_of(here, replications=range(60))
    assert whole["offered_flow"].nunique() > 1
    pd.testing.assert_frame_equal(rows_of(here, DESIGN, "simpy", range(60)), whole)
    assert rows_of(here, Design(["C"], {"A": ["C"], "B": ["C"]}), "snapshot", range(60))[drawn].equals(
        whole[drawn]
    )
    assert rows_of(here, replications=range(37, 60)).equals(whole[37:].reset_index(drop=True))
    assert not rows_of(replace(here, seed=1), replications=range(60))[drawn].equals(whole[drawn])


def test_scenarios_that_change_nothing_change_no_history():
    hub, design = {"failure_probability": 0.2, "capacity": 4}, DESIGN.in_scenario(None)
    plain, split = (
        simulator_for(world(scenarios, hub=hub), design, "compiled").run(range(5, 50), 20)
        for scenarios in ([], [{}, {}, {}])
    )
    assert "scenario" not in plain.replications
    assert pd.DataFrame(split.replications).drop(columns="scenario").equals(pd.DataFrame(plain.replications))
    assert pd.DataFrame(split.events).equals(pd.DataFrame(plain.events))
    for name, moments in plain.hubs.items():
        assert split.hubs[name].mean == approx(moments.mean)
        assert split.hubs[name].squares == approx(moments.squares)


def test_fresh_scenarios_follow_the_law_and_use_the_general_chains():
    design = replace(DESIGN, scenario_chains={"storm 1": {"C": ["A"]}})
    seen = rows_of(world(SAMPLED), design, replications=range(50))
    assert sorted(set((seen["total_cost"] / seen["offered_flow"]).round(9))) == [6, 14]
    fresh = rows_of(here := world(SAMPLED, fresh_scenarios=True), design, replications=range(600))
    flow = fresh["offered_flow"]
    assert flow.nunique() == 600 and not flow.isin(seen["offered_flow"]).any()
    assert near(flow, 5) and near((flow - 5) ** 2, 3) and here.offered_flow == 5
    assert fresh["total_cost"].to_numpy() == approx(6 * flow)
    with pytest.raises(NoValue, match="fresh"):
        expectation(here, design)


@pytest.mark.parametrize(
    ("keys", "varying"),
    [
        ({"scenarios": [{}, {"scale": {"cost": 2}}]}, {"transport_cost", "total_cost"}),
        ({"scenarios": [{}, {"hub": {"fixed_cost": 2}}]}, {"fixed_cost", "total_cost"}),
        (
            {"scenarios": [SAMPLED[0] | {"sample": 1}], "fresh_scenarios": True},
            {"offered_flow", "transport_cost", "total_cost"},
        ),
    ],
)
def test_only_what_no_scenario_moves_is_called_exact(keys, varying):
    here = world(**keys)
    rows = rows_of(here, replications=range(40))
    assert {metric for metric in REPLICATION_METRICS if rows[metric].nunique() > 1} == varying
    assert constant_metrics(here, DESIGN) == set(REPLICATION_METRICS) - varying


def test_a_fresh_scenario_may_overload_a_hub_that_the_sample_never_did():
    here = world(SAMPLED, hub={"capacity": 7.9}, fresh_scenarios=True)
    assert all(scenario.instance.network.total_flow < 7.9 for scenario in here.scenarios)
    assert "unserved_flow" not in constant_metrics(here, DESIGN)


def test_designs_that_differ_in_one_scenario_are_not_called_equal():
    assert "total_cost" not in constant_differences(DESIGN, DESIGN.in_scenario(None), world())
    assert "total_cost" in constant_differences(DESIGN, DESIGN, world())
    other = Design(["B"], {"A": ["B"], "C": ["B"]})
    assert "fixed_cost" not in constant_differences(DESIGN, other, world([{}, {"hub": {"fixed_cost": 2}}]))


def test_rounding_is_no_difference_between_designs():
    rows = np.random.default_rng(0).random((50, len(REPLICATION_METRICS)))
    block, designs = (
        {"it": rows, "twin": np.nextafter(rows, 1)},
        {"it": DESIGN, "twin": DESIGN.in_scenario(None)},
    )
    comparison = compare_case(0, world(), designs, "it", [block], 50)
    assert (
        comparison.differences["twin", "unserved_flow"].mean == comparison.cost_gaps["it", "twin"].mean == 0
    )


def test_a_scenario_too_rare_to_be_drawn_puts_the_interval_in_doubt():
    here = world([{"probability": 0.999}, {"probability": 0.001, "scale": {"flow": 1000}}])
    rarity, estimate = RareEvents(here, DESIGN), Estimate(30, 1)
    assert rarity.unseen(100).checked(estimate, "total_cost").unseen == approx(0.001 * 5000 * 6, rel=0.01)
    assert rarity.unseen(100_000).checked(estimate, "total_cost").trusted


@pytest.mark.filterwarnings("ignore:.*trust the snapshot intervals")
def test_validation_averages_the_formulas_over_the_scenarios():
    table = simhub.validate(study_of(replications=400, engine="compiled"))
    costs = table[table["metric"] == "total_cost"].set_index("estimator")["value"]
    assert costs["exact"] == costs["two-at-a-time"] == approx(100.5)


def test_a_moved_run_compares_replays_and_reports(tmp_path, cli):
    scenarios = [LISTED[0], LISTED[1] | {"hub": {"capacity": {"B": float("inf")}, **LISTED[1]["hub"]}}]
    designs = {"it": DESIGN, "plain": DESIGN.in_scenario(None)}
    study = study_of(scenarios, designs, replications=300, engine="compiled")
    simhub.run(study, tmp_path / "first", workers=1)
    run = simhub.open_run(shutil.move(tmp_path / "first", tmp_path / "moved"))
    assert world_of(run, 0).uncertainty == cases_of(study)[0].world.uncertainty
    assert run.designs()["it"] == DESIGN

    rows = pd.read_parquet(run.path / "replications").query("design == 'it'")
    comparison = next(comparisons(run))
    assert not comparison.estimates["it", "offered_flow"].exact
    assert comparison.differences["plain", "offered_flow"].exact
    share = comparison.share(comparison.estimates["it", "unserved_flow"]).mean
    assert share == approx(100 * rows["unserved_flow"].mean() / 6.25)

    stormy = rows.query("scenario == 'storm'").iloc[-1]
    events = simhub.replay(run, "it", int(stormy["replication"]))
    assert events["total_cost"] @ events["duration"] / 20 == approx(stormy["total_cost"])
    told = cli("replay", run.path, "--design", "it", "--replication", stormy["replication"])
    assert "in the scenario 'storm'" in told.out
    assert "Probability 0.25: its own" in (run.path / "report.html").read_text(encoding="utf-8")
