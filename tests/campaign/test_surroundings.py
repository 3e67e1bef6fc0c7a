"""simhub among other things: pools, pipes, signals, solvers, a full disk and too little memory."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pytest

import simhub
from simhub.base import memory
from simhub.base.version import build
from simhub.campaign import cluster, designing, workload
from simhub.campaign.workload import Workload
from simhub.study.study import cases_of
from tests.campaign.studies import assert_same_tables, run

SMALL = {"network": {"example": "us25", "first": 5}, "hub": {"failure_probability": 0.1}}
CLASSICAL = {"model": "classical", "hubs": 2}


def small(**designs):
    return simhub.Study(SMALL | {"designs": designs or {"a": CLASSICAL}, "simulation": {"replications": 50}})


def test_a_run_survives_a_change_of_directory_and_takes_numpy_integers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = simhub.run(small(), "out", workers=np.int64(1), report=False)
    monkeypatch.chdir("/")
    assert len(finished.replications()) == 50


def test_a_pools_worker_runs_alone_and_says_so(study, out, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with pytest.warns(simhub.SimhubWarning, match="workers=2 counts as 1"):
        assert simhub.run(study, out, workers=2, report=False).complete


@pytest.mark.filterwarnings("ignore:.*its copy is used")
@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("")])
def test_a_lost_manifest_strands_no_shard(study, out, tmp_path, harm):
    whole = run(study, tmp_path / "whole").path
    run(study, out)
    written = {path: path.stat().st_mtime_ns for path in (out / "replications").iterdir()}
    harm(out / "manifest.json")
    with pytest.warns(simhub.SimhubWarning, match="its copy is used"):
        assert simhub.open_run(out).complete
    assert_same_tables(run(study, out).path, whole)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert (out / "manifest.json").read_text() == (whole / "manifest.json").read_text()


def test_every_file_of_a_run_is_synced(out, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    simhub.run(small(), out, report=False)
    assert {path.stat().st_ino for path in out.rglob("*") if path.is_file()} <= synced


def test_an_extended_run_keeps_no_stale_report(out):
    simhub.run(small(), out, report=False)
    (out / "report.html").write_text("of 50 replications")
    simhub.run(small(), out, report=False)
    assert (out / "report.html").exists()
    simhub.run(small().set({"simulation.replications": 60}), out, report=False)
    assert not (out / "report.html").exists()


def test_an_interrupted_design_command_keeps_what_it_found(out, monkeypatch):
    study, solve, solved = small(a=CLASSICAL, b=CLASSICAL | {"hubs": 3}), designing.solve, []

    def interrupted_once(world, settings, *more, **named):
        solved.append(settings.hubs)
        if solved == [2, 3]:
            raise KeyboardInterrupt
        return solve(world, settings, *more, **named)

    monkeypatch.setattr(designing, "solve", interrupted_once)
    monkeypatch.setattr("simhub.campaign.executors.core_count", lambda: 1)
    with pytest.raises(KeyboardInterrupt):
        simhub.design(study, out)
    assert len(simhub.read_design(out / "a.json").hubs) == 2
    simhub.design(study, out)
    assert solved == [2, 3, 3]
    assert sorted(path.name for path in out.iterdir()) == [".simhub-designs", "a.json", "b.json"]


def test_a_closed_pipe_does_not_cost_the_report(study, out):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "simhub", "run", study, "--out", out, "--workers=1"]
    finished = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert finished.returncode == 0 and (out / "report.html").exists(), finished.stderr


def test_a_workers_full_disk_is_blamed_on_that_worker():
    """Writing to /dev/full fails as a full disk does."""
    job = pickle.dumps((Path("/dev/full").write_text, "kernel"))
    cause, place, _ = pickle.loads(cluster._caller(build())(job)[1]).args
    assert cause == "No space left on device" and place.startswith("the Dask worker on")


def solve_on_two_threads():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.minimize(highs.addVariable(1, 2))
    return highs.getModelStatus()


def test_highs_is_shared_with_a_user_who_takes_two_threads():
    assert solve_on_two_threads() == highspy.HighsModelStatus.kOptimal
    assert simhub.design(small(a=CLASSICAL | {"method": "milp"}))["a"].solve.status == "optimal"
    assert solve_on_two_threads() == highspy.HighsModelStatus.kOptimal


def test_a_million_cases_are_refused_by_their_keys():
    sweep = {key: list(range(1, 101)) for key in ("hub.repair_time", "hub.capacity", "simulation.seed")}
    with pytest.raises(simhub.InputError, match=r"1,000,000 cases \(100 of hub.repair_time × "):
        simhub.Study(SMALL | {"sweep": sweep})


def test_a_horizon_that_cannot_fit_in_memory_is_refused_by_name(out, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1e9)
    with pytest.raises(simhub.InputError, match=r"simulation.horizon: one replication.* 1 GB is available"):
        simhub.run(small().set({"simulation.horizon": 2e7}), out)


def test_shards_shrink_where_states_are_too_many_to_keep(monkeypatch):
    """Twenty hubs have 190 links, so with those failing hardly a state comes twice."""
    sites = [str(site) for site in range(1, 101)]
    hubs, random = sites[:20], np.random.default_rng(0)
    design = simhub.Design(hubs, {site: random.choice(hubs, 3, replace=False) for site in sites[20:]})
    network = simhub.Network(1 - np.eye(100), 1 - np.eye(100))
    largest = []
    monkeypatch.setattr(workload, "MOST_ROWS", 100_000)
    for probability in (0, 0.02):
        settings = {"link": {"failure_probability": probability}, "hub": {"failure_probability": 0.0001}}
        case = cases_of(simhub.Study(settings, network=network, designs={"a": design}))[0]
        largest.append(Workload.of(case, case.designs).cuts().largest)
    assert largest[0] > 1000 and largest[1] < 10
