"""Reads the log that [history] names, cuts it to its window and the network, and sorts out its events."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.core.world.calendar import YEAR, date_text, day_number, new_year_after
from simhub.core.world.world import History
from simhub.disrupt.log_model import FULL_YEAR, find_events
from simhub.study.keys import Places
from simhub.study.log_input import LogOptions, WindowedLog, open_log
from simhub.study.readers.grid import quoted
from simhub.study.readers.per_site import outside_network
from simhub.study.readers.source import Reading, ReadOptions, Spelling
from simhub.study.schema.study import StudySettings

FEW_OUTAGES = 5
LONGEST_EVENT = 60  # days between the first and the last start. A name that spans more is a kind of cause
# A stretch at either end of the window is suspect if it is empty for this many of the usual gaps between starts.
_QUIET_GAPS = 12


class Row(NamedTuple):
    """One outage within the window, at a site of the network."""

    start: float
    end: float
    site: str
    event: str


def read_history(
    settings: StudySettings, sites: Sequence[str], shared: Reading, places: Places
) -> History | None:
    if (table := settings.history) is None:
        return None
    given = ReadOptions(table.columns, table.encoding, table.decimal, Spelling.under("history"))
    reading = Reading(shared.inputs, given, shared.notes)
    reading.learn(sites)
    options = LogOptions(table.since, table.to, table.dates, table.unit, "history.from and history.to")
    read = open_log(table.file, reading, options, lambda *key: places("history", *key), sites)
    rows = _rows_within(read, sites, reading)
    if len(rows) < FEW_OUTAGES and None in (table.since, table.to):
        cause = f"{count_of(len(rows), 'outage')} cannot show what time the log covers"
        raise InputError(cause, places("history"), "Give from and to.")
    if not table.replay:
        rows = _with_events(rows, read, reading)
        _warn_of_little(rows, read, reading)
    events = {row.event for row in rows} - {""}
    noted = f"{count_of(len(rows), 'outage')} at {count_of(len({row.site for row in rows}), 'site')}"
    grouped = f", {sum(bool(row.event) for row in rows):,} of them in {count_of(len(events), 'event')}"
    read.notes.append(f"{noted} from {read.window}{grouped if events else ''}")
    day = settings.units.units().length_of("day")
    return History(
        (read.last - read.first) * day,
        YEAR * day,
        (_time_zero(settings, read, places) - read.first) * day,
        tuple(row.site for row in rows),
        tuple((row.start - read.first) * day for row in rows),
        tuple((row.end - read.first) * day for row in rows),
        tuple(row.event for row in rows),
        table.strikes == "hub",
        table.replay,
        date_text(read.first) if read.log.order else None,
    )


def _time_zero(settings: StudySettings, read: WindowedLog, places: Places) -> float:
    start, replay = settings.simulation.start, settings.history and settings.history.replay
    if start is None:
        return read.first if replay or not read.log.order else new_year_after(read.first)
    if not read.log.order:
        cause = "the log's times are plain numbers, so no date can be placed in it"
        raise InputError(cause, places("simulation", "start"), "Leave it out, or give the log dates.")
    if replay and abs(day_number(start) - read.first) > 1e-6:
        cause = f"a replay starts when its log does, on {read.log.show(read.first)}"
        raise InputError(cause, places("simulation", "start"), "Leave it out, or change history.from.")
    return read.first if replay else day_number(start)


def _rows_within(read: WindowedLog, sites: Sequence[str], reading: Reading) -> list[Row]:
    log, known = read.log, set(sites)
    starts, ends = log.starts.clip(read.first).tolist(), log.ends.clip(max=read.last).tolist()
    rows = list(map(Row, starts, ends, log.sites, log.events or [""] * len(starts)))
    if known.isdisjoint(log.sites):
        cause = f"the log names no site of the network: {outside_network(log.sites, sites)}"
        raise InputError(cause, read.name, f"The network's sites are {quoted(list(sites))}.")
    rows = [row for row in rows if row.start < row.end]
    if outside := [row.site for row in rows if row.site not in known]:
        reading.warn(
            read.name, f"left out {count_of(len(outside), 'row')}, as {outside_network(outside, sites)}."
        )
    if not (rows := _merged(row for row in rows if row.site in known)):
        raise InputError(
            f"no site of the network was down for any time from {read.window}, so the log cannot say how long an "
            "outage lasts",
            read.name,
            f"Its outages start from {log.show(log.starts.min())} to {log.show(log.starts.max())}. Check from and "
            "to, or state the rates under [site].",
        )
    return rows


def _merged(rows: Iterable[Row]) -> list[Row]:
    """In order of their starts. Rows of one site and event that overlap or meet are one outage."""
    merged: list[Row] = []
    latest: dict[tuple[str, str], int] = {}
    for row in sorted(rows):
        at = latest.get((row.site, row.event))
        if at is not None and row.start <= merged[at].end + 1e-9:
            merged[at] = merged[at]._replace(end=max(merged[at].end, row.end))
        else:
            latest[row.site, row.event] = len(merged)
            merged.append(row)
    return merged


def _with_events(rows: list[Row], read: WindowedLog, reading: Reading) -> list[Row]:
    """Only outages of several sites keep an event's name. Where names do not tell, the starts do."""
    named = defaultdict(list)
    for row in rows:
        named[row.event].append(row)
    lone, kinds, events = named.pop("", []), list[str](), list[Row]()
    for name, own in named.items():
        if own[-1].start - own[0].start > LONGEST_EVENT:
            kinds.append(name)
        else:
            (events if len({row.site for row in own}) > 1 else lone).extend(own)
    if kinds:
        reading.warn(
            read.name,
            f"the outages of {quoted(kinds)} begin more than {LONGEST_EVENT} days apart, so they are not one event. "
            "They are grouped by when they begin.",
        )
    untold = [row for name in kinds for row in named[name]]
    if not events:
        lone, untold = [], lone + untold
    return _merged([*events, *(row._replace(event="") for row in lone), *_grouped(untold, read, set(named))])


def _grouped(rows: list[Row], read: WindowedLog, taken: set[str]) -> list[Row]:
    rows = _merged(row._replace(event="") for row in rows)
    sites, starts = [row.site for row in rows], np.array([row.start for row in rows])
    for group in find_events(sites, starts, read.last - read.first):
        name = f"as on {read.log.show(starts[group[0]])}"
        while name in taken:
            name += "'"
        taken.add(name)
        for at in group:
            rows[at] = rows[at]._replace(event=name)
    return rows


def _warn_of_little(rows: list[Row], read: WindowedLog, reading: Reading) -> None:
    if len(rows) < FEW_OUTAGES:
        reading.warn(
            read.name,
            f"with only {count_of(len(rows), 'outage')}, the results rest largely on assumptions, and the true "
            "losses may lie above their intervals.",
        )
    if read.last - read.first < FULL_YEAR * YEAR:
        reading.warn(read.name, "the log covers less than a year, so every season is taken to be like it.")
    starts = np.unique([row.start for row in _first_of_each(rows)])
    suspect = max(YEAR, _QUIET_GAPS * (starts[-1] - starts[0]) / max(len(starts) - 1, 1))
    for key, begin, end in (("from", read.first, starts[0]), ("to", max(row.end for row in rows), read.last)):
        if len(starts) >= FEW_OUTAGES and end - begin > suspect:
            reading.warn(
                read.name,
                f"it has no outage from {read.log.show(begin)} to {read.log.show(end)}. If it was not kept then, "
                f"change history.{key}, or the rates will be too low.",
            )


def _first_of_each(rows: list[Row]) -> Iterable[Row]:
    """The lone outages, and the first of each event."""
    return {row.event or row: row for row in reversed(rows)}.values()
