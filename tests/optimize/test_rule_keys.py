"""A planner's rules through the study and the commands, on sites along a line."""

import json

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Design, InfeasibleError, InputError, Network, Study
from simhub.base.reporter import Reporter
from simhub.campaign.designing import design_cases, study_warnings, with_start
from simhub.campaign.executors import ThisProcess
from simhub.cli.results import show_changes
from simhub.core.design.changes import changes_of
from simhub.jobs.frontier import walk
from simhub.study.design_file import design_text
from simhub.study.study import cases_of
from tests.toys import line_network, random_network

PLACES = {"A": 0, "B": 1, "C": 3, "D": 10, "E": 11, "F": 14}
NETWORK = line_network({one + other: 1 for one in PLACES for other in PLACES if one != other}, PLACES)
TODAY = Design(["A", "F"], {"B": ["A", "F"], "C": ["F"], "D": ["A"], "E": ["F"]})


def study(tables=None, network=NETWORK, today=TODAY, others=None, **design):
    table = {"model": "classical", "hubs": 2} | design
    designs = {"it": {key: value for key, value in table.items() if value is not None}} | (others or {})
    settings = {"cost": {"transfer": 0.5}, "hub": {"failure_probability": 0.1}, "designs": designs}
    return Study(settings | (tables or {}), network=network, designs={"today": today})


def found(*arguments, **design):
    return simhub.design(study(*arguments, **design))["it"]


def test_the_one_change_is_the_best_and_is_listed(capsys):
    """C is 8 nearer to A than to F, and D only 6 nearer to F. B keeps its backup, and nobody else gains one."""
    design = found(start="today", max_changes=1, backups=1)
    assert design.chains == TODAY.chains | {"C": ("A", "F")}
    assert changes_of(design).chains == [("C", ["F"], ["A", "F"])]
    assert json.loads(design_text(design))["solve"]["details"]["changes"]["start"] == "today"
    show_changes({"it": design})
    assert "Against today, it changes the chain of 1 site.\n  C: F -> A, F" in capsys.readouterr().out


def test_changes_that_are_left_over_give_backups_within_their_distance():
    design = found(hubs=["A", "F"], start="today", max_changes=3, backups=1, max_backup_distance=10.5)
    assert [design.chains[site] for site in "BCDE"] == [("A",), ("A",), ("F", "A"), ("F",)]
    design = found(hubs=["A", "F"], start="today", max_changes=3, backups=1)
    assert [design.chains[site] for site in "BCDE"] == [("A", "F"), ("A", "F"), ("F", "A"), ("F", "A")]


def test_a_backup_that_is_never_used_is_no_change():
    hub = {"hub": {"failure_probability": {"default": 0.1, "A": 0.0}}}
    assert found(hub, model="expected-cost", start="today", max_changes=0) == TODAY


def test_distances_are_those_of_the_coordinates_where_there_are_any():
    where = [[100 * place, 0] for place in PLACES.values()]
    network = Network(NETWORK.flow, NETWORK.cost, NETWORK.sites, coordinates=where)
    assert found(network=network, max_distance=300, keep=["A"]).hubs == ("A", "E")
    with pytest.raises(InfeasibleError, match=r"site 'C' must be a hub.*max_distance"):
        found(network=network, max_distance=299, hubs=["A", "E"])


@pytest.mark.parametrize("method", ["auto", "local-search", "exact", "milp"])
@pytest.mark.parametrize("allocation", ["single", "multiple"])
def test_kept_and_new_hubs_where_their_number_is_free(method, allocation):
    """Hubs are nearly free, so all that may open do: today's two, and one more, which `keep` names."""
    rules = {"keep": ["B"], "start": "today", "max_new_hubs": 1}
    design = found({"hub": {"fixed_cost": 1e-3}}, hubs=None, method=method, allocation=allocation, **rules)
    assert design.hubs == ("A", "B", "F")


@pytest.mark.parametrize(
    "design",
    [
        {"capacitated": True},
        {"model": "single-backup"},
        {"model": "fortified", "capacitated": True},
        {"model": "expected-cost", "backups": 1},
    ],
)
def test_a_search_of_one_step_is_no_worse_than_an_optimised_start(design):
    """The start is listed after the design that waits for it."""
    network = random_network(np.random.default_rng(5), 12)
    capacity = {"capacity": 450.0} if design.get("capacitated") else {}
    tables = {"hub": {"failure_probability": 0.1} | capacity}
    design = {"model": "classical", "hubs": 3, "method": "local-search"} | design
    others, today = (
        {"first": design | {"evaluations": 150}},
        Design(["1"], dict.fromkeys(network.sites, ("1",))),
    )
    both = simhub.design(study(tables, network, today, others, **design, start="first", evaluations=1))
    assert list(both) == ["it", "first", "today"]
    assert both["it"].solve.objective <= both["first"].solve.objective * (1 + 1e-12)


def test_cases_with_different_starts_do_not_share_a_design():
    tables = {"sweep": {"designs.first.hubs": [["A", "F"], ["B", "E"]]}}
    others = {"first": {"model": "classical", "hubs": 2}}
    designs = design_cases(
        cases_of(study(tables, others=others, start="first", max_changes=0)), Reporter(), ThisProcess()
    )
    assert [named["it"].hubs for named in designs.values()] == [("A", "F"), ("B", "E")]


@pytest.mark.parametrize("model", ["classical", "single-backup", "fortified", "expected-cost"])
@pytest.mark.parametrize("tables", [{}, {"scenarios": [{"sample": 2, "vary": {"flow": 0.5}}]}])
def test_every_point_of_a_frontier_obeys_the_rules(model, tables):
    case = cases_of(
        study(tables, model=model, start="today", keep=["F"], forbid=[["B", "C"]], max_new_hubs=0)
    )[0]
    points = list(walk(case.assumed_world, with_start(case, "it", case.designs["it"], Reporter()), 3))
    assert {point.design.hubs for point in points} == {("A", "F")}
    assert all(changes_of(point.design).start == "today" for point in points)


def test_saa_obeys_the_rules():
    ruled = study({"scenarios": [{"sample": 2, "vary": {"flow": 0.5}}]}, start="today", max_new_hubs=0)
    fixed = study({"scenarios": [{"sample": 2, "vary": {"flow": 0.5}}]}, hubs=["A", "F"])
    one, other = (simhub.saa(each, "it", size=2, samples=2, reference=4) for each in (ruled, fixed))
    assert one["upper"] == approx(other["upper"])


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"keep": ["A", "B", "C"]}, "hubs = 2, but 3 sites must be hubs: 'A', as it is in keep"),
        ({"keep": ["C"], "hubs": ["A", "B"]}, "site 'C' must be a hub, as it is in keep, but hubs or"),
        ({"keep": ["C"], "forbid": [["C", "C"]]}, "site 'C' must be a hub.*forbid rules it out"),
        ({"hubs": 3, "start": "today", "max_new_hubs": 0}, "1 hub must be new, beyond max_new_hubs = 0"),
        (
            {"hubs": 1, "max_distance": 4.0, "method": "local-search"},
            r": no design obeys.*, site '.' is \d+ from",
        ),
        ({"model": "single-backup", "start": "today", "max_changes": 2}, "3 sites, beyond max_changes = 2"),
    ],
)
def test_rules_that_cannot_be_met_name_what_is_to_blame(design, words):
    with pytest.raises(InfeasibleError, match=words):
        found(**design)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"keep": ["G"]}, "designs.it.keep.*unknown site 'G'"),
        ({"forbid": [["A", "G"]]}, "designs.it.forbid.*unknown site 'G'"),
        ({"forbid": [["A"]]}, "must be a site and a hub"),
        ({"max_changes": 2}, "Name that design in 'start'"),
        ({"start": "tody"}, "Did you mean 'today'"),
        ({"start": "it"}, "circle: it -> it"),
        ({"start": "b", "others": {"b": {"model": "classical", "hubs": 2, "start": "it"}}}, "it -> b -> it"),
        ({"allocation": "multiple", "max_distance": 3}, "cannot obey 'max_distance'"),
        ({"model": "fortified", "method": "ga", "keep": ["A"]}, "'ga' cannot obey 'keep'"),
        ({"model": "multilevel", "keep": ["A"]}, "keep"),
        ({"start": "today", "max_changes": 1, "today": Design(["A"], allocation="multiple")}, "no chains"),
    ],
)
def test_bad_rules_are_refused_when_the_study_is_read(design, words):
    with pytest.raises(InputError, match=words):
        cases_of(study(**design))


def test_a_given_design_that_breaks_its_rules_is_warned_of(tmp_path):
    (tmp_path / "given.json").write_text(design_text(TODAY))
    cases = cases_of(study(others={"given": {"file": tmp_path / "given.json", "max_distance": 10}}))
    warnings = study_warnings(cases, design_cases(cases, Reporter(), ThisProcess()))
    assert any("site 'C' is 11 from its hub 'F', beyond max_distance = 10" in text for text in warnings)


def test_a_listed_facility_must_be_a_candidate():
    designs = {"it": {"model": "facility-network", "hubs": ["A", "D"]}}
    tables = {"network": {"links": {"nearest": 3, "build_rate": 1}}, "designs": designs}
    barred = Study(tables | {"hub": {"candidate": {"default": True, "D": False}}}, network=NETWORK)
    with pytest.raises(InfeasibleError, match=r"site 'D' must be a hub, but hub\.candidate rules it out"):
        simhub.design(barred)
