"""A design kept as a table, and the table that `export` writes."""

import numpy as np
import pytest

from simhub import Design, InputError, Network, SimhubWarning, Study, read_design
from simhub.report.export import csv_text, site_rows
from simhub.study.study import cases_of
from tests.study.readers.forms import Form, write
from tests.study.readers.test_forms import random_sites

NETWORK = Network(np.ones((4, 4)), 1 - np.eye(4), list("ABCD"), names=["Ayr", "Bath", "Cork", "Derry"])
TODAY = Design(["A", "C"], {"B": ["A", "C"], "D": ["C"]})
TABLE = "site,hub,backup\nA,A,\nB,A,C\nC,C,\nD,C,\n"


@pytest.fixture
def read(tmp_path):
    def case(text, network=NETWORK, name="today.csv", columns=None, **settings):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        settings = {"designs": {"today": {"file": name, "columns": columns}}, "network": settings}
        return cases_of(Study(settings, network=network, folder=tmp_path))[0]

    return case


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Our network;;\n\nDepot;Served by;Fallback hub\nD;C;-\nB;A;C\nA;;\nC;;n/a\n\nSource: our own records",
        "Backup 2,Backup 1,Primary hub,Location\n,,A,A\nC,,A,B\n,,C,C\n,,C,D",
        "site,hub 2,hub 1\nA,,A\nB,C,A\nC,,C\nD,,C",
        "city,hub\nAyr,Ayr\nBath,Ayr; Cork\nCork,Cork\nDerry,Cork",
        "id,name,hub,hub name,hub km,backup\nA,Ayr,A,Ayr,0,\nB,Bath,A,Ayr,7,C\nC,Cork,C,Cork,0,\nD,Derry,C,Cork,9,",
        "site,hub,backup\nB,A,C\nD,C,",
        "site,hubs\nB,Ayr / Cork\nD,C",
        "site,hub\nB,A then C\nD,C",
        "hub,spokes,backup\nA,B,C\nC,C; D,",
        "Hub,Sites served,Backup\nAyr,Bath,Cork\nCork,Cork and Derry,",
        ",site,hub,backup\n0,A,A,\n1,B,A,C\n2,C,C,\n3,D,C,",
    ],
)
def test_forms_of_one_design(read, text):
    case = read(text)
    assert (case.designs["today"], case.warnings) == (TODAY, ())


@pytest.mark.parametrize("heading", ["", "Filiale,Umschlag,Ersatz\n"])
def test_a_hub_column_that_is_found_by_its_sites_alone_is_mentioned(read, heading):
    case = read(heading + TABLE.partition("\n")[2])
    assert case.designs["today"] == TODAY
    assert "column 2 is taken as each site's hub" in case.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,A,C", "B,Z,C", "row 3: unknown hub 'Z'"),
        ("B,A,C", "B,A,c", "row 3: unknown hub 'c'. Did you mean 'C'"),
        ("B,A,C", "B,A,C/Z", "row 3: unknown hub 'Z'"),
        ("B,A,C", "Z,A,C", "row 3: unknown site 'Z'"),
        ("B,A,C\n", "", "row 4: there is no row for site 'B'"),
        ("D,C,", "B,C,", "row 5: site 'B' is listed twice, first in row 3"),
        ("C,C,", "C,A,", "row 4: 'C' is a hub of 'B', 'D', but is assigned to 'A'"),
        ("C,C,", "C,C,A", "row 4: .*a hub has no backups"),
        ("B,A,C", "B,A,A", "row 3: 'A' is in the chain of 'B' twice"),
        ("B,A,C", "B,,C", "row 3: site 'B' has no hub"),
        ("D,C,", "D,,", "row 5: site 'D' has no hub"),
        ("D,C,", ",C,", "row 5: the row has no site"),
    ],
)
def test_faults_exit_2_with_the_row(read, old, new, message):
    with pytest.raises(InputError, match=f"today.csv, {message}") as refused:
        read(TABLE.replace(old, new))
    assert refused.value.exit_code == 2


def test_rows_for_sites_that_the_study_leaves_out_are_skipped(read):
    assert read(TABLE, first=3).designs["today"] == Design(["A", "C"], {"B": ["A", "C"]})
    with pytest.raises(InputError, match="row 3: the hub 'C' is not among"):
        read(TABLE, first=2)


def test_columns_settle_which_plan_is_read(read, tmp_path):
    plans = "site,old hub,new hub,spare\nA,A,A,\nB,A,A,C\nC,A,C,\nD,A,C,"
    with pytest.raises(InputError, match=r"several columns could be the hub.*designs\.today\.columns\.hub"):
        read(plans)
    assert read(plans, columns={"hub": "old hub"}).designs["today"].hubs == ("A",)
    assert read(plans, columns={"hub": 3, "backups": "spare"}).designs["today"] == TODAY
    assert read_design(tmp_path / "today.csv", columns={"hub": "new hub", "backups": ["spare"]}) == TODAY
    with pytest.raises(InputError, match=r"no column 'nwe hub' for the hub\. Did you mean 'new hub'"):
        read(plans, columns={"hub": "nwe hub"})


def test_a_site_under_two_hubs_is_refused(read):
    with pytest.raises(InputError, match="row 3: site 'B' is listed twice, first in row 2"):
        read("hub,spokes\nA,B; D\nC,B")


def random_design(random, sites):
    hubs = [site for site in sites if random.random() < 0.4] or sites[:1]
    fortified, others = hubs[: random.integers(2)], [site for site in sites if site not in hubs]
    if random.integers(6) == 0:
        return Design(hubs, allocation="multiple", fortified=fortified)
    chains = {site: random.permutation(hubs)[: random.integers(4)].tolist() for site in others}
    return Design(hubs, chains, fortified=fortified)


@pytest.mark.parametrize("seed", range(80))
def test_an_export_reads_back_as_it_is_and_after_a_spreadsheet_has_saved_it(read, tmp_path, seed):
    random = np.random.default_rng(seed)
    sites = random_sites(random, 9)
    network = Network(np.ones((len(sites),) * 2), 1 - np.eye(len(sites)), sites)
    design = random_design(random, sites)
    rows = site_rows(design, network)
    assert read(csv_text(rows), network).designs["today"] == design
    renamed = {"site": "Depot", "primary": "Main hub", "backup_1": "Fallback 1", "backup_2": "Fallback 2"}
    header = [renamed.get(key, key) for key in rows[0]]
    cells = [list(rows[at].values()) for at in random.permutation(len(rows))]
    name = write(tmp_path / "edited", header, cells, Form.random(random))
    assert read(None, network, name).designs["today"] == design


def test_facilities_read_back_with_their_links(read, tmp_path):
    design = Design(["A", "C"], access_links=[("B", "A"), ("B", "C"), ("D", "B")])
    (tmp_path / "out.csv").write_text(csv_text(site_rows(design, NETWORK)))
    assert read_design(tmp_path / "out.csv") == design


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"links": [("A", "C")]}, "chosen links"),
        ({"scenario_chains": {"wet": {"D": ["A"]}}}, "each scenario"),
    ],
)
def test_what_a_table_cannot_hold_is_refused_with_the_reason(read, more, reason):
    with pytest.raises(InputError, match=f"{reason}.*a table cannot hold"):
        read(csv_text(site_rows(Design(TODAY.hubs, TODAY.chains, **more), NETWORK)))


def test_a_table_is_read_without_its_network_too(tmp_path):
    (tmp_path / "today.csv").write_text(TABLE + "E,none,")
    with pytest.warns(SimhubWarning, match="'E' has no hub"):
        assert read_design(tmp_path / "today.csv") == Design(TODAY.hubs, {**TODAY.chains, "E": []})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1,\n"hubs": ["A"],\n}', "line 2: .*the comma at the end of line 2 comes just before }"),
        ('{"format": 1,\n"hubs": ["A",]}', "line 2: .*a comma comes just before ]"),
        ('{"format": 1\n"hubs": []}', "line 1: .*a comma is missing after 1"),
        ("{\n'format': 1}", "line 2: .*double quotes"),
        ('{"format": 1,\n"hubs": ["A', "line 2: .*cut short"),
    ],
)
def test_a_json_error_has_its_line_and_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name="today.json")
