import shutil
import subprocess
from functools import cache

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import simhub
from simhub import Evaluator, InfeasibleError, InputError, Network, Study
from simhub.base.highs import solving
from simhub.base.reporter import Reporter
from simhub.jobs.formulation import write_models
from simhub.study.study import cases_of
from tests.toys import random_network

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

# The formats allow none of these names, and the first two are alike once they are mended.
SITES = ["A B", "A_B", "Köln", "1e5", "x[0]:<"]
LINKS = {"network": {"links": {"nearest": 3, "build_rate": 4}}}
SCENARIOS = {"scenarios": [{"sample": 3, "vary": {"flow": 0.5, "fixed_cost": 0.5}}]}
MODELS = {
    "classical": ({"model": "classical", "hubs": 2, "backups": 1}, {}),
    "free": ({"model": "classical", "forbid": [["Köln", "1e5"], ["A B", "A B"]], "keep": ["1e5"]}, {}),
    "multiple": ({"model": "classical", "hubs": 2, "allocation": "multiple"}, {}),
    "capacitated": ({"model": "classical", "hubs": 3, "capacitated": True}, {"hub": {"capacity": 70}}),
    "single-backup": ({"model": "single-backup", "hubs": 2}, {}),
    "fortified": ({"model": "fortified", "hubs": 2, "budget": 1}, {}),
    "facility": ({"model": "facility-network"}, LINKS),
    "regret": ({"model": "facility-network", "robust": "minimax-regret"}, LINKS | SCENARIOS),
    "risk": (
        {"model": "risk-regret", "hubs": 2},
        SCENARIOS | {"periods": {"count": 2, "flow_scale": [1, 2]}},
    ),
}


def study_of(name, **keys):
    random, (table, tables) = np.random.default_rng(3), MODELS[name]
    drawn = random_network(random, len(SITES))
    hub = {"failure_probability": random.uniform(0.05, 0.3, 5), "fixed_cost": random.uniform(40, 90, 5)}
    hub |= {"fortify_cost": 1, **tables.get("hub", {})}
    settings = tables | {"hub": hub, "cost": {"penalty_per_unit": 40}, "designs": {"it": table | keys}}
    return Study(settings, network=Network(drawn.flow, drawn.cost, SITES))


@cache
def best_design(name):
    """By the model's usual method, which for most is no MILP."""
    return simhub.design(study_of(name))["it"]


def optimum(name):
    solve = best_design(name).solve
    assert solve.status == "optimal"
    return pytest.approx(solve.objective, rel=1e-6, abs=1e-6)


def solved(model):
    with solving():
        pyo.SolverFactory("highs").solve(model.pyomo, options={"mip_rel_gap": 0, "threads": 1})
    return model.design()


def installed(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.mark.parametrize("name", MODELS)
def test_each_written_file_solved_by_highs_alone_has_the_models_optimum(name, tmp_path):
    paths, expected = write_models(cases_of(study_of(name)), tmp_path, Reporter()), optimum(name)
    assert [path.name for path in paths] == ["it.lp", "it.mps"]
    for path in paths:
        with solving():
            (highs := highspy.Highs()).silent()
            highs.setOptionValue("mip_rel_gap", 0.0), highs.readModel(str(path)), highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        assert highs.getObjectiveValue() == expected
        assert {"open(A_B)", "open(K_ln)", *["open(A_B)_2"] * (name != "free")} <= set(
            highs.getLp().col_names_
        )


@installed("glpsol")
def test_glpk_reads_both_files(tmp_path):
    paths = write_models(cases_of(study_of("free")), tmp_path, Reporter())
    for path, flag in zip(paths, ("--lp", "--freemps"), strict=True):
        subprocess.run(["glpsol", flag, path, "-w", tmp_path / "answer"], check=True, capture_output=True)
        line = next(
            line for line in (tmp_path / "answer").read_text().splitlines() if line.startswith("s mip")
        )
        assert float(line.split()[-1]) == optimum("free")


@pytest.mark.parametrize("name", MODELS)
def test_the_design_is_the_optimum_and_then_obeys_an_added_constraint(name):
    model = simhub.formulation(study_of(name), "it")
    with pytest.raises(InputError, match="Solve the model first"):
        model.design()
    design, found = solved(model), best_design(name)
    assert pyo.value(model.pyomo.cost) == optimum(name)
    if name == "risk":
        cost = Evaluator(study_of(name)).state(design)["total_cost"]
        assert cost == pytest.approx(pyo.value(model.pyomo.expected_cost))
    else:
        assert design == found or (name == "fortified" and design.fortified == found.fortified)
    assert {site for site, opened in model.pyomo.open.items() if opened.value > 0.5} == set(design.hubs)
    barred = next(hub for hub in design.hubs if hub != "1e5")
    model.pyomo.elsewhere = pyo.Constraint(expr=model.pyomo.open[barred] == 0)
    with pytest.raises(InputError, match="do not obey the constraint elsewhere"):
        model.design()
    if name != "capacitated":
        assert barred not in solved(model).hubs


@pytest.mark.parametrize("name", ["classical", "single-backup", "fortified"])
def test_a_poor_assignment_that_is_demanded_is_not_mended(name):
    model = simhub.formulation(study_of(name), "it")
    design = solved(model)
    site = next(site for site in SITES if site not in design.hubs)
    other = next(hub for hub in design.hubs if hub != design.chains[site][0])
    for hub in design.hubs:
        model.pyomo.open[hub].fix(1)
    model.pyomo.assign[site, other].fix(1)
    assert (moved := solved(model)).chains[site][0] == other
    if name == "classical":
        assert Evaluator(study_of(name)).state(moved)["total_cost"] == pytest.approx(
            pyo.value(model.pyomo.cost)
        )


@pytest.mark.parametrize(
    "solver", [pytest.param("cbc", marks=installed("cbc")), pytest.param("glpk", marks=installed("glpsol"))]
)
def test_another_solver_proves_the_same_optimum_and_the_same_infeasibility(solver):
    for name in ("classical", "multiple", "single-backup", "fortified", "facility", "risk"):
        solve = simhub.design(study_of(name, solver=solver))["it"].solve
        assert (solve.method, solve.status, solve.objective) == ("milp", "optimal", optimum(name))
    with pytest.raises(InfeasibleError, match=r"it: no design keeps"):
        simhub.design(study_of("capacitated", solver=solver).set({"hub.capacity": 45}))
    with pytest.raises(InputError, match="solver_options"):
        simhub.design(study_of("classical", solver=solver, solver_options={"nonsense": 1}))


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"mip_rel_gap": 0.5}),
        pytest.param("cbc", {"ratio": 0.5}, marks=installed("cbc")),
        pytest.param("cbc", {"maxNodes": 0, "cuts": "off"}, marks=installed("cbc")),
        pytest.param("glpk", {"mipgap": 0.5}, marks=installed("glpsol")),
    ],
)
def test_a_solver_that_stops_early_claims_no_more_than_it_proved(solver, options):
    """The first search gets one try, so the design in hand is poor too."""
    table = {"model": "classical", "hubs": 3}
    study = Study({"designs": {"it": table}}, network=random_network(np.random.default_rng(1), 9))
    best = simhub.design(study)["it"].solve.objective
    early = table | {"solver": solver, "solver_options": options, "evaluations": 1}
    solve = simhub.design(study.set({"designs.it": early}))["it"].solve
    assert (solve.bound or 0) < best * (1 - 1e-6) and solve.status == "feasible"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solver": "cbcc"}, "Did you mean 'cbc'"),
        ({"solver": "true"}, "Pyomo knows no solver 'true'"),
        ({"solver": "asl"}, "Pyomo knows no solver 'asl'"),
        ({"solver": "baron"}, "not installed"),
        ({"solver": "cbc", "method": "exact"}, "is for method"),
        ({"solver_options": {"gap": 1}}, "HiGHS has no option 'gap'"),
        ({"solver_options": {"a b": 1}}, "is a word"),
        ({"model": "expected-cost", "solver": "cbc"}, "unknown key 'solver'"),
    ],
)
def test_a_solver_that_cannot_be_used_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simhub.design(study_of("classical", **keys))


def test_the_command_writes_what_has_a_milp_and_warns_of_the_rest(cli, tmp_path):
    (study := tmp_path / "study.toml").write_text(
        '[network]\nexample = "us25"\nfirst = 5\n[designs."v1.2"]\nmodel = "classical"\nhubs = 2\n'
        '[designs.other]\nmodel = "expected-cost"\nhubs = 2\n[sweep]\n"cost.transfer" = [0.2, 0.8]\n'
    )
    done = cli("design", study, "--write-model", out := tmp_path / "models")
    assert done.code == 0 and "Not written" in done.err and "'expected-cost' has no MILP" in done.err
    written = sorted(path.relative_to(out).as_posix() for path in out.glob("*/*"))
    assert written == ["0/v1.2.lp", "0/v1.2.mps", "1/v1.2.lp", "1/v1.2.mps"]
    assert "assign(BOS,ATL)" in (out / "0/v1.2.lp").read_text()
    assert cli("design", study).code == cli("design", study, "--write-model", tmp_path).code == 2
    logging = cli("design", study, "--out", out, '--set=designs."v1.2".solver_options.log_file=notes.txt')
    assert logging.code == 2 and "--allow-code" in logging.err


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda: study_of("multiple", capacitated=True), "no part of its MILP"),
        (lambda: study_of("classical").set(SCENARIOS), 'robust = "nominal"'),
        (lambda: study_of("classical", model="multilevel"), "has no MILP"),
    ],
)
def test_a_model_that_no_milp_states_is_refused(study, words):
    with pytest.raises(InputError, match=words):
        simhub.formulation(study(), "it")
