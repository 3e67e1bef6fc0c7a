"""Control variates and importance sampling, against exact values and against the plain estimates."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import simhub
from analysis.common import ROOT
from simhub.base.moments import WeightedMoments
from simhub.core.world.world import Backlog, Shock, SpellShape, SpellShapes
from simhub.disrupt.reducible import share_older, weibull_power
from simhub.simulate.scenario_simulator import simulator_for
from simhub.stats.reduction import Adjuster, Rows
from simhub.stats.reduction_plan import plan_reduction
from simhub.stats.tail import Tail, WeightedTail
from simhub.study.study import cases_of
from tests.logs import log_study

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
SHAPES = [SpellShape(), SpellShape("fixed", 0), SpellShape("lognormal", 1.5), SpellShape("weibull", 0.6)]
HUBS, SPOKES = ["A", "B", "C"], ["a", "b", "c"]


def study_of(method, probability=0.001, hubs_send=False, replications=2000, **tables):
    """Where the hubs send nothing, flow is lost only while both hubs of a chain are down."""
    x, flow = np.array([0.0, 4, 9, 1, 5, 8]), np.arange(1.0, 37).reshape(6, 6) * (1 - np.eye(6))
    if not hubs_send:
        flow[:3], flow[:, :3] = 0, 0
    simulation = {"engine": "compiled", "replications": replications, "log_replications": 20}
    chains = {"a": ["A", "B"], "b": ["B", "C"], "c": ["C", "B"]}
    return simhub.Study(
        {
            "hub": {"failure_probability": probability, "repair_time": 2},
            "simulation": simulation | {"variance_reduction": method},
        },
        network=simhub.Network(flow, abs(x[:, None] - x), HUBS + SPOKES),
        designs={
            "one": simhub.Design(HUBS, chains),
            "other": simhub.Design(HUBS, chains | {"a": ["A", "C"]}),
        },
    ).set(tables)


def ran(study, folder, report=False):
    return simhub.run(study, folder, workers=1, report=report)


def headline(run, metric="unserved_flow", design="one"):
    return run.compare().set_index(["design", "metric"]).loc[design, metric]


def margin(row):
    return row.ci_high - row["mean"]


@pytest.mark.parametrize("shape", SHAPES[2:])
def test_the_share_of_old_spells_is_the_integral_of_their_survival(shape):
    spread = np.sqrt(np.log1p(shape.cv**2))
    law = (
        stats.lognorm(spread)
        if shape.distribution == "lognormal"
        else stats.weibull_min(weibull_power(shape.cv))
    )
    for age in (0.1, 1.0, 2.5):
        expected = integrate.quad(law.sf, age * law.mean(), np.inf)[0] / law.mean()
        assert share_older(shape, 2.0, 2 * age) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_controls_average_0_and_weights_1_whatever_the_spells(shape):
    case = cases_of(study_of("none", 0.04, hubs_send=True))[0]
    storm = Shock("storm", ("A", "B", "c"), 0.01, 1.5, 0.6, spell=shape)
    spells, backlog = SpellShapes(shape, shape), Backlog(1.0)
    world = replace(case.world, horizon=6, warmup=0.5, shocks=(storm,), spells=spells, backlog=backlog)
    found = {}
    for method in ("controls", "importance"):
        reduction = plan_reduction(method, world, case.designs).by_design["one"]
        found[method] = (
            simulator_for(world, case.designs["one"], "compiled", reduction).run(range(40_000)).replications
        )
    plain, tilted = found.values()
    weight = tilted["weight"]
    assert weight.min() < 0.2 and weight.max() <= 2
    zeros = [column for name, column in plain.items() if name.startswith("control_")] + [weight - 1]
    zeros += [weight * tilted[name] - plain[name] for name in ("unserved_flow", "backlog", "failures")]
    assert sum(column.std() > 0 for column in zeros) > 10
    for column in zeros:
        assert abs(column.mean()) <= 4 * column.std() / 200 + 1e-12


def test_controls_narrow_the_interval_and_leave_the_rows_alone(tmp_path):
    plain, adjusted = (ran(study_of(one, 0.02, True), tmp_path / one) for one in ("none", "controls"))
    assert adjusted.replications().equals(plain.replications()) and adjusted.sites().equals(plain.sites())
    assert adjusted.manifest["format"] == 1
    for metric in ("unserved_flow", "total_cost"):
        before, after = headline(plain, metric), headline(adjusted, metric)
        assert margin(before) / 10.5 < margin(after) < margin(before) / 5
        assert abs(after["mean"] - after.exact) < margin(after) and after.cvar == before.cvar
    means = adjusted.compare().query("design == 'one'").set_index("metric")["mean"]
    assert means["total_cost"] == pytest.approx(means["transport_cost"] + means["penalty_cost"])


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_importance_sampling_finds_a_loss_that_a_plain_run_hardly_meets(engine, tmp_path):
    run = ran(study_of("importance", **{"simulation.engine": engine}), tmp_path)
    row, rows = headline(run), run.replications().query("design == 'one'")
    assert row.trusted and margin(row) < 0.12 * row.exact and abs(row["mean"] - row.exact) < 2 * margin(row)
    assert row["mean"] == pytest.approx(np.average(rows.unserved_flow, weights=rows.weight), rel=1e-9)
    assert rows.unserved_flow.mean() > 100 * row.exact
    # Fewer than 5% of years lose anything, so the tail holds all the loss.
    assert row.cvar == pytest.approx(row["mean"] / 0.05, rel=1e-9)
    assert run.sites().query("design == 'one'").unserved_from.sum() == pytest.approx(row["mean"], rel=1e-9)
    hubs = run.hubs()
    assert (abs(hubs.down_share - 0.001) < 2 * (hubs.down_share_ci_high - hubs.down_share)).all()
    assert json.loads((tmp_path / "manifest.json").read_text())["format"] == 2
    both = run.replications().pivot(index="replication", columns="design", values=["weight", "failures"])
    assert all(both[name]["one"].equals(both[name]["other"]) for name in ("weight", "failures"))


def test_a_weighted_run_is_replayed_reported_and_extended_as_it_was_drawn(tmp_path):
    study = study_of("importance", replications=300, **{"backlog.max_wait": 3})
    run = ran(study, tmp_path / "run", report=True)
    assert "made common" in (tmp_path / "run/report.html").read_text()
    rows = run.replications().query("design == 'one'")
    worst = rows.loc[rows.unserved_flow.idxmax()]
    with pytest.warns(simhub.SimhubWarning, match="times as likely") as warned:
        events = simhub.replay(run, "one", int(worst.replication))
    assert len(warned) == 1 and events.unserved_flow @ events.duration / 365 == pytest.approx(
        worst.unserved_flow
    )
    assert set(run.events().weight) == set(rows.weight[:20])
    longer = study.set({"simulation.replications": 500})
    assert ran(longer, tmp_path / "run").compare().equals(ran(longer, tmp_path / "whole").compare())


def test_a_weighted_tail_and_weighted_moments_match_rows_that_are_repeated():
    random = np.random.default_rng(0)
    values, counts = random.gamma(2, size=3000), random.integers(1, 6, 3000)
    weighted, repeated, weight = WeightedTail(), Tail(int(counts.sum())), counts / counts.mean()
    weighted.add(values, weight)
    repeated.add(random.permutation(values.repeat(counts)))
    assert weighted.cvar().mean == pytest.approx(repeated.cvar().mean, rel=1e-9)
    cuts = np.split(np.arange(3000), [1, 2, 700])
    parts = [WeightedMoments.weighing(values[at, None], weight[at]) for at in cuts]
    whole, mean = sum(parts[1:], parts[0]), values.repeat(counts).mean()
    assert whole.mean == pytest.approx(mean)
    assert whole.standard_error == pytest.approx((weight * (values - mean)).std(ddof=1) / np.sqrt(3000))


def test_controls_that_explain_nothing_do_not_seem_to():
    """Fitted to the rows that they adjust, 20 controls would take a sixth off the variance of 120."""
    random, ratios = np.random.default_rng(0), []
    for _ in range(40):
        rows, controls = random.normal(size=(120, 1)), random.normal(size=(120, 20))
        (adjusted,) = Adjuster().all_of([Rows({"one": rows}, controls={"one": controls})])
        ratios.append(adjusted["one"].var() / rows.var())
    assert np.mean(ratios) > 1


@pytest.mark.parametrize(
    ("method", "tables"),
    [("controls", {"probability": 0.02, "hubs_send": True}), ("importance", {})],
)
def test_precision_names_the_method_that_helps_and_then_stops_early(method, tables, tmp_path):
    wanted = {"simulation.precision": 0.005 if method == "controls" else 0.1, "replications": 5000}
    short = ran(study_of("none", **tables, **wanted), tmp_path / "plain")
    assert f'variance_reduction = "{method}"' in short.manifest["warnings"][-1]
    run = ran(study_of(method, **tables, **wanted), tmp_path / "reduced")
    row = headline(run)
    assert run.manifest["cases"][0]["replications"] < 5000 and row.trusted
    assert margin(row) <= 1.02 * wanted["simulation.precision"] * row["mean"]


@pytest.mark.parametrize("method", ["controls", "importance"])
@pytest.mark.parametrize(
    "tables",
    [
        {"shock": [{"name": "s", "sites": ["A", "a"], "probability": 0.002, "duration": 1, "severity": 0.5}]},
        {"response.routing": "least-cost", "hub.capacity": 120},
    ],
)
def test_partial_closures_and_least_cost_routing_are_honoured(method, tables, tmp_path):
    row = headline(ran(study_of(method, 0.004, replications=600, **tables), tmp_path), "total_cost")
    assert abs(row["mean"] - row.exact) < 2 * margin(row)


@pytest.mark.parametrize(
    ("method", "tables", "named"),
    [
        ("controls", {"response.repair_crews": 1, "simulation.engine": "simpy"}, "response.repair_crews"),
        ("controls", {"scenarios": [{"name": "as given"}]}, "[[scenarios]]"),
        ("importance", {"simulation.engine": "snapshot"}, "snapshot"),
    ],
)
def test_what_a_method_cannot_handle_is_refused_by_name(method, tables, named, tmp_path):
    with pytest.raises(simhub.InputError, match=f'"{method}" cannot be used with .*{re.escape(named)}'):
        ran(study_of(method, **tables), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["controls", "importance"])
def test_a_design_of_lanes_is_honoured(method, tmp_path):
    """Two ways lead from a to b, so flow is lost while either end is closed, or both sites between."""
    lanes = simhub.read_lanes(pd.DataFrame({"from": [*"aHaK"], "to": [*"HbKb"], "cost": [1, 1, 2, 2]}))
    flows = pd.DataFrame({"origin": ["a"], "destination": ["b"], "flow": [10]})
    tables = {
        "site": {"failure_probability": 0.002, "repair_time": 2},
        "simulation": {"engine": "compiled", "replications": 600, "variance_reduction": method},
    }
    network = simhub.build_network(flows, lanes=lanes)
    row = headline(ran(simhub.Study(tables, network=network, designs={"one": lanes}), tmp_path))
    assert abs(row["mean"] - 10 * (1 - 0.998**2 * (1 - 0.002**2))) < 2 * margin(row)


def test_a_drawn_log_is_refused_and_what_simulates_plainly_says_so(tmp_path):
    with pytest.raises(simhub.InputError, match=r"cannot be used with \[history\]"):
        cases_of(log_study(tmp_path, simulation={"variance_reduction": "controls"}))
    with pytest.warns(
        simhub.SimhubWarning, match="Evaluator takes no notice of simulation.variance_reduction"
    ):
        simhub.Evaluator(study_of("importance"))


def test_a_sweep_may_weight_only_some_cases_and_runs_again_from_its_folder(tmp_path, cli):
    swept = {"sweep": {"simulation.variance_reduction": ["none", "controls", "importance"]}}
    run = ran(study_of("none", 0.003, replications=150, **swept), tmp_path / "run", report=True)
    weights = run.replications().groupby("case").weight
    assert list(weights.min() == 1) == [True, True, False]
    assert cli("run", run.path, "--out", tmp_path / "again").code == 0
    assert simhub.open_run(tmp_path / "again").compare().equals(run.compare())


def test_the_stored_weighted_run_opens_weighted_and_is_drawn_again(tmp_path):
    folder = ROOT / "tests/fixtures/format-2-weighted"
    stored = simhub.open_run(folder / "run")
    rows = stored.replications()
    assert rows.weight.min() < 0.1
    mean = headline(stored, "total_cost", "today")["mean"]
    assert mean == pytest.approx(np.average(rows.total_cost, weights=rows.weight), rel=1e-12)
    pd.testing.assert_frame_equal(ran(folder / "weighted.toml", tmp_path).replications(), rows, rtol=1e-9)
