"""CSV and GeoJSON."""

import csv
import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from simhub import Design, Network
from simhub.report.export import csv_text, design_geojson, design_table
from tests.report.runs import AWKWARD, BACKED, LINE


def test_compare_gives_the_same_rows_as_csv_and_as_json(swept, cli):
    table = pd.read_csv(io.StringIO(cli("compare", swept.path, "--csv").out))
    rows = pd.DataFrame(json.loads(cli("compare", swept.path, "--json").out))
    pd.testing.assert_frame_equal(table, rows, rtol=1e-12, atol=0)
    assert {row["case"] for row in json.loads(cli("compare", swept.path, "--json", "--case", 3).out)} == {3}
    assert cli("compare", swept.path, "--csv", "--json").code == 2


def test_a_design_as_a_table():
    table = design_table(BACKED, LINE).set_index("site").fillna("")
    assert table[["hub", "primary", "backup_1", "flow_from", "flow_to"]].T.to_dict("list") == {
        "A": [False, "H", "G", 10, 0],
        "H": [True, "H", "", 0, 0],
        "B": [False, "H", "G", 0, 10],
        "G": [True, "G", "", 0, 0],
    }


def test_a_design_as_geojson(awkward, cli):
    img, frac, red, braces, formula, _ = AWKWARD
    features = json.loads(cli("export", awkward.path, "--design", "_tree", "--geojson").out)["features"]
    assert [feature["properties"]["site"] for feature in features[:6]] == AWKWARD
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [28, 41]}
    assert features[6]["geometry"] == {"type": "LineString", "coordinates": [[27, 38], [28, 41]]}
    assert [tuple(feature["properties"].values()) for feature in features[6:]] == [
        ("primary", red, img),
        ("backup", red, frac),
        ("primary", braces, frac),
        ("link", img, frac),
        ("link", frac, formula),
    ]


def test_facilities_have_access_links_and_none_between_them():
    network = Network(np.eye(3), np.ones((3, 3)), coordinates=[[0, 0], [1, 1], [2, 0]], geographic=True)
    features = design_geojson(Design(["1", "2"], access_links=[("3", "2")]), network)["features"]
    assert [feature["properties"]["link_to"] for feature in features[:3]] == [None, None, "2"]
    assert [feature["properties"] for feature in features[3:]] == [{"kind": "access", "from": "3", "to": "2"}]


def test_a_line_is_cut_at_the_180th_meridian():
    network = Network(np.ones((2, 2)), np.ones((2, 2)), coordinates=[[170, 0], [-150, 40]], geographic=True)
    line = design_geojson(Design(["2"], {"1": ["2"]}), network)["features"][-1]["geometry"]
    assert line["coordinates"] == [[[170, 0], [180, 10]], [[-180, 10], [-150, 40]]]


def test_export_refuses_to_guess(line, swept, cli):
    for arguments, cause in [
        ((line.path, "--design", "bare", "--geojson"), "latitude and longitude"),
        ((line.path, "--design", "bar"), "mean 'bare'"),
        ((swept.path, "--design", "bare"), "from 0 to 7"),
    ]:
        finished = cli("export", *arguments)
        assert (finished.code, finished.out) == (2, "") and cause in finished.err


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", "  =1", "\t=1", "\r=1", "a\n=1"])
def test_no_cell_starts_a_formula_and_numbers_stay_numbers(text):
    header, row = csv.reader(io.StringIO(csv_text([{text: text, "cost": -1.5}])))
    assert row[0] == header[0] and row[0].lstrip()[0] not in "=+-@" and row[1] == "-1.5"


@pytest.mark.skipif(not shutil.which("ssconvert"), reason="needs a spreadsheet program: Gnumeric's ssconvert")
def test_awkward_names_stay_text_in_a_spreadsheet(awkward, cli, tmp_path):
    sheet = tmp_path / "design.csv"
    sheet.write_text(cli("export", awkward.path, "--design", "_tree").out, encoding="utf-8")
    subprocess.run(
        ["ssconvert", "--recalc", sheet, tmp_path / "opened.xlsx"], check=True, capture_output=True
    )
    cells = pd.read_excel(tmp_path / "opened.xlsx", engine="calamine")["site"]
    assert [cell.removeprefix("'") for cell in cells] == AWKWARD
