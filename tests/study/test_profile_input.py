"""A profile from a file follows the calendar."""

import calendar

import numpy as np
import pandas as pd
import pytest

from simhub import InputError
from tests.study.test_backlog_input import read

WEEK = "day,factor\n" + "".join(
    f"{name},{at + 1}\n" for at, name in sorted(enumerate(calendar.day_name), key=lambda day: day[1])
)


def factors(folder, text, start, days, settings=None, **keys):
    """At noon of some days from the start."""
    simulation = {"horizon": max(days) + 1} | ({"start": start} if start else {})
    case = read(folder, text, {"simulation": simulation, **(settings or {})}, **keys)
    return case.world.profile.at(np.array(days) + 0.5).tolist()


def by_month(label, value=lambda month: month / 4, heading="month,factor"):
    return heading + "".join(f"\n{label(month)},{value(month)}" for month in range(1, 13))


@pytest.mark.parametrize(
    "text",
    [
        by_month(calendar.month_name.__getitem__),
        by_month(
            [
                "",
                "Jan",
                "Feb",
                "Mär",
                "Apr",
                "Mai",
                "Jun",
                "Jul",
                "Aug",
                "Sep",
                "Okt",
                "Nov",
                "Dez",
            ].__getitem__
        ),
        by_month(str),
        by_month(lambda month: f"2023,{month}", heading="year,month,factor"),
        by_month(lambda month: f"{calendar.month_abbr[month]}-23"),
        by_month(str, lambda month: 25 * month, "month,factor (%)"),
        ",".join(calendar.month_abbr[1:]) + "\n" + ",".join(str(month / 4) for month in range(1, 13)),
    ],
)
def test_a_factor_holds_for_its_calendar_month_in_any_year(tmp_path, text):
    """From 31 January 2028: 29 February is day 29, and 1 March 2029 day 395."""
    assert factors(tmp_path, text, "2028-01-31", [0, 1, 29, 30, 394, 395]) == pytest.approx(
        [0.25, 0.5, 0.5, 0.75, 0.5, 0.75]
    )


@pytest.mark.parametrize("label", ["2025-{:02}", "2025-{:02}-01", "15/{}/2025", "2025{:02}"])
def test_monthly_volumes_are_shared_out_over_their_days(tmp_path, label):
    """10 a day, but 20 in February: a mean of 3,930 over 365."""
    text = by_month(
        label.format,
        lambda month: calendar.monthrange(2025, month)[1] * (20 if month == 2 else 10),
        "month,parcels",
    )
    assert factors(tmp_path, text, "2025-01-31", [0, 1, 29]) == pytest.approx(
        np.array([10, 20, 10]) * 365 / 3930
    )


def test_days_of_a_year_that_is_not_given(tmp_path):
    text = "day,factor\n" + "".join(
        f"{day:%d %b},{day.month / 4}\n" for day in pd.date_range("2025-01-01", "2025-12-31")
    )
    assert factors(tmp_path, text, "2028-02-28", [0, 1, 2]) == [0.5, 0.5, 0.75]


def test_the_hours_of_each_weekday_in_any_order(tmp_path):
    rows = sorted(
        f"{name},{hour},{at + 1}.{hour:02}" for at, name in enumerate(calendar.day_abbr) for hour in range(24)
    )
    profile = read(
        tmp_path, "\n".join(["day,hour,factor", *rows]), {"simulation": {"start": "2025-06-07"}}
    ).world.profile
    assert profile.at(np.array([2.5, 34.5]) / 24).tolist() == [6.02, 7.10]


def test_weekdays_follow_the_start_or_the_log(tmp_path):
    """7 June 2025 was a Saturday. A log of 2024 puts time 0 on Wednesday 1 January 2025."""
    assert factors(tmp_path, WEEK, "2025-06-07", [0, 1, 2]) == [6, 7, 1]
    assert factors(tmp_path, WEEK, None, [0, 1]) == [1, 2]
    site = read(tmp_path, WEEK).instance.network.sites[0]
    (tmp_path / "log.csv").write_text(f"site,start,end\n{site},2024-03-01,2024-03-02")
    assert factors(
        tmp_path,
        WEEK,
        None,
        [0, 1],
        {"history": {"file": "log.csv", "from": "2024-01-01", "to": "2025-01-01"}},
    ) == [3, 4]


@pytest.mark.parametrize(
    ("year", "start", "expected"),
    [(2023, "2024-02-28", [228, 228, 301]), (2024, "2025-02-28", [228, 301, 302])],
)
@pytest.mark.parametrize("last", ["12-31", "06-30"])
def test_a_leap_year_against_a_common_one(tmp_path, year, start, expected, last):
    days = pd.date_range(f"{year}-01-01", f"{year}-{last}")
    volumes = pd.Series(100 * days.month + days.day, days)
    assert factors(tmp_path, volumes.to_csv(header=["parcels"]), start, [0, 1, 2]) == pytest.approx(
        np.array(expected) / volumes.mean()
    )


@pytest.mark.parametrize("step", ["D", "h"])
@pytest.mark.parametrize("offsets", [True, False])
def test_local_dates_across_summer_time(tmp_path, step, offsets):
    """Every day's own level is found at its own noon, and on the start's day from its midnight on."""
    times = pd.date_range("2024-03-01", "2024-11-30", freq=step, tz="Europe/Berlin")
    volumes = pd.Series(times.day.to_numpy(), times if offsets else times.tz_localize(None))
    case = read(
        tmp_path, volumes.to_csv(header=["parcels"]), {"simulation": {"start": "2024-07-02", "horizon": 130}}
    )
    found = case.world.profile.at(np.array([-0.01, 0.01, 122.5]))
    assert found / found[0] == pytest.approx([1, 2, 1]) and not case.warnings


def test_a_start_with_a_zone_is_an_instant(tmp_path):
    text = "2024-06-03T00:00+12:00,3\n2024-06-04T00:00+12:00,1"
    for start in ("2024-06-03", "2024-06-03T00:00+12:00", "2024-06-02T12:00Z"):
        profile = read(tmp_path, text, {"simulation": {"start": start, "horizon": 1}}).world.profile
        assert profile.mean(1) == 1.5


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Jan,1\nFeb,2\nApr,1", {}, "a row for March is missing"),
        ("2025-01,1\n2025-02,2\n2025-04,1", {}, "gap between 2025-02-01 and 2025-04-01"),
        (WEEK.replace("Monday", "Mnday"), {}, "row 3, column 1: 'Mnday' is no weekday"),
        (WEEK, {"step": 7}, "the weekday names in profile.csv make it 1"),
        (by_month("01/{:02}/2025".format), {}, "day first, or the month"),
    ],
)
def test_faults(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, {"simulation": {"start": "2025-01-01"}}, **keys)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Mon,1\nTue,2", "Wednesday is missing"),
        ("week,factor\n1,1\n2,3", "profile.step = 7"),
        ("Q1,1\nQ2,3", "by quarter"),
        ("weekday,factor\n1,1\n2,3", "write their names"),
    ],
)
def test_labels_that_are_passed_over_are_mentioned(tmp_path, text, warning):
    assert warning in read(tmp_path, text).warnings[0]
