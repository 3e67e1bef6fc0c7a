"""Matrices as planners keep them: odd diagonals, triangles, transposed, and labels that differ."""

import re

import numpy as np
import pandas as pd
import pytest

from simhub import InputError, build_network
from simhub.study.readers import delimited, matrix, matrix_labels
from simhub.study.readers.matrix_labels import Square
from tests.study.readers.test_tables import FLOW, workbook

EVEN = [[0, 5, 7], [5, 0, 6], [7, 6, 0]]
FOUR = "site,x,y\nA,0,0\nB,3,4\nC,6,8\nD,9,9\n"


def even(own, ids="ABC", corner=""):
    rows = ([site, *(cell or own for cell in row)] for site, row in zip(ids, EVEN, strict=True))
    return "\n".join(",".join(map(str, row)) for row in ([corner, *ids], *rows))


@pytest.mark.parametrize("own", ["", "-", "x", "inf", "n/a"])
@pytest.mark.parametrize("ids", ["ABC", "123"])
def test_a_symmetric_matrix_keeps_its_first_site_whatever_its_diagonal(files, own, ids):
    case = files(even(own, ids), None, even(own, ids))
    network = case.instance.network
    assert (network.sites, network.flow.tolist(), network.cost.tolist()) == (tuple(ids), EVEN, EVEN)
    assert not case.warnings


@pytest.mark.parametrize("own", [np.nan, np.inf])
def test_so_does_a_frame_or_an_array(own):
    values = np.where(np.eye(3), own, EVEN)
    network = build_network(pd.DataFrame(values, list("ABC"), list("ABC")), values)
    assert (network.sites, network.flow.tolist(), network.cost.tolist()) == (tuple("ABC"), EVEN, EVEN)


def test_a_large_file_may_bar_its_diagonal_too(files, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 0)
    ids = [f"S{number}" for number in range(40)]
    square = pd.DataFrame(np.where(np.eye(40), "x", "2"), ids, ids)
    long = square.stack().rename_axis(["from", "to"]).rename("km")
    network = files(square.to_csv(), None, long.to_csv()).instance.network
    assert network.flow.tolist() == network.cost.tolist() == (2 - 2 * np.eye(40)).tolist()


@pytest.mark.parametrize(
    ("costs", "expected", "warning"),
    [
        (even(999), EVEN, "is read as 0"),
        ("from,to,km\nA,A,99\nB,B,99\nC,C,99\nA,B,5\nA,C,7\nB,C,6", EVEN, "is read as 0"),
        (",A,B,C\nA,50,5,7\nB,5,1,6\nC,7,6,1", [[50, 5, 7], [5, 1, 6], [7, 6, 1]], "'A' to itself, 50"),
        (
            ",A,B,C\nA,0,5,99999\nB,5,0,6\nC,7,6,0",
            [[0, 5, 99999], EVEN[1], EVEN[2]],
            "99,999 for 1 pair.*no road",
        ),
        (even(2), (EVEN + 2 * np.eye(3)).tolist(), None),
    ],
)
def test_huge_costs(files, costs, expected, warning):
    case = files(costs=costs)
    assert case.instance.network.cost.tolist() == expected
    assert [bool(re.search(warning, text)) for text in case.warnings] == [True] * bool(warning)


def test_a_huge_diagonal_of_flows_is_kept_with_a_warning(files):
    case = files(even(9999))
    assert case.instance.network.total_flow == 36 + 3 * 9999 and "flow to itself is 9,999" in case.warnings[0]


@pytest.mark.parametrize(
    "costs",
    [
        ",,\n5,,\n7,6,",
        ",5,7\n,,6\n,,",
        "sep=,\n5\n7,6",
        "A\nB,5\nC,7,6",
        "A,,5,7\nB,,,6\nC,,,",
        "A,B,C\n,,\n5,,\n7,6,",
        "A,1 High St,0\nB,2 Low St,5,0\nC,3 Mid St,7,6,0",
        "Ayr,A,,,\nBath,B,5,,\nCork,C,7,6,",
        workbook(costs=[[], [5], [7, 6]]),
    ],
    ids=range(9),
)
def test_triangles(files, costs):
    assert files(costs=costs).instance.network.cost.tolist() == EVEN


def test_the_empty_edges_of_a_triangle_count_as_sites(files):
    network = files(",,\n1,,\n2,4,", None, ",5,7\n,,6\n,,").instance.network
    assert (network.flow.tolist(), network.cost.tolist()) == ([[0, 0, 0], [1, 0, 0], [2, 4, 0]], EVEN)
    with pytest.raises(InputError, match="3 sites with its diagonal, or of 4 without"):
        files("9\n2,4\n3,5,8", None, "5\n7,6\n9,8,4")


TURNED = "{},A,B,C\n{}A,0,0,4\nB,1,0,0\nC,0,2,0"


@pytest.mark.parametrize(
    ("flows", "keys", "warned"),
    [
        (TURNED.format("To \\ From", ""), {}, False),
        (TURNED.format("Origin (columns) / Destination (rows)", ""), {}, False),
        (TURNED.format("origin", "destination,,,\n"), {}, False),
        ("Sum of flow,From,,\n" + TURNED.format("To", ""), {}, False),
        (TURNED.format("", ""), {"origins": "columns"}, False),
        (TURNED.format("To/From", ""), {}, True),
        ("To/From,A,B,C\nA,0,1,0\nB,0,0,2\nC,4,0,0", {"origins": "rows"}, False),
        ("To,A,B,C\nA,0,1,0\nB,0,0,2\nC,4,0,0", {}, True),
    ],
)
def test_which_side_has_the_origins(files, flows, keys, warned):
    case = files(flows, **keys)
    assert (case.instance.network.flow.tolist(), "origins" in "".join(case.warnings)) == (FLOW, warned)


def test_a_frame_whose_index_is_the_destination_is_turned():
    long = pd.DataFrame({"origin": list("ABC"), "destination": list("BCA"), "flow": [1, 2, 4]})
    turned = long.pivot(index="destination", columns="origin", values="flow")
    assert build_network(turned, EVEN, list("ABC")).flow.tolist() == FLOW
    assert build_network(np.transpose(FLOW), EVEN, origins="columns").flow.tolist() == FLOW


def test_origins_is_refused_where_it_would_do_nothing(files):
    with pytest.raises(InputError, match='origins = "columns": no table is a matrix'):
        files(origins="columns")


@pytest.mark.parametrize("spelt", ["Á", "a", "A."])
def test_a_label_that_is_spelt_two_ways_is_one_site(files, spelt):
    case = files(even("").replace("\nA,", f"\n{spelt},"), None, even(0))
    assert (case.instance.network.sites, case.instance.network.flow.tolist()) == (tuple("ABC"), EVEN)
    assert f"{spelt!r} and the column 'A' are taken as one" in case.warnings[0]


def test_a_square_matrix_with_more_sites_than_rows_is_pointed_out(files):
    flows = even(0).replace("\nC,", "\nD,")
    assert files(flows, FOUR).warnings == ()
    (warning,) = files(flows, None, pd.DataFrame(1 - np.eye(4), list("ABCD"), list("ABCD")).to_csv()).warnings
    assert "3 by 3 but has 4 sites, as 'D' only sends and 'C' only receives" in warning


def test_the_count_of_sites_is_checked_apart_from_the_reader(files, monkeypatch):
    """With the reader made to take a site for labels, and then to drop a triangle's empty edges."""
    monkeypatch.setattr(matrix_labels, "_has_second_labels", lambda *_: True)
    with pytest.raises(InputError, match="reads as 2 by 2, but 3 labels stand both along it and down it"):
        files(even(""), None, even(""))
    monkeypatch.setattr(matrix, "with_missing_diagonal", lambda *_: ([Square.of(2)], False))
    with pytest.raises(InputError, match="reads as 2 by 2, but the file is 3 by 3"):
        files(",,\n1,,\n2,4,", None, ",,\n5,,\n7,6,")
