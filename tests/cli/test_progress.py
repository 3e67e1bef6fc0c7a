"""A terminal always shows that a command is at work."""

import os
import re
import select
import sys
import time

import pytest

from simhub.cli import clock, progress
from simhub.cli.clock import CLOCK
from simhub.cli.terminal import say_aside

pty = pytest.importorskip("pty")


@pytest.fixture
def terminal(monkeypatch):
    """Gives a terminal's file, and a function that waits for some text to show on it."""
    screen, descriptor = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(clock, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(clock, "TICK_SECONDS", 0.01)

    def until(pattern):
        shown, deadline = b"", time.monotonic() + 30
        while not re.search(pattern.encode(), shown):
            assert time.monotonic() < deadline, shown
            shown += os.read(screen, 1 << 16) if select.select([screen], [], [], 0.1)[0] else b""
        return shown.decode(errors="ignore")

    with open(descriptor, "w") as file:
        yield file, until
    os.close(screen)


def test_the_clock_counts_while_nothing_is_said_and_makes_way_for_what_is(terminal, monkeypatch):
    file, until = terminal
    monkeypatch.setattr(sys, "stderr", file)
    with CLOCK.running(file.fileno()), CLOCK.stage("Reading"):
        until("Reading 0:00:0[1-9]")
        say_aside("Done")
        assert f"\r{' ' * len('Reading 0:00:01')}\rDone" in until("Done")


def test_the_clock_stays_out_of_a_log(tmp_path, terminal):
    with (tmp_path / "log").open("w") as log, CLOCK.running(log.fileno()):
        time.sleep(0.1)
    assert not (tmp_path / "log").read_text()


def test_a_bar_counts_the_time_of_one_long_step_even_while_a_solver_has_the_stream(terminal, monkeypatch):
    file, until = terminal
    monkeypatch.setattr(sys, "stderr", file)
    with progress.TerminalReporter() as reporter, open(os.devnull, "w") as taken:
        reporter.begin("Designing", 1)
        reporter.advance(1)
        os.dup2(taken.fileno(), file.fileno())
        until("0:00:0[1-9]")
