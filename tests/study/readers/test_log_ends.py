"""What an outage log means by its ends, its statuses and its zones."""

import json

import pandas as pd
import pytest

import simhub
from simhub import InputError
from tests.study.readers.known_tables import case_of
from tests.study.readers.test_untidy_logs import days_of, read

TWO = "site,start,end{}\nA,2024-03-01,2024-03-01{}\nB,2024-06-01,2024-06-03{}"


@pytest.mark.parametrize(
    ("column", "lengths", "warning"),
    [
        ((",days", ",1", ",3"), [1, 3], ""),
        ((",Duration (h)", ",24", ",72"), [1, 3], ""),
        ((",days", ",0", ",2"), [0, 2], ""),
        ((",days", ",1", ",2"), [0, 2], ""),
        ((",hours", ",6", ",50"), [0.25, 2], ""),
        ((",days", ",0", ",9"), [0, 2], "'days' gives 9 days, but the start and the end give 2"),
    ],
)
def test_a_duration_shows_how_the_ends_are_meant(column, lengths, warning):
    outages, warnings = read(TWO.format(*column))
    assert [length for _, length in outages] == lengths
    assert warning in warnings and bool(warning) == bool(warnings)


@pytest.fixture
def fit(cli, tmp_path):
    def run(text, *flags):
        (tmp_path / "log.csv").write_text(text)
        done = cli(
            "fit", tmp_path / "log.csv", "--from", "2024-01-01", "--to", "2025-01-01", "--json", *flags
        )
        return {row["site"]: row["days_down"] for row in json.loads(done.out or "[]")}, " ".join(
            done.err.split()
        )

    return run


def test_the_option_that_counts_the_end_date(fit, tmp_path):
    plain = TWO.format("", "", "")
    days, said = fit(plain)
    assert days == {"A": 0, "B": 2} and "give --inclusive-end." in said
    assert fit(plain, "--inclusive-end")[0] == {"A": 1, "B": 3}
    assert fit(TWO.format(",days", ",1", ",3"), "--exclusive-end")[0] == {"A": 0, "B": 2}
    assert fit(plain.replace("06-03", "06-03 12:00"), "--inclusive-end")[0] == {"A": 1, "B": 2.5}
    assert "changes nothing" in fit("site,start,hours\nA,2024-03-01,5", "--inclusive-end")[1]
    (tmp_path / "log.csv").write_text(plain)
    frame = pd.read_csv(tmp_path / "log.csv", parse_dates=["start", "end"])
    fitted = simhub.fit(frame, start="2024-01-01", end="2025-01-01", sites=["A", "B"], inclusive_end=True)
    assert fitted["days_down"].tolist() == [1, 3]


STATUS = (
    "site,start,end,status\nA,2024-03-01,2024-03-03,Done\n"
    "A,2024-04-01,2024-04-21,Cancelled\nB,2024-05-01,2024-05-02,Open"
)


def test_cancelled_rows_and_where(fit):
    days, said = fit(STATUS)
    assert days == {"A": 2, "B": 1} and "1 row with 'Cancelled' under 'status'" in said
    assert fit(STATUS, "--where", "status=Done")[0] == {"A": 2}
    assert fit(
        STATUS.replace(",", "@"), "--separator", "@", "--where", "status=Done", "--where", "status=Cancelled"
    )[0] == {"A": 22}
    assert "no table has a column 'kind'" in fit(STATUS, "--where", "kind=x")[1]
    assert "expected COLUMN=VALUE" in fit(STATUS, "--where", "status")[1]


def test_the_logs_keys_are_its_own(tmp_path):
    (tmp_path / "flows.csv").write_text("status,from,to,flow,km\nLive,A,B,1,5\nOld,A,B,9,5")
    (tmp_path / "log.csv").write_text(STATUS)
    network = {"flows": "flows.csv", "costs": "flows.csv", "where": {"status": "Live"}}
    history = {"file": "log.csv", "from": "2024-01-01", "to": "2025-01-01", "where": {"status": "Open"}}
    world = case_of(tmp_path, {"network": network, "history": history}).world
    assert (world.instance.network.total_flow, world.history.sites) == (1, ("B",))


@pytest.mark.parametrize("end", ["9999-12-31", "31/12/2099", "9999-12-31 23:59:59"])
def test_a_far_future_end_is_a_blank_one(end):
    log = "site,start,end\nA,2024-01-01,{0}\nA,2024-02-01,2024-02-02\nA,2024-03-01,{0}"
    assert read(log.format(end)) == read(log.format(""))


def test_rows_of_no_length_are_no_outages():
    outages, warnings = read("site,start,minutes\nA,2024-03-01 08:00,0\nA,2024-04-01 08:00,360")
    assert outages == [("A", 0.25)] and "1 row with no length" in warnings


@pytest.mark.parametrize(
    ("start", "end", "hours", "warned"),
    [
        ("2024-11-02 23:00 EDT", "2024-11-03 05:00 EST", 7, False),
        ("2024-03-30 11:00 PM (CET)", "2024-03-31 06:00 CEST", 6, False),
        ("2024-03-09 23:00 America/Chicago", "2024-03-10 05:00 CT", 5, False),
        ("2024-01-09 10:00 CST", "2024-01-09 19:00 UTC", 3, True),
    ],
)
def test_zones_by_name(start, end, hours, warned):
    outages, warnings = read(f"site,start,end\nA,{start},{end}")
    assert (outages, "other zones have that name" in warnings) == ([("A", round(hours / 24, 6))], warned)


def test_a_zone_that_is_not_known_is_named():
    with pytest.raises(InputError, match=r"unknown time zone 'IST'\. Write its offset"):
        read("site,start,end\nA,2024-03-01 08:00 IST,2024-03-01 09:00 IST")


@pytest.mark.parametrize(
    ("cells", "count", "warned"),
    [
        (["A; B", "B; C"], 4, False),
        (["A, B", "B, C", "C, A"], 6, False),
        (["Salem, OR", "Salem, MA", "Newport, OR", "Newport, MA"], 4, False),
        (["A1, A2, A3", "B1, B2"], 2, True),
    ],
)
def test_sites_that_appear_only_in_lists(cells, count, warned):
    outages, warnings = read(days_of(*cells))
    assert (len(outages), "may list several" in warnings) == (count, warned)


def test_the_watched_sites_tell_a_list(fit, tmp_path):
    (tmp_path / "sites.csv").write_text("site\nA\nB\nC")
    assert fit(days_of("A and B"), "--sites", tmp_path / "sites.csv")[0] == {"A": 1, "B": 1, "C": 0}
