"""Ctrl-C while HiGHS is at work."""

import signal

import highspy
import pytest

import simhub
from simhub.base.highs import solving

STUDY = {
    "network": {"example": "us25", "first": 7},
    "hub": {"failure_probability": 0.1},
    "designs": {"slow": {"model": "single-backup", "hubs": 3, "method": "milp"}},
}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_inside_highs_is_raised_and_stores_no_design(number, tmp_path, monkeypatch):
    """The signal comes during a callback, which is the only time that Python runs in a solve."""

    def interrupted(highs, run=highspy.Highs.run):
        highs.cbMipInterrupt += lambda _: signal.raise_signal(number)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simhub.design(simhub.Study(STUDY), tmp_path / "out")
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert not list(tmp_path.rglob("*.json"))


def test_a_programs_own_handler_is_still_called_and_need_not_stop_the_solve():
    heard = []
    before = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        with solving():
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard == [signal.SIGINT]
