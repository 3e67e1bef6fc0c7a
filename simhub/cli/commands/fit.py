from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.cli.clock import CLOCK
from simhub.cli.options import Json
from simhub.cli.terminal import say, say_aside, say_json, say_table, say_warning

if TYPE_CHECKING:
    from simhub.jobs.fit.job import Fitted

_PAIRS_SHOWN = 10


def fit(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A table of site, start, and end or duration.")],
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="When the log begins.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="When it ends.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV table for a study.")] = None,
    sites: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Every site that was watched, so that quiet ones count."),
    ] = None,
    estimates: Annotated[
        str, typer.Option(metavar="auto|own|pooled", help="Which ones --out takes.")
    ] = "auto",
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=HEADING", help="Name a column. May be repeated.")
    ] = None,
    dates: Annotated[
        str | None, typer.Option(metavar="day-first|month-first", help="For 03/04/2024.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Of plain numbers, such as hours.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="A code page, such as cp1250.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    separator: Annotated[
        str | None, typer.Option(metavar="MARK", help="Between cells, if it is a rare one.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only such rows. May be repeated.")
    ] = None,
    inclusive_end: Annotated[
        bool | None,
        typer.Option(
            "--inclusive-end/--exclusive-end", help="An end date is the last day down, or the first day up."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Estimate failure probabilities and repair times, in days, from a list of outages."""
    from simhub.jobs.fit.job import fit_log, require_table_path, write_fit
    from simhub.study.log_input import LogOptions
    from simhub.study.readers.source import AS_FLAGS, Reading, ReadOptions

    if out:
        require_table_path(out)
    columns, wanted = dict(map(_named, column or [])), dict[str, list[str]]()
    for heading, value in map(_condition, where or []):
        wanted.setdefault(heading, []).append(value)
    reading = Reading(
        options=ReadOptions(columns, encoding, decimal, AS_FLAGS, separator=separator, where=wanted)
    )
    options = LogOptions(start, end, dates, unit, "--from and --to", inclusive_end)
    with CLOCK.stage("Reading and fitting the log"):
        fitted = fit_log(log, reading, options, estimates, sites)
    taken = write_fit(out, fitted, estimates) if out else []
    for name, notes in reading.notes.by_file:
        say_aside(f"{name}: {'; '.join(notes)}")
    if json:
        say_json(fitted.rows)
    else:
        _show(fitted)
    for warning in reading.notes.warnings:
        say_warning(warning)
    if out:
        own, pooled = (count_of(taken.count(kind), "site") for kind in ("own", "pooled"))
        say_aside(f"Wrote {out}, with their own estimates for {own} and the pooled ones for {pooled}.")
        say_aside(
            f'Under [site] or [hub], give failure_probability = "{out.name}" and repair_time = "{out.name}".'
        )
        say_aside(
            "To study faster repairs, name it for time_between_failures in place of failure_probability."
        )


def _named(text: str) -> tuple[str, str]:
    role, _, heading = text.partition("=")
    if not heading:
        raise InputError("expected ROLE=HEADING", f"--column {text}", "For example: --column site=Depot")
    return role.strip(), heading


def _condition(text: str) -> tuple[str, str]:
    heading, sign, value = text.partition("=")
    if not sign:
        raise InputError("expected COLUMN=VALUE", f"--where {text}", "For example: --where status=Completed")
    return heading, value


def _show(fitted: "Fitted") -> None:
    say(f"Window: {fitted.window}. Used {count_of(fitted.used, 'row')}, and could not use {fitted.unused:,}.")
    say()
    headers = (
        "site",
        "outages",
        "failure_probability",
        "95% interval",
        "pooled",
        "repair_time",
        "95% interval",
        "pooled",
        "between failures",
    )
    say_table(
        headers,
        [
            (
                row["site"],
                str(row["outages"]),
                *_cells(row, "failure_probability"),
                *_cells(row, "repair_time"),
                _short(row["time_between_failures"]),
            )
            for row in fitted.rows
        ],
    )
    say()
    say("Times are in days. Pooled estimates borrow from the other sites, and suit those with few outages.")
    if fitted.together:
        say()
        say("These sites tend to be down together. Name the log under [history] in the study, to keep that.")
        pairs = [
            (pair["site"], pair["other_site"], str(pair["times"]), _short(pair["expected"]))
            for pair in fitted.together[:_PAIRS_SHOWN]
        ]
        say_table(("site", "with", "times", "expected by chance"), pairs, left=(0, 1))
        if len(fitted.together) > _PAIRS_SHOWN:
            say(f"These are the clearest of {len(fitted.together):,} pairs; --json lists them all.")


def _cells(row: dict[str, Any], key: str) -> tuple[str, str, str]:
    low, high = row[f"{key}_ci_low"], row[f"{key}_ci_high"]
    interval = (
        "-" if low is None else f"over {_short(low)}" if high is None else f"{_short(low)} to {_short(high)}"
    )
    return _short(row[key]), interval, _short(row[f"pooled_{key}"])


def _short(value: float | None) -> str:
    import numpy as np

    return "-" if value is None else np.format_float_positional(value, 2, fractional=False, trim="-")
