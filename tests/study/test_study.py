import json

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub import Design, InputError, Study
from simhub.study.keys import parse_assignments
from simhub.study.study import cases_of
from tests.toys import line_network

NETWORK = line_network({"ab": 3, "bc": 1}, {"a": 0, "b": 4, "c": 10})


def case_of(**settings):
    return cases_of(Study(settings, network=NETWORK))[0]


@pytest.mark.parametrize(
    ("cost", "factor", "per_unit"),
    [({}, 0, (1 + 0.75 + 1) * 10), ({"penalty_factor": 2}, 2, 0), ({"penalty_per_unit": 0}, 0, 0)],
)
def test_the_default_penalty_holds_only_where_neither_key_is_given(cost, factor, per_unit):
    tariff = case_of(cost=cost).instance.tariff
    assert (tariff.penalty_factor, tariff.penalty_per_unit) == (factor, per_unit)


@pytest.mark.parametrize("value", [[0.1, 0.2, 0.1], np.array([0.1, 0.2, 0.1]), {"default": 0.1, "b": 0.2}])
def test_a_hub_value_may_be_a_list_or_a_table(value):
    assert case_of(hub={"failure_probability": value}).instance.hub.failure_probability == approx(
        [0.1, 0.2, 0.1]
    )


def test_the_optimiser_does_not_see_the_simulation_s_hub_values():
    case = case_of(hub={"failure_probability": 0.1}, simulation={"hub": {"failure_probability": {"c": 0.5}}})
    assert case.instance.hub.failure_probability == approx([0.1, 0.1, 0.1])
    assert case.world.instance.hub.failure_probability == approx([0.1, 0.1, 0.5])


def test_first_applies_before_normalising_and_to_lists_for_the_whole_network():
    case = case_of(
        network={"first": 2, "normalize_flow": True, "cost_scale": 0.5}, hub={"fixed_cost": [1, 2, 3]}
    )
    assert (case.instance.network.flow[0, 1], case.instance.network.cost[0, 1]) == (1, 2)
    assert case.instance.hub.fixed_cost == approx([1, 2])


def test_assignments_are_toml_values_or_plain_words():
    texts = ["a=1", "b = 0.5", "c=exact", 'd=["x", 2]', "e={default=0.1}", "f=true", "g=dir/a=b.csv", "h=inf"]
    values = [1, 0.5, "exact", ["x", 2], {"default": 0.1}, True, "dir/a=b.csv", float("inf")]
    assert parse_assignments(texts) == dict(zip("abcdefgh", values, strict=True))


def test_set_makes_a_copy_and_reaches_into_lists_of_tables():
    study = Study({"outage": [{"site": "a", "start": 1, "duration": 2}]}, network=NETWORK)
    changed = study.set({"outage.0.duration": 5})
    assert [cases_of(each)[0].world.outages[0].duration for each in (study, changed)] == [2, 5]


def test_a_sweep_makes_every_combination_with_the_last_key_fastest():
    study = Study({"sweep": {"cost.transfer": [0.2, 0.4], "hub": {"fixed_cost": [1, 2]}}}, network=NETWORK)
    found = [(case.instance.tariff.transfer, case.instance.hub.fixed_cost[0]) for case in cases_of(study)]
    assert found == [(0.2, 1), (0.2, 2), (0.4, 1), (0.4, 2)]


@pytest.mark.parametrize("key", ["cost.transfer", 'cost."transfer"', "cost"])
def test_a_key_set_by_hand_is_not_overruled_by_the_sweep(key):
    study = Study({"sweep": {"cost.transfer": [0.2, 0.4]}}, network=NETWORK)
    cases = cases_of(study.set({key: {"transfer": 0.9} if key == "cost" else 0.9}))
    assert [case.instance.tariff.transfer for case in cases] == [0.9]


def test_a_design_file_comes_back_as_it_was_written(tmp_path):
    design = Design(
        ["Şırnak", "007"], {'a"b': ["007", "Şırnak"], "x": []}, fortified=["007"], links=[("007", "Şırnak")]
    )
    simhub.write_design(design, tmp_path / "d.json")
    assert simhub.read_design(tmp_path / "d.json") == design
    with pytest.raises(InputError, match="exists already"):
        simhub.write_design(design, tmp_path / "d.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(tmp_path, encoding):
    content = {
        "format": 1,
        "hubs": ["ORD"],
        "chains": {site: ["ORD"] for site in Study({"network": {"example": "us25"}}).network.sites},
    }
    (tmp_path / "d.json").write_text(json.dumps(content, indent=1), encoding=encoding, newline="\r\n")
    text = '[network]\nexample = "us25"\n[designs."São"]\nfile = "d.json"\n'
    (tmp_path / "s.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert simhub.design(tmp_path / "s.toml")["São"].hubs == ("ORD",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1, "hubs": ["a"], "chains": {"b": ["a"], "b": []}}', "'b' appears twice"),
        ('{"format": 1, "hubs": ["a"], "chains": {}, "fortifed": []}', "Did you mean 'fortified'"),
        ('{"format": 1, "hubs": ["a", "b"], "chains": {"a": ["a", "b"]}}', "chains.a: 'a' is a hub"),
        ('{"format": 1, "hubs": ["a"], "chains": {"b": "a"}}', "chains.b: "),
        ('{"format": 1, "hubs": ["a"], "chains": {}, "links": [["a", "z"]]}', "links: 'z' is not a hub"),
        ('{"format": 3, "hubs": ["a"], "chains": {}}', "reads formats up to 2, not 3"),
        ('{"format": 1, "hubs": ["a"]}', "'chains' is missing"),
        ('{"format": 1,\n"hubs": ["a"', "line 2: not valid JSON"),
        (
            '{"format": 1, "hubs": ["a"], "chains": {}, "solve": {"model": "m", "method": "m", '
            '"status": "optimal", "objective": 2, "bound": 1}}',
            "the bound does not prove it",
        ),
    ],
)
def test_a_faulty_design_file_is_refused(tmp_path, text, message):
    (tmp_path / "d.json").write_text(text)
    with pytest.raises(InputError, match=rf"d\.json.*{message}"):
        simhub.read_design(tmp_path / "d.json")


DESIGNS = {"a": {"model": "classical", "hubs": 1}, "b": {"model": "single-backup", "hubs": 2}}


def test_a_star_moves_every_model_s_key_together():
    cases = cases_of(Study({"designs": DESIGNS, "sweep": {"designs.*.hubs": [2, 3]}}, network=NETWORK))
    assert [[design.hubs for design in case.designs.values()] for case in cases] == [[2, 2], [3, 3]]


def test_keys_that_would_overrule_each_other_are_refused():
    with pytest.raises(InputError, match="overrule each other"):
        Study({"designs": DESIGNS, "sweep": {"designs.*.hubs": [2], "designs.a.hubs": [1]}})
    with pytest.raises(InputError, match=r"would overrule 'designs\.a\.hubs'"):
        Study({"designs": DESIGNS, "sweep": {"designs.*.hubs": [2]}}).set({"designs.a.hubs": 1})


def test_setting_one_site_s_value_keeps_the_others():
    study = Study({"hub": {"fixed_cost": 5}}, network=NETWORK).set({"hub.fixed_cost.b": 7})
    assert cases_of(study)[0].instance.hub.fixed_cost == approx([5, 7, 5])
