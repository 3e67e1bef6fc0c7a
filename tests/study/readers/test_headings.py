"""A heading's own unit, period and sense are heeded in every table."""

import io

import numpy as np
import openpyxl
import pytest
import xlwt

from simhub import InputError
from simhub.study.readers.measures import measure_of
from tests.study.readers.conftest import FLOWS, SITES
from tests.study.readers.known_tables import case_of


@pytest.fixture
def study(tmp_path):
    def case(files, **settings):
        for name, content in ({"flows.csv": FLOWS, "sites.csv": SITES} | files).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        network = {"flows": "flows.csv", "sites": "sites.csv"} | settings.pop("network", {})
        return case_of(tmp_path, {"network": network, **settings})

    return case


def column(heading, value):
    return {"v.csv": f"site,{heading}\n" + "".join(f"{site},{value}\n" for site in "ABC")}


@pytest.mark.parametrize(
    ("heading", "stated"),
    [
        ("MTTR Hr", {"unit": "hours", "sense": "repair"}),
        ("Min repair time", {"unit": None}),
        ("Hub's repair time (min)", {"unit": "minutes"}),
        ("FFEPerWeek", {"period": "week", "unit": None}),
        ("Rent p.a.", {"period": "year"}),
        ("Failures per 1,000 hours", {"period": "hour", "periods": 1000, "sense": "rate", "multiple": False}),
        ("Breakdowns/yr", {"period": "year", "sense": "rate"}),
        ("Non-availability, per cent", {"percent": True, "sense": "down", "other_per": ""}),
        ("Fixed cost (k€)", {"multiple": True}),
    ],
)
def test_what_a_heading_states(heading, stated):
    assert {key: getattr(measure_of(heading), key) for key in stated} == stated


@pytest.mark.parametrize(
    ("key", "heading", "value", "expected"),
    [
        ("repair_time", "MTTR Hr", 12, 0.5),
        ("repair_time", "time\n,(minutes)", 360, 0.25),
        ("degraded_time", "weeks", 2, 14),
        ("failure_probability", "down (%)", 0.5, 0.005),
        ("failure_probability", "down (%)", "0.5%", 0.005),
        ("failure_probability", "availability", 0.99, 0.01),
        ("failure_probability", "Uptime", "99%", 0.01),
        ("failure_probability", "Uptime", 99.5, 0.005),
        ("failure_probability", "Downtime (hours per year)", 87.6, 0.01),
        ("failure_probability", "Failures a year", 0.5, 0.5 * 2 / 365),
        ("failure_probability", "MTBF (h)", 24 * 98, 2 / (98 + 2)),
        ("failure_probability", "Share of days closed", 0.02, 0.02),
        ("failure_probability", "failures in 10 years", 5, 0.5 * 2 / 365),
        ("capacity", "capacity_yr", 3650, 10),
        ("capacity_floor", "floor %", 40, 0.4),
        ("capacity", "Annual capacity", 3650, 10),
        ("capacity", "parcels/h", 10, 240),
        ("fixed_cost", "Monthly rent", 365, 12),
    ],
)
@pytest.mark.parametrize(("unit", "day"), [("day", 1), ("hour", 24)])
def test_values_are_converted_and_check_says_so(study, key, heading, value, expected, unit, day):
    case = study(column(heading, value), hub={"repair_time": 2 * day, key: "v.csv"}, units={"time": unit})
    expected *= day if key.endswith("time") else 1 / day if key in ("capacity", "fixed_cost") else 1
    assert getattr(case.instance.hub, key) == pytest.approx([expected] * 3)
    assert not [text for text in case.warnings if "v.csv" in text]
    notes = [note for name, own in case.notes if name == "v.csv" for note in own]
    assert any("' is " in note for note in notes) == (
        (value != expected and "%" not in str(value)) or heading == "Uptime"
    )


@pytest.mark.parametrize(
    ("key", "heading", "value", "message"),
    [
        ("failure_probability", "failures per year", 0.5, "no share of time. Give a repair_time"),
        ("failure_probability", "MTTR", 0.5, "does not hold the failure_probability"),
        ("failure_probability", "days down a week", 8, "makes the failure_probability 1.14"),
        ("repair_time", "MTBF (days)", 100, "does not hold the repair_time"),
        ("capacity", "capacity %", 80, "does not hold the capacity"),
    ],
)
def test_what_cannot_be_converted_is_refused(study, key, heading, value, message):
    with pytest.raises(InputError, match=message):
        study(column(heading, value), hub={key: "v.csv"})


@pytest.mark.parametrize(
    ("key", "heading", "value", "expected", "warning"),
    [
        ("failure_probability", "Failure rate", 0.1, 0.1, "If it counts failures"),
        ("failure_probability", "Annual failure probability", 0.1, 0.1, "which is a share of time"),
        ("failure_probability", "Availability (%)", 0.75, 0.25, "nothing above 1"),
        ("failure_probability", "Score", 0.75, 0.75, "down for most of the time"),
        ("capacity", "capacity per shift", 5, 5, "is per shift"),
        ("fixed_cost", "Rent ($000s)", 5, 5, "thousands or millions"),
    ],
)
def test_doubts(study, key, heading, value, expected, warning):
    case = study(column(heading, value), hub={key: "v.csv"})
    assert getattr(case.instance.hub, key).tolist() == [expected] * 3 and warning in case.warnings[0]


def test_the_sites_table_is_read_alike(study):
    rows = "".join(f"{site},{at},0,12,99,7300,20\n" for at, site in enumerate("ABC"))
    sites = {
        "sites.csv": "site,x,y,Repair time (hours),Availability %,Annual fixed cost,MTBF (days)\n" + rows
    }
    case = study(sites)
    hub = case.instance.hub
    assert (hub.repair_time[0], hub.fixed_cost[0], hub.failure_probability[0]) == pytest.approx((0.5, 20, 0))
    assert "'Availability %' is not used. If it is the failure_probability" in case.warnings[0]
    assert case.world.units.time == "day"
    named = {"columns": {"failure_probability": "MTBF (days)"}}
    assert study(sites, network=named, hub={"repair_time": 5}).instance.hub.failure_probability[0] == 5 / 25


def test_a_rate_of_failures_follows_the_repair_time_of_a_closure_a_scenario_or_a_sweep(study, tmp_path):
    files, failing = column("outages per year", 36.5), {"failure_probability": "v.csv"}
    assert study(files, site=failing | {"repair_time": 3}).world.site.failure_probability == pytest.approx(
        [0.3] * 3
    )
    (scenario,) = study(files, hub={"repair_time": 2}, scenarios=[{"hub": failing}]).world.scenarios
    assert scenario.instance.hub.failure_probability == pytest.approx([0.2] * 3)
    swept = study(files, hub=failing, sweep={"hub.repair_time": [4, 1]})
    assert swept.instance.hub.failure_probability == pytest.approx([0.4] * 3)


def test_yearly_capacities_stay_yearly_beside_yearly_flows(study):
    files = column("Annual capacity", 730) | {"flows.csv": FLOWS.replace("flow", "Annual tons")}
    assert study(files, hub={"capacity": "v.csv"}).instance.hub.capacity[0] == 730
    assert study(files, hub={"capacity": "v.csv"}, network={"flow_per": "year"}).instance.hub.capacity[0] == 2


def test_the_flows_of_a_scenario_are_checked_for_their_period(study):
    case = study({"peak.csv": FLOWS.replace("flow", "Tons per week")}, scenarios=[{"flows": "peak.csv"}])
    assert "'Tons per week' says that the flows are per week" in case.warnings[0]


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_cell_that_is_formatted_as_a_percentage_is_not_divided_again(study, kind):
    rows, content = (
        [("site", "down (%)", "General"), ("A", 0.005, "0.0%"), ("B", 0.5, "General"), ("C", 0.5, '0.0"%"')],
        io.BytesIO(),
    )
    book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
    sheet = book.active if kind == "xlsx" else book.add_sheet("down")
    for row, (site, value, shown) in enumerate(rows):
        if kind == "xlsx":
            sheet.append([site, value])
            sheet.cell(row + 1, 2).number_format = shown
        else:
            sheet.write(row, 0, site)
            sheet.write(row, 1, value, xlwt.easyxf(num_format_str=shown))
    book.save(content)
    case = study({"v": content.getvalue()}, hub={"failure_probability": "v"})
    assert (case.instance.hub.failure_probability.tolist(), case.warnings) == ([0.005] * 3, ())


def test_a_repair_time_may_be_0_only_where_nothing_fails(study):
    sites = {"sites.csv": "site,x,y,failure_probability,repair_time\nA,0,0,0.1,2\nB,3,4,0,0\nC,6,8,0,0"}
    case = study(sites, site={"failure_probability": [0, 0.1, 0], "repair_time": [0, 3, 0]})
    assert (
        case.instance.hub.failure_probability.tolist() == [0.1, 0, 0]
        and case.instance.hub.repair_time[0] == 2
    )
    assert np.min([case.world.instance.hub.repair_time, case.world.site.repair_time]) > 0
    failing = {"hub": {"failure_probability": 0.1}}
    for settings in (failing, {"simulation": failing}, {"scenarios": [failing]}):
        with pytest.raises(InputError, match="repair_time must be above 0, but is 0 at 'B'"):
            study(sites, **settings)
    with pytest.raises(InputError, match="every hub can fail"):
        study(
            {},
            hub={"repair_time": [1, 0, 1]},
            risk={"threshold": 1, "factors": {"storms": {"mean": 2, "deviation": 1}}},
        )


def test_a_spare_column_of_links_is_passed_over_and_a_yearly_cost_converted(study):
    links = {
        "links.csv": "from,to,km,capacity\nA,B,5,100",
        "yearly.csv": "from,to,km,Annual build cost\nA,B,5,730",
    }
    by_rate = study(links, network={"links": {"file": "links.csv", "build_rate": 3}})
    assert by_rate.instance.candidate_links.build_cost.tolist() == [15]
    assert study(links, network={"links": "yearly.csv"}).instance.candidate_links.build_cost.tolist() == [2]
