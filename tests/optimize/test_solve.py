"""What a design says is proven about it."""

import pytest

from simhub import Design
from simhub.base.reporter import current_reporter
from simhub.cli import progress
from simhub.core.design.design import Solve
from simhub.optimize.common.family import SolveResult
from simhub.optimize.solve import recorded


@pytest.mark.parametrize(
    ("objective", "bound", "details", "text"),
    [
        (100.4, 100.0, {}, "at most 0.4% above the best possible"),
        (100.401, 100.0, {}, "at most 0.41% above the best possible"),  # rounded up, never down
        (100.0, 50.0, {}, "at most 100% above the best possible"),  # a share of the bound
        (100.0, 0.0, {}, "best found, no bound above 0"),
        (100.0, None, {}, "best found, no bound"),
        (100.0, None, {"no_bound": "time_limit ran out"}, "best found, no bound: time_limit ran out"),
        (0.5, 0.25, {"gap": "absolute"}, "at most 0.25 above the best possible"),
        (101.0, 100.0, {"basis": "a sample"}, "at most 1% above the best possible for a sample"),
    ],
)
def test_the_gap_in_words(objective, bound, details, text):
    assert Solve("classical", "exact", "feasible", objective, bound, 0.0, details).describe() == text


def test_the_optimum_of_a_sample_is_not_called_proven():
    found = SolveResult(
        Design(["a"]), "exact", 100.0, 100.0, {"basis": "a sample", "fresh_objective": 1234.5}
    )
    solve = recorded(found, "expected-cost", 0.0).solve
    assert (solve.status, solve.describe()) == (
        "feasible",
        "optimal for a sample; 1,234.50 on a fresh sample",
    )


def test_a_log_shows_the_gap_closing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_SECONDS", -1.0)
    with progress.TerminalReporter() as reporter:
        reporter.begin("Designing", 2)
        for bound in (float("-inf"), 80.0, 100.0):
            current_reporter().gap(102.0, bound)
    current_reporter().gap(102.0, 101.0)
    assert capsys.readouterr().err.splitlines()[1:] == [
        f"Designing: 0 of 2; the next is at most {gap} above the best possible" for gap in ("28%", "2%")
    ]
