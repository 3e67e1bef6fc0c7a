"""What users stored with a release must open in every later one, and its names must stay."""

import json
import shutil

import pandas as pd
import pytest
from pytest import approx

import simhub
from analysis.common import ROOT

STORED = ROOT / "tests/fixtures/format-1"

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


def test_a_stored_run_opens_whole(folder):
    run = simhub.open_run(folder)
    assert run.complete
    assert run.network().sites == ("ATL", "BOS", "CLT", "ORD", "DFW", "DEN")
    assert run.designs()["today"] == simhub.read_design(STORED / "today.json")
    assert run.designs()["classical"].solve.status == "optimal"
    tables = run.cases(), run.replications(), run.sites(), run.hubs(), run.events().query("event == 'start'")
    assert list(map(len, tables)) == [1, 2 * 20, 2 * 6, 2 + 3, 2 * 2]


def test_a_stored_run_is_compared_reported_and_replayed(folder, cli):
    means = pd.read_parquet(folder / "replications").groupby("design").total_cost.mean()
    rows = json.loads(cli("compare", folder, "--json").out)
    assert {row["design"]: row["mean"] for row in rows if row["metric"] == "total_cost"} == approx(
        dict(means)
    )
    assert cli("report", folder).code == 0
    assert "today" in (folder / "report.html").read_text(encoding="utf-8")
    logged = pd.read_parquet(folder / "events").query("design == 'today' and replication == 1")
    replayed = simhub.replay(simhub.open_run(folder), "today", 1)
    assert replayed.total_cost.to_numpy() == approx(logged.total_cost.to_numpy(), rel=1e-9)


def test_a_stored_study_gives_the_table_that_it_gave(tmp_path):
    stored = pd.read_parquet(STORED / "run/replications")
    again = simhub.run(STORED / "study.toml", tmp_path / "run", report=False).replications()
    pd.testing.assert_frame_equal(again[stored.columns], stored, rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in simhub.__all__ if name != "__version__"])
def test_each_public_name_exists_and_is_in_the_manual(name):
    assert getattr(simhub, name).__doc__
    assert f"`{name}" in (ROOT / "docs/python.md").read_text(encoding="utf-8")
