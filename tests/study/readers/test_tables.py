"""Hand-made tables, with what they must be read as or why they must be refused."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from analysis.common import ROOT
from simhub import InputError, Network, SimhubWarning, Study
from simhub.study.network_builder import build_network
from simhub.study.readers.limits import LIMITS

LONG = "origin,destination,flow\n"
FLOW = [[0, 1, 0], [0, 0, 2], [4, 0, 0]]


def test_longitudes_can_be_positive_to_the_west(files):
    sites = "site,latitude,longitude\nA,42,88\nB,34,118\nC,48,-2\n"
    network = files(sites=sites, positive_longitude="west").instance.network
    assert network.coordinates.tolist() == [[-88, 42], [-118, 34], [2, 48]]
    assert network.cost == pytest.approx(files(sites=sites).instance.network.cost)
    with pytest.raises(InputError, match="positive_longitude: the sites have no longitudes"):
        files(positive_longitude="west")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows.items() if isinstance(rows, dict) else rows:
            sheet.__setitem__(*row) if isinstance(rows, dict) else sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "flows",
    [
        "A,B,1\nB,C,2\nC,A,4",
        "A B 1\nB  C 2\n C A 4\n",
        "to,from,n\nB,A,1\nC,B,2\nA,C,4",
        "year,from,to,parcels\n2024,A,B,1\n2024,B,C,2\n2024,C,A,4",
        LONG + "A,B,0.5\nB,C,2\nC,A,4\nA,B,0.5",
        LONG + "A,B,1\nB,C,2\nC,A,4\nTotal,,7\n\nSource: our own records",
        LONG + "A,B,1\nA Total,,1\nB,C,2\nB Total,,2\nC,A,4\nC Total,,4\nGrand Total,,7",
        LONG + "A,B,1\n" + LONG + "B,C,2\n# checked\nC,A,4",
        LONG + ",,t/day\nA,B,1\nB,C,2\nC,A,4",
        LONG + ",,€\nA,B,1\nB,C,2\nC,A,4",
        ",A,B,C\nA, $ - , $ 1 , $ - \nB, $ - , $ - , $ 2 \nC, $ 4 , $ - , $ - ",
        "- €;1 €;- €\n- €;- €;2 €\n4 €;- €;- €",
        '"origin","destination","flow"\n"1","A","B",1\n"2","B","C",2\n"3","C","A",4',
        'origin,destination,flow,note\nA,B,1,a;b\nB,C,2,c;d\nC,A,4,"e;\nf"',
        "A,B,C\n0,1,0\n0,0,2\n4,0,0",
        "A,0,1,0\nB,0,0,2\nC,4,0,0",
        "A,B,C\nA,0,1,0\nB,0,0,2\nC,4,0,0",
        ",1,\n,,2\n4,,",
        "from/to,C,B,A\nB,2,-,-\nA,-,1,-\nC,-,-,4",
        "Sum of flow,destination,,,\norigin,A,B,C,Gesamtergebnis\nA,,1,,1\nB,,,2,2\nC,4,,,4\nGesamtergebnis,4,1,2,7",
        "destination,A,B,C\norigin,,,\nA,,1,\nB,,,2\nC,4,,",
        ",Total,A,B,C\nTotal,7,4,1,2\nA,1,,1,\nB,2,,,2\nC,4,4,,",
        ",A,B,C,Yhteensä\nA,,1,,1\nB,,,2,2\nC,4,,,4\nYhteensä,4,1,2,7",
        "from,A,B,C,Remarks\nA,0,\uff11,0,checked\nB,0,0,2,\nC,4,0,0,new",
        "id,name,A,B,C\nA,Ayr,0,1,0\nB,Bath,0,0,2\nC,Cork,4,0,0",
        workbook(about=[["Flows of 2024"], ["Do not edit"]], table=FLOW),
        "3\n0 1 0\n0 0 2\n4 0 0",
        "0,1,0,1\n0,0,2,2\n4,0,0,4\n4,1,2,7",
    ],
)
def test_shapes_of_one_flow_table(files, flows):
    np.testing.assert_array_equal(files(flows).instance.network.flow, FLOW)


def test_origins_and_destinations_may_be_different_sites(files):
    assert files("plant,B,C\nA,1,2").instance.network.flow[0].tolist() == [0, 1, 2]
    numbered = "id,x,y\n1,0,0\n2,3,4\n3,6,8"
    assert files("plant,2,3\n1,5,6", numbered).instance.network.flow[0].tolist() == [0, 5, 6]


def test_a_last_row_cut_after_its_origin_is_no_note(files):
    with pytest.raises(InputError, match="row 3: the row has no destination"):
        files(LONG + "A,New York,1\nNew York", "id,x,y\nA,0,0\nNew York,3,4")


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ("", "flows.csv: the file is empty"),
        (b"%PDF-1.7\n\xe2\xe3", "flows.csv: this is a PDF"),
        (b"PK\x03\x04 cut short", "flows.csv: this is no workbook"),
        (b"PAR1\x15\x04 cut short", "flows.csv: the Parquet file is damaged"),
        ("<html><table>", "web page"),
        (f"{LONG}Köln,Århus,1\n".encode() + b"K\xf6ln,A,1", "line 3: the text is not UTF-8"),
        (LONG, "no rows under the headings"),
        (LONG + "A,B,1\nB,C,many", "row 3, column 3: 'many' is not a number"),
        (LONG + "A,B,NaN", "row 2, column 3: 'NaN' is not a number"),
        (LONG + "A,B,inf", "'inf' is not a number"),
        (LONG + "A,B,1\nB,C,-2", "row 3, column 3: the flow is negative"),
        (LONG + "A,B,1\nB,C", "row 3: the row ends before its flow"),
        (LONG + "A,B,1\nB", "row 3: the row has no destination"),
        (LONG + "A,B,1\n,C,2", "row 3: the row has no origin"),
        (LONG + "A,B,1\n,C,1", "row 3: the row has no origin"),
        (LONG + "A,B,1\nB,C,1,234", "row 3: the row has 4 cells"),
        (LONG + 'A,B,1\n"B,C,2\nC,A,4', "row 3: a quotation mark is never closed"),
        (LONG + "A,B,1\nB,C,2\nTotal,,9", "row 4: the total is not the sum"),
        (LONG + "A,B,1\nb,C,2", "row 3: site 'b' is not in sites.csv. Did you mean 'B'"),
        (LONG + "A,B,1\nB,,NA", "row 3: the row has no destination"),
        (LONG + ",B,1\n,C,2", "row 2: the row has no origin"),
        (LONG + "A,Sum,1\nSum,A,2\nA,B,3", "the total is not the sum"),
        ("A,B,NaN\nB,C,2\nC,A,3", "row 1, column 3: 'NaN' is not a number"),
        (LONG + "A,B,0", "the total flow is 0"),
        (
            "from;to;flow\nA;B;1,234\nB;C;12",
            "row 2, column 3: '1,234' could be 1234 or 1.234.*network.decimal",
        ),
        ("from\tto\tflow\nA\tB\t1.234", "could be 1.234 or 1234"),
        ("from;to;flow\nA;B;1,5\nB;C;2,5\nC;A;2.5", "row 4, column 3: '2.5' is not a number where"),
        ("from,to,jan,feb\nA,B,1,2", "which column is the flow.*network.columns.flow"),
        ("from,to,distance\nA,B,1", "reads as a cost"),
        ("0,1,0\n0,0\n4,0,0", "row 2: the matrix is ragged"),
        ("0,1,0\n0,0,2,9\n4,0,0", "row 2: the matrix is ragged"),
        ("0,1,0\n0,0,2", "2 rows and 3 columns"),
        (",A,B,C\nA,0,1,0\nB,0,2\nC,4,0,0", "row 3: the matrix is ragged"),
        (",A,B,C\nA,0,1,0\nB,0,0,2,9\nC,4,0,0", "row 3, column 5"),
        (",A,B,C\nA,0,1,0\nB,0,0,2", "row for 'C'"),
        (",A,B,C\nA,0,1,0\nB,0,0,x\nC,4,0,0", "row 3, column 4: 'x' is not a number"),
        (",A,B,C\nA,0,1,0\nB,0,0,2\nB,4,0,0", "row 4: site 'B' has more than one row"),
        (",A,B,Total\nA,0,1,5\nB,3,0,3", "the column 'Total' is not the sum"),
        ("0,1\n1,0", "2 rows and no labels, but sites.csv has 3"),
        (
            workbook(flows=[["from", "to", "flow"], ["A", "B", 1], ["B", "C", "#DIV/0!"]]),
            "row 3, column 3: '#DIV/0!'",
        ),
        (workbook(flows=[["", "A", "B"], ["A", 0, "=1+1"], ["B", 1, 0]]), "row 2, column 3: the formula"),
        (workbook(jan=[[1]], feb=[[1]]), 'no sheet .flows.*"flows.csv#jan"'),
        (workbook(flows={"A1": 1, "XFD1048576": 1}), "cells, and the limit is"),
    ],
    # A workbook holds the time at which it was made, and workers must agree on the names of tests.
)
def test_faults_are_refused_with_their_place(files, flows, message):
    with pytest.raises(InputError, match=message) as refused:
        files(flows)
    assert refused.value.fix


@pytest.mark.parametrize(
    ("rows", "network", "expected"),
    [
        ("A;B;1,234\nB;C;0,5", {}, 1.234),
        ("A;B;1,234\nB;C;1,234,567", {}, 1234),
        ("A;B;1.234\nB;C;2,5", {}, 1234),
        ("A;B;1,234;2,5", {}, 1.234),
        ("A;B;1,234", {"decimal": ","}, 1.234),
        ("A;B;1,234", {"decimal": "."}, 1234),
        ("A;B;1\u202f234,5", {}, 1234.5),
        ("A;B;1'234.5", {}, 1234.5),
        ("A;B;1,23,456", {}, 123456),
        ("A;B;1,2E+3", {}, 1200),
    ],
)
def test_decimal_marks_are_settled_by_evidence(files, rows, network, expected):
    assert files(f"from;to;flow;price\n{rows}", **network).instance.network.flow[0, 1] == expected


@pytest.mark.parametrize(
    ("page", "site"),
    [("cp1250", "Łódź"), ("cp1254", "Ağrı"), ("cp1251", "Омск"), ("cp932", "東京"), ("mac_roman", "Köln")],
)
def test_the_code_page_is_the_one_under_which_ids_match(files, page, site):
    flows, sites = f"{LONG}A,{site},1", f"site,x,y\nA,0,0\n{site},3,4"
    for case in (files(flows.encode(page), sites), files(flows, sites.encode(page))):
        assert (case.instance.network.sites, case.warnings) == (("A", site), ())
    assert files(flows.encode(page), sites.encode(page), encoding=page).instance.network.sites[1] == site


def test_without_evidence_the_code_page_is_cp1252(files):
    case = files(f"{LONG}A,Ñuñoa,1".encode("cp1252"), "site,x,y\nA,0,0\nÑuñoa,3,4".encode("cp1252"))
    assert case.instance.network.sites[1] == "Ñuñoa"


@pytest.mark.parametrize(
    "costs",
    [
        "from,to,km\nA,B,5\nC,A,7\nB,C,6\nA,Z,9",
        ",A,B,C\nA,,5,7\nB,,,6\nC,,,",
        "0\n5,0\n7,6,0",
        "0,5,7\n0,0,6\n0,0,0",
        ",5,7\n5,,6\n7,6,",
    ],
)
def test_costs_given_one_way_hold_both_ways(files, costs):
    assert files(costs=costs).instance.network.cost.tolist() == [[0, 5, 7], [5, 0, 6], [7, 6, 0]]


def test_repeated_costs_take_the_least_and_missing_ones_are_refused(files):
    case = files(costs="from,to,km\nA,B,8\nA,B,5\nA,B,9\nC,A,7\nB,C,6")
    assert case.instance.network.cost[0, 1] == 5
    assert "least cost" in case.warnings[0]
    with pytest.raises(InputError, match="no cost between 'B' and 'C'"):
        files(costs="from,to,km\nA,B,5\nC,A,7")


def test_numbers_that_could_be_labels_or_values_are_refused(files):
    with pytest.raises(InputError, match="site ids or values"):
        files(",5,7\n5,,6\n7,6,", None, "0,5,7\n5,0,6\n7,6,0")


def test_columns_can_be_named(files):
    flows = "b,a,jan,feb\nB,A,9,1\nC,B,9,2\nA,C,9,4"
    named = {"origin": "a", "destination": "b", "flow": "FEB"}
    np.testing.assert_array_equal(files(flows, columns=named).instance.network.flow, FLOW)
    with pytest.raises(InputError, match="Did you mean 'feb'"):
        files(flows, columns=named | {"flow": "febr"})
    with pytest.raises(InputError, match="no table has a column 'a'"):
        files(columns={"origin": "a"})


def test_coordinates_are_checked_only_for_the_sites_in_use(files):
    sites = "id,lon,lat\nA,0,10\nB,0,11\nC,0,12\nD,10,120\nE,?,"
    assert files(sites=sites).instance.network.cost[0, 1] == pytest.approx(6371.0088 * np.pi / 180)
    with pytest.raises(InputError, match="row 5, column 3: site 'D' has the impossible latitude"):
        files(sites=sites, hub={"candidate": {"D": True}})


def test_a_site_without_flow_stays_only_if_it_is_marked_itself(files):
    sites = "site,x,y,candidate\nA,0,0,\nB,3,4,no\nC,6,8,\nD,1,1,yes\nE,2,2,"
    instance = files(sites=sites).instance
    assert (instance.network.sites, instance.hub.candidate.tolist()) == (
        tuple("ABCD"),
        [True, False, True, True],
    )
    assert files(sites=sites, hub={"candidate": True}).instance.network.sites == tuple("ABCD")
    assert files(sites=sites, hub={"candidate": {"E": True}}).instance.network.sites == tuple("ABCDE")


def test_a_missing_sheet_exits_2(tmp_path, cli):
    (tmp_path / "book.xlsx").write_bytes(workbook(flows=[[1]], km=[[0]]))
    (tmp_path / "study.toml").write_text('[network]\nflows = "book.xlsx"\ncosts = "book.xlsx#kms"')
    finished = cli("check", tmp_path / "study.toml")
    assert (finished.code, finished.err) == (
        2,
        "Error: book.xlsx: there is no sheet 'kms'. Did you mean 'km'?\n",
    )


def test_a_workbook_may_hold_the_whole_network(files):
    book = workbook(
        Sites=[["id", "x", "y"], [1, 0, 0], [2, 3, 4]], Flows=[["from", "to", "flow"], [2, "1", 1.234]]
    )
    network = files(None, None, other={"book.xlsx": book}, file="book.xlsx").instance.network
    assert (network.sites, network.flow[1, 0], network.cost[0, 1]) == (("1", "2"), 1.234, 5)


@pytest.mark.parametrize("what", ["sites", "rows", "cells", "bytes"])
def test_limits(files, monkeypatch, what):
    monkeypatch.setitem(LIMITS, what, 2)
    with pytest.raises(InputError, match=f"{what}, and the limit is 2"):
        files()


def test_a_workbook_is_measured_before_it_is_unpacked(files, monkeypatch):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 100_000)
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 50_000)
    with pytest.raises(InputError, match="100,000 bytes when unpacked"):
        files(content.getvalue())


def test_small_files_need_no_slow_imports(files, tmp_path):
    files(hub={"capacity": "capacity.txt"}, other={"capacity.txt": "1\n2\n3"})
    settings = {"network": {"flows": "flows.csv", "sites": "sites.csv"}, "hub": {"capacity": "capacity.txt"}}
    script = (
        f"import sys, simhub; simhub.Study({settings}, folder={str(tmp_path)!r}).network; print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert not {"pandas", "pyarrow", "scipy", "numba"} & set(modules.stdout.split())


def test_frames_and_arrays_are_matched_by_label():
    long = pd.DataFrame(
        {"to": list("BCAA"), "from": list("ABCC"), "parcels": [1, 2, 3, 1]}, index=[9, 4, 7, 2]
    )
    costs = pd.DataFrame([[7, 6, 0], [0, 5, 8], [5, 0, 6]], index=list("CAB"), columns=list("ABC"))
    pivot = long.pivot_table("parcels", "from", "to", "sum", margins=True)
    for flows in (
        long,
        pivot,
        long.groupby(["from", "to"])["parcels"].sum(),
        np.array(FLOW),
        pd.DataFrame(FLOW),
    ):
        network = build_network(flows, costs, list("ABC"))
        np.testing.assert_array_equal(network.flow, FLOW)
        assert network.cost.tolist() == [[0, 5, 8], [5, 0, 6], [7, 6, 0]]
    with pytest.raises(InputError, match=r"flows\[0, 1\]: the value is nan"):
        build_network([[0, np.nan], [1, 0]], [[0, 1], [1, 0]])
    with pytest.warns(SimhubWarning, match="capacity"):
        build_network(long, costs, pd.DataFrame({"site": list("ABC"), "capacity": 5}))


def test_two_networks_are_refused():
    with pytest.raises(InputError, match="another is given in Python"):
        Study({"network": {"example": "us25"}}, network=Network([[1]], [[0]])).network  # noqa: B018
