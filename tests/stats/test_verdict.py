"""Who wins, from gaps given by hand."""

import pytest

from simhub.stats.estimate import Estimate
from simhub.stats.verdict import Verdict

SAME, NOISY, CLEAR = Estimate(0.0, 0.0), Estimate(1.0, 2.0), Estimate(5.0, 1.0)
SHORT_LOG = Estimate(1.0, 2.1, log_margin=2.0)


def among(baseline="b", **gaps):
    return Verdict.among(["best", *gaps], baseline, lambda name, _: gaps[name])


@pytest.mark.parametrize(
    ("one", "other", "tie"),
    [
        (CLEAR, CLEAR, None),
        (SAME, CLEAR, "exact"),
        (SAME, SHORT_LOG, "log"),
        (SHORT_LOG, NOISY, "replications"),
    ],
)
def test_a_tie_is_put_down_to_what_is_easiest_to_mend(one, other, tie):
    assert among(a=one, b=other).tie == tie


def test_the_saving_is_against_the_baseline_or_else_the_runner_up():
    assert (among(a=NOISY, b=CLEAR).saving, among("best", a=NOISY, b=CLEAR).saving) == (CLEAR, NOISY)


def test_one_gap_that_is_not_trusted_is_enough():
    assert among(a=CLEAR, b=CLEAR).trusted
    assert not among(a=Estimate(5.0, 1.0, trusted=False), b=CLEAR).trusted
