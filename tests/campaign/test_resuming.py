import errno
import json
import shutil
from contextvars import Context
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simhub
from simhub.campaign import designing, runner
from simhub.campaign.runner import run_study
from simhub.store.out_folder import locked
from tests.campaign.studies import Listener, assert_same_tables, contents, run, shard_files


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-200])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def test_a_finished_run_does_nothing_more(study, out):
    run(study, out)
    before, heard = contents(out), Listener()
    run(study, out, heard=heard)
    assert heard.stages == {}
    assert contents(out).keys() == before.keys()
    assert all(contents(out)[name] == before[name] for name in before if name.suffix != ".npz")


@pytest.mark.parametrize("harm", [cut_short, flip_a_bit, Path.unlink])
@pytest.mark.parametrize("table", ["replications", "events", "sites", "hubs"])
def test_a_harmed_shard_is_never_read_and_is_the_only_one_redone(study, out, tmp_path, harm, table):
    run(study, out)
    shutil.copytree(out, tmp_path / "whole")
    harm(shard := shard_files(out, table)[1])
    with pytest.raises(simhub.InputError, match=shard.name):
        getattr(simhub.open_run(out), table)()
    run(study, out, heard=(heard := Listener()))
    assert heard.stages == {"Simulating": 50}
    assert_same_tables(out, tmp_path / "whole")


@pytest.mark.parametrize(
    "name", ["replications/part-00000-0000000200.parquet", "shards.jsonl", "worlds/0.json"]
)
@pytest.mark.parametrize("harm", [cut_short, flip_a_bit, Path.unlink])
def test_compare_refuses_a_harmed_run_until_it_is_repaired(study, out, cli, harm, name):
    run(study, out)
    whole = cli("compare", out, "--json").out
    harm(out / name)
    refused = cli("compare", out)
    assert (refused.code, refused.out) == (2, "")
    assert name in refused.err and "simhub run" in refused.err
    run(study, out)
    assert cli("compare", out, "--json").out == whole


def test_more_replications_extend_a_run(study, out, tmp_path):
    run(study, out)
    more = {"simulation.replications": 410}
    run(study, out, more, heard=(heard := Listener()))
    assert heard.stages == {"Simulating": 210}  # from the start of the shard that was partly filled
    assert_same_tables(out, run(study, tmp_path / "fresh", more).path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hub.repair_time": 3}, "hub.repair_time was 2 and is now 3"),
        ({"simulation.seed": 1}, "simulation.seed was 0 and is now 1"),
        ({"designs.backup.hubs": 3}, "designs.backup.hubs was 2 and is now 3"),
        ({"outage": [{"site": "ATL", "start": 1, "duration": 2}]}, "outage.0.site was not given"),
        ({"simulation.replications": 100}, "is 100, but the run has 230 already"),
    ],
)
def test_a_changed_study_is_refused_with_what_changed(study, out, change, message):
    run(study, out)
    before = contents(out)
    with pytest.raises(simhub.InputError, match=message):
        run(study, out, change)
    assert contents(out) == before


def test_a_changed_input_file_is_refused_by_name(study, out):
    file, values = study.with_name("down.txt"), {"hub.failure_probability": "down.txt"}
    file.write_text("0.1\n" * 8)
    run(study, out, values)
    file.write_text("0.2\n" * 8)
    with pytest.raises(simhub.InputError, match=r"the file down\.txt has changed"):
        run(study, out, values)


def test_changed_python_objects_are_refused(out):
    def attempt(flow, hub):
        network = simhub.Network(np.full((2, 2), flow), [[0, 1], [1, 0]], "AB")
        design = simhub.Design([hub], {"A": [hub], "B": [hub]})
        study = simhub.Study({"simulation": {"replications": 2}}, network=network, designs={"d": design})
        run_study(study, out, Listener())

    attempt(1, "A")
    with pytest.raises(simhub.InputError, match="the network or its hub values have changed"):
        attempt(2, "A")
    with pytest.raises(simhub.InputError, match="the design 'd' has changed"):
        attempt(1, "B")


@pytest.fixture
def upgraded(study, out, monkeypatch):
    """An unfinished run of an earlier build, which had no key `network.load`."""
    manifest = run(study, out).manifest
    del manifest["study"]["network"]["load"]
    (out / "manifest.json").write_text(json.dumps(manifest | {"complete": False}))
    shard_files(out)[-1].unlink()
    monkeypatch.setattr("simhub.store.manifest.build", lambda: "99")
    return manifest["versions"]["simhub"]


def test_a_later_build_with_the_same_results_resumes_without_a_search(study, out, tmp_path, upgraded):
    versions = run(study, out, heard=(heard := Listener())).manifest["versions"]
    assert (versions["simhub"], versions["earlier simhub"]) == ("99", upgraded)
    assert "Designing" not in heard.stages and heard.stages["Simulating"] == 30
    assert_same_tables(out, run(study, tmp_path / "fresh").path)
    assert run(study, out).manifest["versions"] == versions


def test_a_later_build_with_other_results_changes_nothing_and_says_how_to_go_on(
    study, out, upgraded, monkeypatch
):
    def corrected(shard, simulate=runner.simulate_shard):
        return simulate(replace(shard, world=replace(shard.world, horizon=shard.world.horizon * 1.000001)))

    monkeypatch.setattr(runner, "simulate_shard", corrected)
    before = contents(out)
    with pytest.raises(simhub.InputError, match="is now 99, which gives other results") as refused:
        run(study, out)
    assert f"simhub run {out} --out NEW" in refused.value.fix
    assert contents(out) == before


@pytest.mark.parametrize("change", [{"network.load": "inbound"}, {"simulation.seed": 1}])
def test_an_upgrade_hides_no_change_of_the_study(study, out, upgraded, change):
    with pytest.raises(simhub.InputError, match=f"another study: {next(iter(change))} was"):
        run(study, out, change)


@pytest.mark.parametrize("successor", [True, False])
def test_a_run_whose_folder_is_moved_stops_and_resumes_there(study, out, tmp_path, successor):
    moved, left = tmp_path / "moved", {}

    class Mover(Listener):
        def advance(self, steps):
            if "Simulating" in self.stages and not moved.exists():
                out.rename(moved)
                if successor:  # as another process would, which knows nothing of this one
                    Context().run(run, study, out, {"simulation.seed": 1})
                    (out / ".simhub-lock").touch()
                    left.update(contents(out))

    with pytest.raises(simhub.SimhubError, match="the folder was moved"):
        run(study, out, heard=Mover())
    assert out.exists() == successor and contents(out) == left
    run(study, moved, heard=(heard := Listener()))
    assert heard.stages == {"Simulating": 180}
    assert_same_tables(moved, run(study, tmp_path / "fresh").path)


def test_an_edited_design_is_refused_and_a_lost_one_restored(study, out):
    run(study, out)
    path = out / "designs/backup.json"
    original = path.read_text()
    path.write_text((out / "designs/classical.json").read_text())
    for attempt in (lambda: run(study, out), simhub.open_run(out).compare):
        with pytest.raises(simhub.InputError, match="edited"):
            attempt()
    path.unlink()
    run(study, out)
    assert path.read_text() == original


def test_designs_found_before_a_failure_are_kept_for_the_corrected_study(study, out, monkeypatch):
    def solve(world, settings, *more, solve=designing.solve):
        if settings.hubs == 3:
            raise simhub.InfeasibleError("no design")
        return solve(world, settings, *more)

    monkeypatch.setattr(designing, "solve", solve)
    with pytest.raises(simhub.InfeasibleError, match=r"designs\.backup"):
        run(study, out, {"designs.backup.hubs": 3})
    run(study, out, heard=(heard := Listener()))
    assert heard.stages["Designing"] == 1


def test_a_second_process_is_refused(study, out, cli):
    with locked(out, Listener()):
        refused = cli("run", study, "--out", out)
    assert refused.code == 2 and "another simhub process" in refused.err
    assert run(study, out).complete


@pytest.mark.parametrize("files_that_fit", [1, 4, 7, 13])
def test_a_full_disk_is_explained_and_the_run_resumes(study, out, tmp_path, cli, monkeypatch, files_that_fit):
    room, write = iter(range(files_that_fit)), Path.write_bytes

    def write_while_there_is_room(path, content):
        if next(room, None) is None:
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "full")
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_while_there_is_room)
        failed = cli("run", study, "--out", out, "--workers", 1, "--no-report")
    assert failed.code == 1 and "No space left on device. Make room" in failed.err
    assert not list(out.rglob("*.partial"))
    run(study, out)
    assert_same_tables(out, run(study, tmp_path / "fresh").path)


def test_an_unfinished_run_compares_with_a_warning(study, out):
    manifest = run(study, out).manifest
    (out / "manifest.json").write_text(json.dumps(manifest | {"complete": False}))
    shard_files(out)[2].unlink()
    with pytest.warns(simhub.SimhubWarning, match="unfinished"):
        simhub.open_run(out).compare()
    with pytest.warns(simhub.SimhubWarning, match="unfinished"):
        assert len(simhub.open_run(out).replications()) == 2 * 100


@pytest.mark.parametrize("command", ["run", "design"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("thesis.tex", "mine"),
        ("manifest.json", '{"name": "my web app", "format": 1}'),
        ("manifest.json", "[1"),
        ("replications/part-00000-0000000000.parquet", "mine"),
    ],
)
def test_other_peoples_folders_are_refused_and_untouched(study, out, cli, command, name, text):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text(text)
    modified = out.stat().st_mtime_ns
    refused = cli(command, study, "--out", out)
    assert refused.code == 2 and "Nothing was changed" in refused.err
    assert contents(out) == {Path(name): text.encode()}
    assert out.stat().st_mtime_ns == modified


def test_notes_kept_in_a_run_folder_survive_resuming(study, out):
    run(study, out)
    (out / "notes.txt").write_text("mine")
    assert run(study, out, {"simulation.replications": 300}).complete
    assert (out / "notes.txt").read_text() == "mine"
