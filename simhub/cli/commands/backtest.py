from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simhub.cli.options import AllowCode, Assignments, Json, StudyPath, load_study
from simhub.cli.terminal import say, say_aside, say_json, say_table, say_warning

if TYPE_CHECKING:
    from simhub.jobs.backtest import Backtest

_SHOWN = ("unserved_flow", "peak_unserved_flow", "total_cost")


def backtest(
    study: StudyPath,
    split: Annotated[str, typer.Option(metavar="DATE", help="Learn from the log before this date.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the table and a figure.")
    ] = None,
    as_json: Json = False,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Learn and design from the first part of the outage log, and check the predictions on the rest."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.report.backtest import backtest_into

    with TerminalReporter() as reporter:
        found = backtest_into(loaded, split, out, reporter)
    if as_json:
        say_json(found.rows())
    else:
        _show(found)
    for warning in found.warnings:
        say_warning(warning)
    if out:
        say_aside(f"The table and the figure are in {out}")


def _show(found: "Backtest") -> None:
    from simhub.base.text import number_text
    from simhub.core.metrics import ALL_METRICS

    def text(value: float, metric: str) -> str:
        if metric == "total_cost":
            return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"
        return f"{number_text(100 * value / (found.world.offered_flow or 1))}%"

    say(f"Learned and designed from {found.learned_from}. The band should hold nine years in ten.")
    for metric in _SHOWN:
        say()
        per = f" {found.world.units.per_time}" if metric == "total_cost" else ""
        rows = [
            (
                name,
                year.label,
                text(check.actual, metric),
                text(check.predicted, metric),
                f"{text(check.low, metric)} to {text(check.high, metric)}",
                "yes" if check.held else "no",
            )
            for name in found.designs
            for year, check in zip(found.years, found.checks[name, metric], strict=True)
        ]
        say(ALL_METRICS[metric].label + per)
        say_table(("Design", "Year from", "Actual", "Predicted", "Band", "Held"), rows, left=(0, 1, 5))
    say()
    say(f"{found.band_finding()}.")
    if ranking := found.ranking_finding():
        say(ranking)
