import pytest

import simhub
from simhub import Design, Evaluator, InfeasibleError, InputError
from tests.workbench.studies import line_study, scripted
from tests.worlds import BACKED_UP

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

FAILING = {"failure_probability": 0.1}


def own_study(function, keys=None, **tables):
    return line_study(
        given={}, designs={"own": {"call": function, **(keys or {})}}, **{"hub": FAILING} | tables
    )


def test_a_model_is_called_for_each_case_stored_and_reused(tmp_path):
    calls = []

    def first(evaluator, hubs, start, time_limit):
        calls.append((hubs, start, time_limit))
        return Design(evaluator.network.sites[:hubs], allocation="multiple")

    keys = {"hubs": 1, "start": 99.5, "time_limit": "none"}
    study = own_study(first, keys, sweep={"designs.*.hubs": [1, 3]})
    simhub.run(study, tmp_path, workers=1, report=False)
    stored = simhub.run(study.set({"simulation.replications": 9}), tmp_path, workers=1, report=False)
    assert calls == [(1, 99.5, "none"), (3, 99.5, "none")]
    assert stored.manifest["study"]["designs"]["own"] == {"call": "<function first>", **keys}
    assert stored.manifest["format"] == 1
    design = stored.designs(1)["own"]
    assert (design.hubs, design.solve.status, design.solve.method) == (("A", "H", "K"), "feasible", "first")
    assert design.solve.objective == Evaluator(study, 1).expected(design)["total_cost"]
    assert design.solve.seconds >= 0 and design.solve.bound is None


def test_a_model_sees_what_an_optimiser_may_and_none_of_the_runs_random_numbers():
    seen = []

    def peek(evaluator):
        seen.append(evaluator)
        return BACKED_UP

    plain = own_study(peek, simulation={"replications": 50})
    harsher = {"simulation.hub.failure_probability": 0.4, "process": [{"call": scripted, "outages": []}]}
    simhub.design(plain.set(harsher))
    assert seen[0].expected(BACKED_UP) == Evaluator(plain).expected(BACKED_UP)
    ours, theirs = (one.simulate(BACKED_UP).total_cost for one in (Evaluator(plain), seen[0]))
    assert len(theirs) == 50 and (ours != theirs).mean() > 0.9


def test_without_an_exact_value_the_objective_is_simulated_and_says_so():
    solve = simhub.design(own_study(lambda _: BACKED_UP, backlog={"max_wait": 1}))["own"].solve
    assert solve.objective > 9 and "a mean of 6 replications" in solve.describe()


def test_another_model_can_start_from_it():
    designs = {
        "own": {"call": lambda _: BACKED_UP},
        "next": {"model": "expected-cost", "hubs": 2, "start": "own"},
    }
    study = line_study(given={}, hub=FAILING, designs=designs).set({"designs.next.max_changes": 0})
    assert simhub.design(study)["next"] == BACKED_UP


def spoilt(_):
    design = Design(BACKED_UP.hubs, BACKED_UP.chains)
    design.chains["A"] = ("B",)
    return design


def gives_up(_):
    raise InfeasibleError("nothing fits")


@pytest.mark.parametrize(
    ("function", "tables", "words"),
    [
        (lambda _: None, {}, "returned NoneType"),
        (lambda _: Design(["H"], {"A": ["H"]}), {}, "invalid design .*site 'K' has no chain"),
        (lambda _: Design(["Z"], allocation="multiple"), {}, "invalid design .*unknown site 'Z'"),
        (spoilt, {}, "invalid design .*'B' is not a hub"),
        (lambda _: BACKED_UP, {"hub": {"candidate": {"default": True, "K": False}}}, "rules out the hub 'K'"),
        (lambda _: Design(["H"], allocation="multiple"), {"response": {"reroute_delay": 1}}, "has no chains"),
        (lambda _: [][0], {}, r"(?s)designs.own: .* raised IndexError.*\[\]\[0\]"),
        (lambda _, needed: None, {}, "missing a required argument: 'needed'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_faulty_model_is_refused_with_the_cause(function, tables, words):
    with pytest.raises(InputError, match=words):
        simhub.design(own_study(function, **tables))


def test_a_model_may_say_that_nothing_is_feasible():
    with pytest.raises(InfeasibleError, match=r"designs\.own: nothing fits"):
        simhub.design(own_study(gives_up))


def test_jobs_that_need_more_of_a_model_refuse_it_by_name(tmp_path):
    study = own_study(lambda _: BACKED_UP, scenarios=[{"sample": 3, "vary": {"flow": 0.2}}])
    with pytest.raises(InputError, match="own"):
        simhub.frontier(study, "own", tmp_path)
    with pytest.raises(InputError, match="own"):
        simhub.saa(study, "own")
    with pytest.raises(InputError, match="'own' has no MILP"):
        simhub.formulation(study, "own")
