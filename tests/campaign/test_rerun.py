"""A stored run is run again from its folder alone."""

import json
import shutil

import pandas as pd
import pytest

import simhub
from tests.campaign.studies import assert_same_tables, contents, run, shard_files
from tests.test_compatibility import REDRAWN, STORED

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")


@pytest.mark.parametrize(
    "values",
    [
        {"sweep": {"simulation.replications": [20, 70], "designs.*.hubs": [2, 3]}},
        {"simulation.precision": 1e-6, "simulation.hub.failure_probability": 0.3, "site.repair_time": 1},
    ],
)
def test_a_run_comes_out_the_same_without_its_study_or_a_search(study, out, tmp_path, cli, values):
    first = run(study, out, values)
    study.unlink()
    before, again = contents(out), tmp_path / "again"
    done = cli("run", out, "--out", again, "--no-report")
    assert done.code == 0 and "Designing" not in done.err
    assert_same_tables(out, again)
    assert simhub.open_run(again).manifest == first.manifest
    assert bool(first.manifest["warnings"]) == ("simulation.precision" in values)
    assert simhub.open_run(again).compare().equals(first.compare())
    assert contents(out) == before


def test_a_run_is_finished_and_extended_from_its_own_folder(study, out, tmp_path, cli):
    whole = run(study, tmp_path / "whole", {"simulation.replications": 300}).path
    manifest = run(study, out).manifest
    (out / "manifest.json").write_text(json.dumps(manifest | {"complete": False}))
    shard_files(out)[-1].unlink()
    study.unlink()
    done = cli("run", out, "--out", out, "--no-report", "--set", "simulation.replications=300")
    assert done.code == 0 and "100 replications left" in done.err
    assert_same_tables(out, whole)


@pytest.mark.parametrize(
    ("setting", "told"),
    [("hub.repair_time=3", "only simulation.precision and"), ("simulation.replications=0", "1 or more")],
)
def test_a_setting_that_cannot_be_honoured_is_refused(study, out, tmp_path, cli, setting, told):
    run(study, out)
    refused = cli("run", out, "--out", tmp_path / "again", "--set", setting)
    assert refused.code == 2 and told in refused.err and not (tmp_path / "again").exists()


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_releases_run_is_run_again_and_resumed_only_if_it_comes_out_the_same(stored, tmp_path):
    old = simhub.open_run(shutil.copytree(stored / "run", tmp_path / "old"))
    table = old.replications()
    again = simhub.run(old, tmp_path / "again", report=False)
    assert again.designs() == old.designs()
    if stored.name in REDRAWN:
        with pytest.raises(simhub.InputError, match="gives other results"):
            simhub.run(old, old.path, report=False)
    else:
        pd.testing.assert_frame_equal(again.replications()[table.columns], table, rtol=1e-9)
        assert simhub.run(old, old.path, report=False).replications().equals(table)
