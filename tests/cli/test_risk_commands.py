"""Periods, risk scores and planned routes, from a study file to every command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import simhub
from simhub.study.study import cases_of

STUDY = """
[network]
example = "us25"
first = 6
normalize_flow = true

[periods]
count = 2
flow_scale = [1, 2]

[[scenarios]]
name = "usual"
sample = 3
vary = {cost = 0.3}

[risk]
threshold = 5
factors.security = {weight = 0.75, mean = [6, 9], deviation = 2, variation = 0.2}
factors.congestion = {weight = 0.25, mean = 8, deviation = 4}

[designs.planned]
model = "risk-regret"
hubs = 2

[designs.classical]
model = "classical"
hubs = 2

[simulation]
horizon = 20
replications = 60
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def world_with(study, key, table, **overrides):
    (study.parent / "table.csv").write_text(table)
    return cases_of(simhub.Study.load(study, {key: "table.csv", **overrides}))[0].world


def sites_of(study):
    return simhub.check(study)["site_ids"]


@pytest.mark.parametrize("engine", ["simpy", "snapshot"])
def test_every_command_takes_a_planned_design(cli, study, tmp_path, engine):
    out, chosen = tmp_path / "run", ("--set", f"simulation.engine={engine}")
    done = cli("run", study, "--out", out, "--workers", 1, *chosen)
    assert done.code == 0
    assert "plans without [periods] and [risk]" in " ".join(done.err.split())
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "As their risk scores say" in page and "ideal cost" in page and "history =" not in page
    rows = pd.read_parquet(out / "replications")
    assert set(rows["offered_flow"].round(9)) == ({1.5} if engine == "simpy" else {1, 2})
    for replication in range(3):
        story = cli("replay", out, "--design", "planned", "--replication", replication)
        assert (story.code, story.err) == (0, "")
        assert story.out.count("Period ") == (2 if engine == "simpy" else 1)
    assert cli("run", study, "--out", out, *chosen).code == 0


def test_validate_brackets_the_exact_value_and_a_saved_design_runs_alike(cli, study, tmp_path):
    assert cli("design", study, "--out", tmp_path / "saved").code == 0
    study.write_text(STUDY.replace('model = "risk-regret"\nhubs = 2', 'file = "saved/planned.json"'))
    rows = json.loads(cli("validate", study, "--json", "--set", "simulation.replications=1000").out)
    for design in ("planned", "classical"):
        lost = {r["estimator"]: r for r in rows if (r["design"], r["metric"]) == (design, "unserved_flow")}
        for sampled in (lost["snapshot"], lost["simulation"]):
            assert abs(sampled["value"] - lost["exact"]["value"]) < sampled["ci_high"] - sampled["ci_low"]
    wrong = cli("check", study, "--set", "periods.count=3", "--set", "periods.flow_scale=1")
    assert (wrong.code, "2 periods, but the study has 3" in " ".join(wrong.err.split())) == (2, True)


def test_scores_are_weighted_and_the_most_particular_row_holds(study):
    a, b, *_ = sites_of(study)
    table = f"""factor,site,to,period,scenario,mean,deviation
security,{a},,2,usual,2,0
security,{a},,,,7,2
security,{b},{a},,,4,0
"""
    world = world_with(study, "risk.scores", table).plain_worlds()[0]
    first, second = (world.risk.safe(6, period) for period in (0, 1))
    assert first[0, 0] == pytest.approx(norm.cdf((0.75 * 7 + 0.25 * 8 - 5) / np.hypot(1.5, 1)))
    assert second[0, 0] == pytest.approx(norm.cdf(0.75 * 2 + 0.25 * 8 - 5))
    assert first[0, 1] == first[1, 0] == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
def test_the_study_s_own_failure_probabilities_overrule_the_scores(study):
    never = {"hub.failure_probability": 0, "link.failure_probability": 0}
    rows = simhub.validate(simhub.Study.load(study, never))
    assert not rows[rows["metric"] == "unserved_flow"]["value"].any()


@pytest.mark.parametrize(
    "table",
    [
        "period,origin,destination,flow\n1,{a},{b},5\n2,{b},{a},7\n2,{b},{a},1\n",
        "Forecast\n\nTo;From;Period;Volume;Remarks\n{b};{a};1;5,0;late\n{a};{b};2;8;\n",
        "Unnamed: 0,period,origin,destination,flow\n0,1.0,{a},{b},5\n1,2.0,{b},{a},8\n",
    ],
)
def test_a_period_s_flows_are_in_the_network_s_units(study, table):
    a, b, *_ = sites_of(study)
    table = table.format(a=a, b=b)
    world = world_with(study, "periods.flows", table, **{"network.normalize_flow": False})
    flows = [period.applied_to(world.instance).network.flow for period in world.periods]
    assert (flows[0][0, 1], flows[0].sum(), flows[1][1, 0], flows[1].sum()) == (5, 5, 16, 16)


@pytest.mark.parametrize(
    ("key", "table", "message"),
    [
        ("risk.scores", "factor,site,perod,mean,deviation\nsecurity,{a},1,1,1", "Did you mean 'period'"),
        ("risk.scores", "factor,site,mean\nsecurity,{a},1", "no column 'deviation'"),
        ("risk.scores", "factor,site,mean,deviation\nsecurty,{a},1,1", "row 2: the study has no factor"),
        ("risk.scores", "factor,site,mean,deviation\nsecurity,nowhere,1,1", "unknown site 'nowhere'"),
        ("risk.scores", "factor,site,mean,deviation\nsecurity,{a},,1", "the row has no mean"),
        ("risk.scores", "factor,site,mean,deviation\nsecurity,{a},1,-1", "cannot be negative"),
        (
            "risk.scores",
            "factor,site,to,mean,deviation\nsecurity,{a},{b},1,1\nsecurity,{b},{a},2,1",
            "same score",
        ),
        ("periods.flows", "period,origin,destination,flow\n0,{a},{b},1", "no period '0'"),
        ("periods.flows", "period,origin,destination,flow\n1,{a},{b},1", "period 2 has no flow"),
        ("periods.flows", "period,from,to,flow,scenario\n1,{a},{b},1,x", "unknown heading 'scenario'"),
        ("periods.flows", "period,from,to,flow,volume\n1,{a},{b},1,2", "two columns could be the flow"),
        ("periods.flows", "period,origin,destination,flow\n", "no rows"),
    ],
)
def test_a_faulty_table_is_refused(study, key, table, message):
    a, b, *_ = sites_of(study)
    with pytest.raises(simhub.InputError, match=message):
        world_with(study, key, table.format(a=a, b=b))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("periods.flow_scale=[1, 2, 3]", "flow_scale has 3 values, but count is 2"),
        ("risk.factors.security.weight=0.5", "add up to 0.75"),
        ("risk.factors.security.mean=[9, 6]", "a range such as"),
        ("response.repair_crews=1", "Give simulation.warmup"),
        ("response.reroute_delay=1", "no chains"),
    ],
)
def test_a_faulty_setting_is_refused(cli, study, assignment, message):
    done = cli("check", study, "--set", assignment)
    assert (done.code, message in " ".join(done.err.split())) == (2, True)


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ([["a", "b", "a", "c"]], "no hub then"),
        ([["a", "b", "a", "a", 0.5]], "sum to 1"),
        ([["a", "b", "a"]], "a route is"),
    ],
)
def test_a_faulty_route_is_refused(tmp_path, routes, message):
    design = {
        "format": 1,
        "hubs": ["a"],
        "allocation": "multiple",
        "periods": [{"hubs": ["a"], "routes": routes}],
    }
    (tmp_path / "design.json").write_text(json.dumps(design))
    with pytest.raises(simhub.InputError, match=message):
        simhub.read_design(tmp_path / "design.json")
