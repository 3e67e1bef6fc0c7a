"""One policy for every folder that is not a run."""

import pytest

import simhub
from simhub.store.out_folder import OwnFiles
from tests.worlds import LINE


@pytest.mark.parametrize("content", ["text", b"\xff\x00"])
def test_its_own_files_are_replaced_and_edited_ones_are_not(tmp_path, content):
    for _ in range(2):
        OwnFiles(tmp_path).write(tmp_path / "file", content)
    (tmp_path / "file").write_text("mine")
    with pytest.raises(simhub.InputError, match="edited after simhub wrote it"):
        OwnFiles(tmp_path)


def test_a_frontier_keeps_an_edited_table(tmp_path):
    tables = {"hub": {"failure_probability": 0.1}, "simulation": {"replications": 20, "horizon": 5}}
    study = simhub.Study(tables | {"designs": {"it": {"model": "single-backup", "hubs": 2}}}, network=LINE)
    for _ in range(2):
        simhub.frontier(study, "it", tmp_path, points=2, workers=1)
    (tmp_path / "frontier.csv").write_text("my notes")
    with pytest.raises(simhub.InputError, match="edited"):
        simhub.frontier(study, "it", tmp_path, points=2, workers=1)
    assert (tmp_path / "frontier.csv").read_text() == "my notes"
