"""Real processes, really killed."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from analysis.common import ROOT
from tests.campaign.studies import (
    SLOW,
    Listener,
    assert_same_tables,
    command,
    is_gone,
    run,
    shard_files,
    started,
    wait_until,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def test_a_run_killed_at_several_moments_ends_like_an_undisturbed_one(study, out, undisturbed):
    moments = [
        (out / ".simhub-lock").exists,
        (out / "manifest.json").exists,
        lambda: len(shard_files(out, "sites")) >= 3,
        lambda: len(shard_files(out)) >= 12,
    ]
    for has_come in moments:
        with command(study, out, SLOW, "--workers=1") as process:
            wait_until(has_come)
            process.kill()
            assert process.wait() == -signal.SIGKILL
    shard = shard_files(out)[4]
    shard.write_bytes(shard.read_bytes()[:1000])
    run(study, out, SLOW, workers=2, heard=(heard := Listener()))
    assert "Designing" not in heard.stages and 50 < heard.stages["Simulating"] <= 1500
    assert_same_tables(out, undisturbed)


@pytest.mark.parametrize(
    "stop", ["Ctrl-C as the workers start", "Ctrl-C", "SIGTERM", "SIGKILL", "a worker dies"]
)
def test_no_worker_outlives_the_run(study, out, stop):
    with command(study, out, SLOW | {"simulation.replications": 100_000}, "--workers=2") as process:
        parent = psutil.Process(process.pid)
        if "start" in stop:
            wait_until(lambda: len(parent.children()) >= 4)  # two workers, and two resource trackers
            time.sleep(0.1)
        else:
            wait_until(lambda: shard_files(out))
        workers = parent.children(recursive=True)
        assert len(workers) >= 2
        if stop == "SIGKILL":
            process.kill()
        elif stop == "SIGTERM":
            process.terminate()
            assert process.wait(10) == 130
            assert "leak" not in process.stderr.read()
        elif stop == "a worker dies":
            next(child for child in workers if "LokyProcess" in " ".join(child.cmdline())).kill()
            assert process.wait(60) == 1
            assert "a worker process was killed" in process.stderr.read()
        else:
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(10) == 130
            assert "Traceback" not in process.stderr.read()
        wait_until(lambda: all(map(is_gone, workers)), 10)


def test_workers_that_loaded_the_solver_end_without_a_warning():
    code = """
from simhub.campaign.executors import processes
def load(task):
    import pyomo.environ
    return task
with processes(2) as pool:
    print(sorted(done for _, done in pool.as_done(load, [1, 2])))
"""
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("[1, 2]\n", "")


def test_the_workers_semaphores_are_not_left_to_a_thread_that_the_exit_cuts_off():
    code = """
import threading, time
import loky.backend.queues as queues, loky.backend.synchronize as synchronize
from simhub.campaign.executors import processes
feed, unlink = queues.Queue._feed, synchronize.sem_unlink
def feed_and_linger(*held):
    feed(*held)
    time.sleep(0.1)
def unlink_and_stall(name):
    unlink(name)
    if threading.current_thread().daemon:
        time.sleep(60)
queues.Queue._feed, synchronize.sem_unlink = staticmethod(feed_and_linger), unlink_and_stall
with processes(2) as pool:
    print(sorted(done for _, done in pool.as_done(abs, [-1, -2])))
time.sleep(0.3)
"""
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("[1, 2]\n", "")


def test_ctrl_c_ends_a_command_that_cannot_hear_it():
    code = """
import signal, time
from simhub.cli import app
signal.signal(signal.SIGINT, lambda *_: None)
app.GRACE_SECONDS = 0.1
with app.prompt_interrupt():
    print(flush=True)
    time.sleep(60)
"""
    with started("-c", code, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 130


def test_a_script_without_a_main_guard_can_use_workers(study, out):
    script = study.with_name("script.py")
    script.write_text(
        "import simhub, simhub.campaign.workload as w\n"
        "w.MOST_ROWS = 100\n"
        "print('top')\n"
        "print(len(simhub.run('study.toml', 'out', workers=2, report=False).replications()))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with started(script, cwd=study.parent, env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert process.communicate(timeout=300)[0].split() == ["top", "460"]
