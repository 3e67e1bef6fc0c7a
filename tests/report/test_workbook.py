"""The workbook, as another library and a real spreadsheet program read it."""

import io
import json
import math
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simhub
from simhub import Design, InputError, Network
from simhub.report import workbook
from simhub.report.workbook import Sheet, workbook_bytes
from tests import lane_studies
from tests.report import runs

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

SITES = ["=1+1", "007", "Şırnak", "<r>x</r>"]
TODAY = Design(SITES[:2], {"Şırnak": ["007", "=1+1"], "<r>x</r>": ["=1+1"]}, fortified=["007"])
LONG = "a design whose name is too long for a sheet"
FIGURES = [
    "mean",
    "ci_low",
    "ci_high",
    "cvar",
    "difference",
    "difference_ci_low",
    "difference_ci_high",
    "exact",
]
STUDY = """
network = {example = "us25", first = 5}
hub = {failure_probability = 0.05}
designs.today = {model = "classical", hubs = 2}
simulation = {engine = "compiled", replications = 20}
"""


def table(path, sheet, top=0):
    head, *rows = list(openpyxl.load_workbook(path)[sheet].values)[top:]
    return pd.DataFrame(rows, columns=head)


def assert_figures_of_compare(found, run):
    expected = run.compare()
    assert found[["design", "metric"]].values.tolist() == expected[["design", "metric"]].values.tolist()
    np.testing.assert_allclose(found[FIGURES].astype(float), expected[FIGURES].astype(float), rtol=1e-15)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbook")
    settings = {"hub": {"failure_probability": 0.1}, "units": runs.UNITS}
    settings["simulation"] = {"engine": "compiled", "replications": 50}
    designs = {"today": TODAY, **{LONG + end: Design(SITES[1:3], allocation="multiple") for end in "12"}}
    run = runs.run(folder / "run", settings, Network(np.ones((4, 4)), 1 - np.eye(4), SITES), designs)
    return run, run.to_excel(folder / "run.xlsx")


@pytest.mark.skipif(not shutil.which("ssconvert"), reason="Gnumeric's ssconvert is not installed")
def test_a_spreadsheet_program_finds_the_numbers_of_compare_and_the_sites_as_text(written, tmp_path):
    run, path = written
    command = [
        "ssconvert",
        "--recalc",
        "-S",
        "-T",
        "Gnumeric_stf:stf_assistant",
        "-O",
        "format=raw separator=,",
    ]
    done = subprocess.run([*command, path, tmp_path / "%s.csv"], capture_output=True, check=True, timeout=60)
    assert b"xlsx" not in done.stderr.lower()
    assert_figures_of_compare(pd.read_csv(tmp_path / "Comparison.csv", dtype=str), run)
    assert pd.read_csv(tmp_path / "Design today.csv", dtype=str)["site"].tolist() == SITES


def test_no_cell_is_a_formula_and_the_headings_are_frozen(written):
    book = openpyxl.load_workbook(written[1])
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n", "b"}
    assert {sheet.freeze_panes for sheet in book} == {"A2", "A3"}
    assert table(written[1], "Sites")["site"].tolist() == SITES * 3
    assert_figures_of_compare(table(written[1], "Comparison"), written[0])


def test_every_design_reads_back_from_its_sheet(written):
    run, path = written
    listed = table(path, "Designs")
    found = {row.design: simhub.read_design(f"{path}#{row.sheet}") for row in listed.itertuples()}
    assert found == run.designs()


def test_the_summary_has_the_reports_words_and_yearly_amounts(tmp_path):
    """The backup costs 6 + 0.2 × 140 a day, and saves 0.2 × 10 penalties of 50."""
    run = runs.line_run(tmp_path / "run", tables={"units": runs.UNITS})
    path = run.to_excel(tmp_path / "run.xlsx")
    assert openpyxl.load_workbook(path)["Summary"]["A1"].value.startswith("Choose “backed”: it saves €24,100")
    rows = table(path, "Summary", 1).set_index("Design")
    assert rows.loc["backed", "Saving against bare a year (€)"] == pytest.approx(365 * 66)
    assert rows.loc["bare", ["Parcels lost a year", "Share lost"]].tolist() == pytest.approx([730, 0.2])


def test_a_sweep_has_every_case_and_a_users_own_metric(tmp_path, cli):
    def watch(sim):
        yield sim.env.timeout(1)
        sim.record("alarms", 3)

    tables = {"process": [{"call": watch}]}
    sweep = {"hub.capacity": [5, math.inf]}
    run = runs.line_run(tmp_path / "run", sweep=sweep, tables=tables, engine="simpy", replications=3)
    path = tmp_path / "run.xlsx"
    assert cli("export", run.path, "--xlsx", path).code == 0
    assert_figures_of_compare(found := table(path, "Comparison"), run)
    assert found.query("metric == 'alarms'")["mean"].tolist() == [3] * 4
    assert table(path, "Hubs").query("site == 'H'")["capacity"].tolist() == [5, 5, "unlimited", "unlimited"]
    assert table(path, "Designs")["sheet"].tolist() == ["Design bare", "Design backed"] * 2


def test_lanes_read_back_to_the_last_digit(tmp_path):
    lanes = lane_studies.NAMED.replace("A,K,10,2", f"A,K,,{0.1 + 0.2}")
    run = simhub.run(lane_studies.study(tmp_path, lanes), tmp_path / "run", workers=1, report=False)
    path = run.to_excel(tmp_path / "run.xlsx")
    assert simhub.read_lanes(f"{path}#Design today") == run.designs()["today"]
    assert table(path, "Lanes")["mean_load"].tolist() == run.lanes()["mean_load"].tolist()


def test_what_is_too_long_is_split_or_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4)
    rows = [{"n": number} for number in range(7)]
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes([Sheet("Long", rows)])))
    found = {sheet.title: [value for (value,) in sheet.values] for sheet in book}
    assert found == {"Long": ["n", 0, 1, 2], "Long (2)": ["n", 3, 4, 5], "Long (3)": ["n", 6]}
    wide = dict.fromkeys(map(str, range(16_385)))
    for sheet in Sheet("A", rows, whole=True), Sheet("A", [wide]), Sheet("A", [{"n": "x" * 32_768}]):
        with pytest.raises(InputError, match="not fit"):
            workbook_bytes([sheet])


def test_no_other_file_is_replaced(written, tmp_path, cli):
    run, path = written
    (mine := tmp_path / "mine.xlsx").write_text("mine")
    before = path.read_bytes()
    for wrong in ([mine], [tmp_path / "a.csv"], [tmp_path / "a.xlsx", "--design", "today"]):
        assert cli("export", run.path, "--xlsx", *wrong).code == 2
    assert cli("export", run.path).code == 2 and cli("export", run.path, "--xlsx", path).code == 0
    with pytest.raises(InputError, match="exists already"):
        run.to_excel(path, baseline=LONG + "1")
    assert (mine.read_text(), path.read_bytes(), list(tmp_path.iterdir())) == ("mine", before, [mine])


@pytest.mark.parametrize(
    ("command", "sheet", "top", "column"),
    [
        ("stress", "Closures", 0, "extra_cost"),
        ("respond --design today --down ORD --out out", "Routes", 0, "flow"),
        ("improve --design today --steps 2 --no-report --workers 1 --out out", "Changes", 1, "saving"),
    ],
)
def test_a_jobs_workbook_has_its_figures_and_leaves_it_free_to_resume(
    command, sheet, top, column, tmp_path, monkeypatch, cli
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "mine.xlsx").write_text("mine")
    name, *options = command.split()
    assert cli(name, "study.toml", *options, "--xlsx", "mine.xlsx").code == 2
    assert not (tmp_path / "out").exists()
    for _ in range(2):
        done = cli(name, "study.toml", *options, "--json", "--xlsx", "out/book.xlsx")
        assert done.code == 0, done.err
    expected = [row[column] for row in json.loads(done.out)]
    assert expected and table("out/book.xlsx", sheet, top)[column].dropna().tolist() == expected
