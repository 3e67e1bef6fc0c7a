"""Opens an outage log and settles the time that it covers, for `simhub fit` and for [history]."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simhub.base.errors import InputError, suggest
from simhub.base.text import count_of
from simhub.core.world.calendar import day_number
from simhub.study.readers.dates import ORDERS, UNITS, parse_moment
from simhub.study.readers.delimited import check_separator
from simhub.study.readers.encodings import check_encoding
from simhub.study.readers.grid import Grid
from simhub.study.readers.log_columns import ROLES
from simhub.study.readers.outage_log import OutageLog, read_log
from simhub.study.readers.row_filter import conditions
from simhub.study.readers.source import Reading

Place = Callable[[str], str]  # where a key was given


class LogOptions(NamedTuple):
    """What the user has said of a log's window, dates and unit."""

    start: Any = None
    end: Any = None
    dates: Any = None
    unit: str | None = None
    window_keys: str = "start and end"  # as this user would give them
    inclusive_end: bool | None = None


class WindowedLog(NamedTuple):
    """`log` still has all its rows. `first` and `last` are in days."""

    log: OutageLog
    first: float
    last: float
    name: str
    notes: list[str]

    @property
    def window(self) -> str:
        return (
            f"{self.log.show(self.first)} to {self.log.show(self.last)} ({self.last - self.first:,.6g} days)"
        )


def open_log(
    source: Any, reading: Reading, options: LogOptions, place: Place | None = None, known: Sequence[str] = ()
) -> WindowedLog:
    """`source` is a path or a DataFrame, and `known` has the sites that it is expected to name."""
    reading = checked_reading(reading, options, place or str)
    own = replace(reading, notes=replace(reading.notes, used=set(), headings={}))  # the network has like keys
    grid = _open(source, own, place("file") if place else None)
    own.require_used()
    log = read_log(grid, own, options.dates, options.unit, known, options.inclusive_end)
    if log.zoned:
        reading.notes.used.add("utc")
    read = WindowedLog(log, *_window(log, options, grid.name, place), grid.name, grid.notes)
    _warn_of_doubts(log, options, grid.name, reading)
    return read


def checked_reading(reading: Reading, options: LogOptions, place: Place = str) -> Reading:
    choices = [
        ("dates", options.dates, ORDERS),
        ("unit", options.unit, tuple(UNITS)),
        ("inclusive_end", options.inclusive_end, (True, False)),
        ("decimal", reading.options.decimal, (".", ",")),
        *(("columns", role, ROLES) for role in reading.options.columns),
    ]
    for key, value, known in choices:
        if value is not None and value not in known:
            raise InputError(
                f"{value!r} is not a choice here", place(key), suggest(str(value), map(str, known))
            )
    checks: dict[str, Callable[[Any], Any]] = {
        "encoding": check_encoding,
        "separator": check_separator,
        "where": conditions,
    }
    checked: dict[str, Any] = {"where": {}}
    for key, check in checks.items():
        try:
            if (value := getattr(reading.options, key)) is not None:
                checked[key] = check(value)
        except ValueError as error:
            raise InputError(str(error), place(key)) from None
    return reading.with_options(**checked)


def _open(source: Any, reading: Reading, place: str | None) -> Grid:
    if isinstance(source, str | os.PathLike):
        return reading.open_all({"outages": (os.fspath(source), place)})["outages"]
    if not hasattr(source, "columns"):
        raise InputError("expected a path or a DataFrame", "log")

    from simhub.study.readers.arrow_columns import frame_grid

    return reading.keep(frame_grid(source, "log"))


def _window(log: OutageLog, options: LogOptions, name: str, place: Place | None) -> tuple[float, float]:
    where = [place(key) if place else "the window" for key in ("from", "to")]
    times = np.concatenate([log.starts, log.ends[np.isfinite(log.ends)]])
    first = float(times.min()) if options.start is None else _moment(str(options.start), log, where[0])
    last = float(times.max()) if options.end is None else _moment(str(options.end), log, where[1])
    if last <= first:
        cause = f"the window from {log.show(first)} to {log.show(last)} is empty"
        raise InputError(cause, name, "Say from when and to when the log was kept.")
    return first, last


def _moment(text: str, log: OutageLog, place: str) -> float:
    if log.order is None:
        try:
            if math.isfinite(float(text)):
                return float(text) * log.unit
        except ValueError:
            pass
        raise InputError(f"{text!r} is not a number, as the log's times are", place, "Give a number.")
    with suppress(ValueError):
        if "-" in text:
            return day_number(text)
    orders = [log.order] if log.order_known else ORDERS
    days = {moment.days for order in orders if (moment := parse_moment(text, order))}
    if len(days) != 1:
        cause = f"{text!r} {'could be read in two ways' if days else 'is not a date'}"
        raise InputError(cause, place, "Write it like 2024-03-31.")
    return days.pop()


def _warn_of_doubts(log: OutageLog, options: LogOptions, name: str, reading: Reading) -> None:
    if options.start is None or options.end is None:
        reading.warn(
            name,
            f"the window is taken from the outages themselves, which overstates the probabilities. "
            f"Give {options.window_keys} for the time that the log covers.",
        )
    if (still := np.isinf(log.ends)).any():
        since = sorted(
            (start, site) for site, start, down in zip(log.sites, log.starts, still, strict=True) if down
        )
        earliest = f"{since[0][1]!r} since {log.show(since[0][0])}"
        reading.warn(
            name,
            f"with no end, {count_of(len(since), 'outage')} must count as still down, "
            f"the longest being {earliest}.",
        )
    if log.whole_days and (brief := int((log.starts == log.ends).sum())):
        reading.warn(
            name,
            f"a date without a time means its midnight, which leaves {count_of(brief, 'outage')} with no length. "
            f"If each end date is the last day down, give {reading.how_to_switch_on('inclusive_end')}.",
        )
