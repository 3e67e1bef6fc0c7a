"""Values of [hub] that differ from site to site."""

import pytest

from simhub import InputError


def shares(files, text, **tables):
    case = files(hub={"failure_probability": "q.csv"}, other={"q.csv": text}, **tables)
    return case.instance.hub.failure_probability.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0.1\n0.2\n0.125\n",
        "0.1 0.2\n0.125",
        "0.1, 0.2, 0.125",
        "0,1\n0,2\n0,125",
        "failure probability\n0,1\n0,2\n0,125",
        "# by site, as of May\n10%\n20%\n12.5%",
        "C,0.125\nA,0.1\nB,0.2",
        "C 0.125\nA 0.1\nB 0.2",
        "q;Site\n0,125;C\n0,1;A\n0,2;B",
        "C,A,B\n0.125,0.1,0.2",
        ",0\n0,0.1\n1,0.2\n2,0.125",
        ",site,outages,Failure Probability\n0,B,7,0.2\n1,C,1,0.125\n2,A,3,0.1",
        "site,q\ndefault,0.1\nC,0.125\nB,0.2",
    ],
)
def test_forms_of_a_file_with_a_value_per_site(files, text):
    assert shares(files, text) == [0.1, 0.2, 0.125]


def test_numbered_sites_in_another_order(files):
    tables = {"flows": "from,to,flow\n1,2,1\n2,3,1", "sites": "id,x,y\n1,0,0\n2,1,1\n3,2,2"}
    assert shares(files, "3,0.3\n1,0.1\n2,0.2", **tables) == [0.1, 0.2, 0.3]
    case = files(hub={"capacity": "c.csv"}, other={"c.csv": "3,30\n1,10\n2,20"}, **tables)
    assert case.instance.hub.capacity.tolist() == [10, 20, 30]
    with pytest.raises(InputError, match="'1,200' could be"):
        files(hub={"capacity": "c.csv"}, other={"c.csv": "1,200\n2,500\n3,000"}, **tables)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1\n0.2", "2 values for 3 sites"),
        ("0.1\n15\n0.2", "row 2, column 1: failure_probability must be between 0 and 1"),
        ("0.1\nlow\n0.2\n0.3", "row 2, column 1: 'low' is not a number"),
        ("AA,0.1\nBB,0.2\nCC,0.1", "row 1: unknown site 'AA'. Did you mean 'A'"),
        ("A,0.1\nA,0.2\nC,0.1", "row 2: site 'A' is listed twice"),
        ("site,low,high\nA,0.1,0.2", "cannot tell which column"),
        ("site,repair_time\nA,0.5", "does not hold the failure_probability"),
        ("site,down (%)\nA,150", "row 2, column 2: failure_probability must be between 0 and 1"),
    ],
)
def test_faults(files, text, message):
    with pytest.raises(InputError, match=message):
        shares(files, text)


def test_sites_that_a_file_misses_are_pointed_out(files):
    case = files(hub={"capacity": "c.csv"}, other={"c.csv": "site,capacity\nA,5\nB,inf"})
    assert "no capacity for 1 site ('C'). Such sites get inf." in case.warnings[0]


def test_the_study_overrules_the_sites_table(files):
    sites = "site,x,y,Repair Time,capacity\nA,0,0,2,10\nB,3,4,,20\nC,6,8,4,30"
    hub = files(sites=sites, hub={"capacity": {"B": 5}}).instance.hub
    assert (hub.repair_time.tolist(), hub.capacity.tolist()) == ([2, 1, 4], [10, 5, 30])


def test_with_first_a_list_may_cover_the_kept_sites_or_all(files):
    for values in ([1, 2], [1, 2, 3]):
        assert files(hub={"capacity": values}, first=2).instance.hub.capacity.tolist() == [1, 2]


def test_a_site_called_default(files):
    tables = {"flows": "from,to,flow\nA,default,1", "sites": "id,x,y\nA,0,0\ndefault,1,1"}
    with pytest.raises(InputError, match="could mean the site of that name"):
        files(hub={"capacity": {"default": 5}}, **tables)
    assert files(hub={"capacity": {"default": 5, "A": 7}}, **tables).instance.hub.capacity.tolist() == [7, 5]
    assert shares(files, "site,q\ndefault,0.5", **tables) == [0, 0.5]
