"""A site's printed name is taken wherever its id is, and gives the very same study."""

import json

import numpy as np
import pytest

import simhub
from simhub import Design, InputError, Network, Study
from simhub.store.manifest import world_digest
from simhub.study.study import cases_of

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

# Two sites share a name, one name holds a comma, and the last is another site's id.
NAMES = {"A": "Mobile, AL", "B": "Winston-Salem", "C": "Portland", "D": "Portland", "E": "A"}
PRINTED = {"a": "Mobile, AL", "b": "Winston-Salem", "c": "Portland (C)", "d": "Portland (D)"}
IDS = {key: key.upper() for key in PRINTED}
NETWORK = Network(np.arange(25).reshape(5, 5), 1 - np.eye(5), list(NAMES), names=NAMES.values())


def design(a, b, c, d):
    return Design([a, b], {c: [a, b], d: [b], "E": [a]}, fortified=[b], links=[[a, b]])


def tables(a, b, c, d):
    return {
        "hub": {"failure_probability": {"default": 0.1, a: 0.2}},
        "site": {"failure_probability": {"default": 0, c: 0.3}},
        "simulation": {"hub": {"repair_time": {b: 3}}},
        "outage": [{"site": d, "start": 1, "duration": 2}],
        "shock": [
            {"name": "one", "sites": [a, c], "probability": 0.01, "duration": 1},
            {"name": "two", "center": b, "radius": 0.5, "probability": 0.01, "duration": 1},
        ],
        "scenarios": [
            {"hub": {"fixed_cost": {c: 5}}, "scale": {"fixed_cost": {"default": 1, a: 2}}},
            {"sample": 2, "disrupt": {"probability": {"default": 0, d: 0.5}}},
        ],
        "designs": {
            "fixed": {"model": "classical", "hubs": [a, d]},
            "ruled": {"model": "classical", "hubs": 2, "keep": [b], "forbid": [[c, b]]},
        },
    }


def understood(study):
    (case,) = cases_of(study)
    return world_digest(case.world), case.designs, case.warnings


def test_every_key_and_a_given_design_take_names():
    by_name, by_id = (
        Study(tables(**s), network=NETWORK, designs={"own": design(**s)}) for s in (PRINTED, IDS)
    )
    assert understood(by_name) == understood(by_id)
    assert simhub.design_table(design(**PRINTED), NETWORK).equals(simhub.design_table(design(**IDS), NETWORK))


@pytest.mark.parametrize(
    ("named", "ids"),
    [
        (["Mobile, AL", "Portland (D)"], ["A", "D"]),
        (["Winston-Salem"], ["B"]),
        (["Mobile, AL-Winston-Salem"], ["A-B"]),
    ],
)
def test_stress_takes_names(named, ids):
    study = Study({}, network=NETWORK, designs={"own": design(**IDS)})
    assert simhub.stress(study, down=named).equals(simhub.stress(study, down=ids))


def test_the_command_takes_a_name(tmp_path, cli):
    (path := tmp_path / "study.toml").write_text('network.example = "us25"\ndesigns.own.file = "own.json"')
    simhub.write_design(Design(["ORD", "PHL"], allocation="multiple"), tmp_path / "own.json")
    by_name, by_id = (cli("stress", path, "--down", down, "--json") for down in ("Chicago,Denver", "ORD,DEN"))
    assert json.loads(by_name.out) == json.loads(by_id.out)


def test_an_id_is_never_read_as_another_sites_name():
    (case,) = cases_of(Study({"outage": [{"site": "A", "start": 1, "duration": 2}]}, network=NETWORK))
    assert case.world.outages[0].site == "A"


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"hub": {"fixed_cost": {"A": 1, "Mobile, AL": 2}}}, "'Mobile, AL' and 'A' are the same site"),
        ({"designs": {"it": {"model": "classical", "hubs": ["A", "Mobile, AL"]}}}, "'A' is listed twice"),
        ({"outage": [{"site": "Portland", "start": 1, "duration": 2}]}, "the name of 'C' and 'D'"),
    ],
)
def test_what_is_ambiguous_is_refused(given, told):
    with pytest.raises(InputError, match=told):
        simhub.check(Study(given, network=NETWORK))


def files(folder, a, b, c, d):
    def write(name, heading, *rows):
        lines = [",".join(f'"{cell}"' for cell in row) for row in rows]
        (folder / name).write_text("\n".join([heading, *lines]))

    folder.mkdir()
    outages = enumerate([a, b, c, d, a, "E"], 1)
    write("log.csv", "site,start,end", *((site, f"2024-0{at}-01", f"2024-0{at}-03") for at, site in outages))
    write("rent.csv", "site,fixed_cost", (c, 7), (a, 9), ("default", 1))
    write("flows.csv", "origin,destination,flow", (a, b, 3), (c, d, 4), (d, a, 5))
    write("links.csv", "origin,destination,build_cost", (a, b, 3), (c, d, 4))
    write("own.csv", "site,hub", (a, a), (b, a), (c, d), (d, d), ("E", d))
    simhub.write_design(design(a, b, c, d), folder / "own.json")
    settings = {
        "network": {"links": "links.csv"},
        "history": {"file": "log.csv", "from": "2024-01-01", "to": "2025-01-01"},
        "hub": {"fixed_cost": "rent.csv"},
        "scenarios": [{"flows": "flows.csv"}],
        "designs": {"table": {"file": "own.csv"}, "file": {"file": "own.json"}},
    }
    return Study(settings, network=NETWORK, folder=folder)


def test_a_studys_files_take_names(tmp_path):
    by_name, by_id = files(tmp_path / "names", **PRINTED), files(tmp_path / "ids", **IDS)
    assert understood(by_name) == understood(by_id)
    world = cases_of(by_name)[0].world
    assert world.history.sites == tuple("ABCDAE") and world.instance.hub.fixed_cost.tolist() == [
        9,
        1,
        7,
        1,
        1,
    ]


def test_a_table_that_has_one_site_by_name_and_by_id_is_refused(tmp_path):
    (tmp_path / "flows.csv").write_text("origin,destination,flow\nB,A,1\nWinston-Salem,C,2")
    with pytest.raises(InputError, match="'Winston-Salem' and 'B' are the same site"):
        simhub.check(Study({"scenarios": [{"flows": "flows.csv"}]}, network=NETWORK, folder=tmp_path))
