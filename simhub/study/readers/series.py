"""Reads a series: numbers in their order, or dates and volumes in any order."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError, suggest
from simhub.study.readers.dates import ORDERS, Order, format_moment, parse_moment
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.headers import Header, rows_above
from simhub.study.readers.margins import is_total
from simhub.study.readers.numbers import is_number, read_numbers, refuse_negative
from simhub.study.readers.source import Reading
from simhub.study.readers.wording import squeezed

_SECOND = 1 / 86_400
_MISSING = {"", "na", "nan", "null", "none", "inf"}


class Series(NamedTuple):
    """Values in order of time. With dates, when they begin and how long a step is."""

    values: Floats
    first: float | None = None  # where it is dated: its first date, in days since 1970
    step: float = 1.0  # in days


def read_series(name: str, place: str, reading: Reading, column: str | None, order: Order | None) -> Series:
    """`column` is the heading of the values, and `order` that of the dates, where the user has given them."""
    grid = reading.open_all({"profile": (name, place)})["profile"]
    above, top = rows_above(grid, _is_value)
    if top is None:
        raise InputError(
            "the table has no numbers", grid.name, "Give a factor, or a date and a volume, a row."
        )
    header = Header(grid, max(above, default=-1), reading)
    rows = _body(grid, top)
    header.check_widths(rows)
    body = [grid.head[row] for row in rows[:200].tolist() if row in grid.head]
    dated = [at for at in header.free() if _mostly_dates([cells[at] for cells in body])]
    dated = dated or [at for at in header.free() if squeezed(header.cells[at]) == "date"]
    if len(dated) > 1:
        raise InputError(
            "several columns hold dates", header.place, "Keep the one that says when each step begins."
        )
    if dated:
        header.take("date", dated[0])
    numeric = [at for at in header.free() if any(is_number(cells[at]) for cells in body)]
    if len(rows) == 1 and len(numeric) > 1 and not (dated or column):
        return Series(_values(grid, list(range(numeric[0], numeric[-1] + 1)), rows, reading))
    at = header.take("volume" if dated else "factor", _value_column(header, numeric, rows, column))
    header.note()
    values = _values(grid, [at], rows, reading)
    if not dated:
        _refuse_false_heading(header, at)
        _refuse_gaps(header, at, rows)
        return Series(values)
    days = _days(grid, dated[0], rows, order)
    ranked = np.argsort(days, kind="stable")
    step = _step(grid, days[ranked], rows[ranked])
    grid.notes.append(f"{len(days):,} steps from {format_moment(days.min())} to {format_moment(days.max())}")
    return Series(values[ranked], float(days.min()), step)


def _is_date(text: str) -> bool:
    return any(parse_moment(text, order) for order in ORDERS)


def _is_value(text: str) -> bool:
    return is_number(text) or _is_date(text)


def _mostly_dates(texts: list[str]) -> bool:
    """A number such as 20240131 is a date only among its like."""
    return all(map(_is_date, texts)) or 2 * sum(_is_date(t) and not is_number(t) for t in texts) >= len(texts)


def _body(grid: Grid, top: int) -> Ints:
    rows = grid.below(top - 1)
    rows = rows[np.any([column.filled()[rows] for column in grid.columns], axis=0)]
    if len(rows) > 1 and any(map(is_total, grid.row(rows[-1]))):
        grid.note_skipped([rows[-1]], "of totals")
        return rows[:-1]
    return rows


def _value_column(header: Header, numeric: list[int], rows: Ints, name: str | None) -> int:
    if name is not None:
        named = [
            at for at in header.free() if header.cells[at] and squeezed(header.cells[at]) == squeezed(name)
        ]
        if len(named) != 1:
            cause = f"there is {'more than one' if named else 'no'} column {name!r}"
            raise InputError(
                cause, header.place, suggest(name, filter(None, header.cells), "The columns are")
            )
        return named[0]
    if len(numeric) > 1:
        numeric = [at for at in numeric if _count_in(header.grid, at, rows) is None] or numeric
    if not numeric:
        raise InputError("no column holds numbers", header.place, "Add one with each date's volume.")
    if len(numeric) > 1:
        names = [header.cells[at] or f"column {at + 1}" for at in numeric]
        fix = f'Keep one, or name its heading, as in profile.column = "{header.cells[numeric[-1]] or "volume"}".'
        raise InputError(
            f"cannot tell which column is the profile, among {quoted(names, 12)}", header.place, fix
        )
    return numeric[0]


def _count_in(grid: Grid, column: int, rows: Ints) -> Ints | None:
    """The column's numbers, if they count the rows: they rise from 0 or 1, mostly by 1."""
    texts = grid.texts(column, rows)
    if not all(text.isdecimal() and len(text) < 10 for text in texts):
        return None
    rise = np.diff(count := np.array(list(map(int, texts))))
    return count if count[0] <= 1 and (rise > 0).all() and 2 * (rise == 1).sum() >= len(rise) else None


def _values(grid: Grid, columns: list[int], rows: Ints, reading: Reading) -> Floats:
    values = read_numbers(grid, columns, rows, reading)
    if len(blank := np.argwhere(np.isnan(values))):
        place = grid.place(rows[blank[0, 0]], columns[blank[0, 1]])
        raise InputError(
            "the profile has a gap: this cell is empty", place, "Fill it in; write 0 for no flow."
        )
    refuse_negative(values, grid, columns, rows, "flow")
    if not values.any():
        raise InputError("every number is 0, so there would be no flow", grid.name, "Fill in the profile.")
    return values.ravel()


def _refuse_false_heading(header: Header, column: int) -> None:
    """A first value that is missing or misspelt would pass for a heading, and shift all the others."""
    heading, above = header.cells[column], header.grid.head.get(header.row - 1)
    if header.row >= 0 and ((above and above[column]) or squeezed(heading) in _MISSING or heading[0] == "#"):
        fix = "Write one there. If it is a heading, make it the only line above the numbers."
        raise InputError(f"{heading[:60]!r} is not a number", header.grid.place(header.row, column), fix)


def _refuse_gaps(header: Header, column: int, rows: Ints) -> None:
    """Without dates, a gap is a jump in the rows' own count, or an empty line in a lone column."""
    grid, others = header.grid, header.free()
    counts = [count for at in others if (count := _count_in(grid, at, rows)) is not None]
    lone = not any(grid.columns[at].filled()[rows].any() for at in others)
    rise = np.diff(counts[0] if counts else rows)
    if (counts or lone) and len(rise) and (jumps := rise > rise.min()).any():
        place = grid.place(rows[jumps.argmax() + 1], column)
        raise InputError("the profile has a gap before this row", place, "Fill it in; write 0 for no flow.")


def _days(grid: Grid, column: int, rows: Ints, order: Order | None) -> Floats:
    """Where both orders of day and month fit every date, the one that spaces them evenly is meant."""
    texts, readings = grid.texts(column, rows), {}
    for own in (order,) if order else ORDERS:
        moments = (parse_moment(text, own) for text in texts)
        readings[own] = np.array([moment.days if moment else np.nan for moment in moments])

    def flaws(own: Order) -> tuple[int, int]:
        rise = np.diff(np.sort(readings[own]))
        return int(np.isnan(readings[own]).sum()), int((rise > rise.min(initial=np.inf) + _SECOND).sum())

    best, *others = sorted(readings, key=flaws)
    if (unread := np.isnan(readings[best])).any():
        text, place = texts[unread.argmax()], grid.place(rows[unread.argmax()], column)
        raise InputError(
            f"{text[:60]!r} is not a date" if text else "the row has no date",
            place,
            "Write it like 2024-12-31.",
        )
    if others and not np.array_equal(readings[best], readings[others[0]]):
        if flaws(best) == flaws(others[0]):
            fix = 'Give profile.dates = "day-first" or "month-first".'
            raise InputError(
                "the dates could have the day first, or the month", grid.place(rows[0], column), fix
            )
        grid.notes.append(f"{best} dates")
    return readings[best]


def _step(grid: Grid, days: Floats, rows: Ints) -> float:
    if len(days) < 2:
        raise InputError("one date makes no profile", grid.name, "Give two or more.")
    rise = np.rint(np.diff(days) / _SECOND)
    if (twice := rise == 0).any():
        cause = f"{format_moment(days[twice.argmax()])} is in row {rows[twice.argmax()] + grid.first_row} too"
        raise InputError(cause, grid.place(rows[twice.argmax() + 1]), "Keep one row for each date.")
    if (gap := rise > rise.min()).any():
        last, following = map(format_moment, days[gap.argmax() :][:2])
        cause = f"the profile has a gap between {last} and {following}"
        fix = "The dates must be evenly spaced, by hours, days or weeks. Write 0 where there is no flow."
        raise InputError(cause, grid.place(rows[gap.argmax() + 1]), fix)
    return float(rise[0] / 86_400)
