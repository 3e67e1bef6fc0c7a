"""Reads matrices, with or without labels."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from simhub.core.arrays import Ints
from simhub.core.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.headers import likeness
from simhub.study.readers.limits import check_limit
from simhub.study.readers.margins import drop_margins
from simhub.study.readers.numbers import BLANKS, is_number, is_text, read_numbers, refuse_negative
from simhub.study.readers.pairs import Pairs, What
from simhub.study.readers.source import Reading

_SHAPES = "Give a square matrix, or a long table with the headings origin, destination and {what}."


@dataclass
class _Layout:
    rows: Ints
    columns: Sequence[int]
    origins: Sequence[str] = ()
    destinations: Sequence[str] = ()
    names: Sequence[str] = ()  # of the origins
    header: int | None = None


def read_matrix(grid: Grid, what: What, reading: Reading, known: Collection[str]) -> Pairs:
    layout = _labelled(grid, what, known) or _bare(grid, what, reading, known)
    _check_rows(grid, layout, what)
    values = read_numbers(grid, layout.columns, layout.rows, reading)
    refuse_negative(values, grid, layout.columns, layout.rows, what)
    places = {
        site: grid.place(layout.header or 0, at)
        for site, at in zip(layout.destinations, layout.columns, strict=False)
    }
    places |= {site: grid.place(row) for site, row in zip(layout.origins, layout.rows, strict=False)}
    names = dict(zip(layout.origins, layout.names, strict=False))
    pairs = Pairs(
        grid.name,
        values,
        layout.origins,
        layout.destinations,
        lambda site: places.get(site, grid.name),
        names,
    )
    grid.note_skipped(
        [row for row in grid.head if row < (layout.rows[0] if layout.header is None else layout.header)],
        "above the matrix",
    )
    for margin in drop_margins(pairs, what, grid, known):
        reading.warn(grid.name, f"{margin} adds up the others, so it is left out as a total.")
    height, width = pairs.values.shape
    if grid.separator and height < width and list(layout.origins) == list(layout.destinations[:height]):
        _report_missing_rows(pairs, grid.place(layout.rows[-1]), reading)
    grid.notes.append(f"a matrix of {height:,} by {width:,}, {'with' if pairs.origins else 'without'} labels")
    return pairs


def _report_missing_rows(pairs: Pairs, place: str, reading: Reading) -> None:
    """A pivot table has no row for a site that sends nothing, and so looks like a file that is cut short."""
    cause = f"the matrix ends without a row for {pairs.destinations[len(pairs.origins)]!r}"
    if not np.isnan(pairs.values).any():
        raise InputError(cause, place, "Is the file cut short? If not, add the row, even if it is empty.")
    reading.warn(place, f"{cause}. Is the file cut short?")


def _top(grid: Grid) -> tuple[list[int], int]:
    """The first rows that have more than a title in them, and the first column that they use."""
    rows = [
        row for row, cells in grid.head.items() if sum(map(bool, cells)) > 1 or any(map(is_number, cells))
    ]
    left = min((next(at for at, cell in enumerate(grid.head[row]) if cell) for row in rows), default=0)
    return rows, left


def _labelled(grid: Grid, what: What, known: Collection[str]) -> _Layout | None:
    """The layout, if a row and a column of labels can be found."""
    rows, left = _top(grid)
    if grid.height > 20_000:
        raise InputError(
            "found no columns for the origin and the destination", grid.name, _SHAPES.format(what=what)
        )
    columns = {at: grid.texts(at, grid.below(-1)) for at in range(left, min(left + 3, len(grid.columns) - 1))}
    corners = [(row, at) for row in list(grid.head)[:12] for at in columns]
    for row, at in corners:
        across, down = grid.head[row][at + 1 :], columns[at][row + 1 :]
        shared = set(across).intersection(down) - BLANKS
        if _is_saved_index(across, down, columns.get(at + 1, [])[row + 1 :]):
            continue
        if sum(map(is_text, shared)) > (len(set(across) - BLANKS) > 2 and any(map(is_number, across))):
            return _from_corner(grid, row, at, known)
        first = row in rows[:1] or not any(map(is_number, (c for r in rows if r < row for c in grid.head[r])))
        if first and shared and _numbers_are_labels(grid, row, at, across, down, known):
            return _from_corner(grid, row, at, known)
    # Origins and destinations may be different sites altogether, such as plants and stores.
    for row in rows[:12]:
        across, down = (
            _trim(grid.head[row][left + 1 :]),
            [text for text in columns.get(left, [])[row + 1 :] if text],
        )
        wide = len(across) >= max(len(_trim(cells[left + 1 :])) for cells in grid.head.values())
        if (
            across
            and wide
            and all(map(is_text, across))
            and (any(map(is_text, down)) or not grid.head[row][left])
        ):
            return _from_corner(grid, row, left, known)
    return None


def _is_saved_index(across: list[str], down: list[str], beside: list[str]) -> bool:
    """Whether a column only numbers the rows, and their labels stand in the next."""
    numbers = [text for text in down if text]
    counting = all(text.isdecimal() for text in numbers) and (np.diff(list(map(int, numbers))) == 1).all()
    shared = set(across[1:]).intersection(beside) - BLANKS
    return bool(counting and shared) and not is_number(across[0]) and not (across[0] and across[0] in beside)


def _numbers_are_labels(
    grid: Grid, row: int, column: int, across: list[str], down: list[str], known: Collection[str]
) -> bool:
    """A first row and column of numbers are labels, or the values of a matrix whose diagonal is blank."""
    corner = grid.head[row][column]
    sides = [[text for text in side if text and not is_text(text)] for side in (across, down)]
    if is_number(corner) or any(map(is_number, grid.head[row][:column])):
        return False
    if not all(text.isdecimal() for side in sides for text in side):
        return False
    if is_text(corner):
        return True
    diagonal = [
        cells[column + at]
        for at, cells in enumerate(cells for number, cells in grid.head.items() if number >= row)
        if column + at < len(cells)
    ]
    if any(text not in BLANKS for text in diagonal):
        return len(set(sides[0])) == len(sides[0]) or corner == ""
    if any(len(set(side)) < len(side) for side in sides) or not all(_trim(across)):
        return False
    labels = {*sides[0], *sides[1]}
    if _counts_up(labels) or labels <= set(known):
        return True
    if known or set(sides[0]) != set(sides[1]):
        return False
    raise InputError(
        "cannot tell whether the first row and column are site ids or values",
        grid.place(row),
        "Write 'from' in the corner if they are ids, and 0 if they are values.",
    )


def _counts_up(labels: Collection[str]) -> bool:
    return any(set(labels) == set(map(str, range(start, start + len(labels)))) for start in (0, 1))


def _from_corner(grid: Grid, row: int, column: int, known: Collection[str]) -> _Layout:
    header, rows = grid.head[row], grid.below(row)
    down = grid.texts(column, rows)
    if grid.widths is not None and header[column] and header[column] in down and not header[-1]:
        header = ["", *header[:-1]]  # R writes no corner
    levels = [(header, column)]
    if _has_second_labels(grid, header, rows, column):
        levels.append((grid.row(rows[0]), column + 1))
        rows = rows[1:]
    left = levels[-1][1] + 1
    # The ids are the labels that the other tables use, or else the shorter ones.
    levels.sort(key=lambda level: (-len(set(level[0]).intersection(known)), len("".join(level[0][left:]))))
    header, column = levels[0]
    beside = grid.texts(left, rows)
    if len(levels) == 1 and header[left] not in down and left + 2 < len(header) and all(map(is_text, beside)):
        levels.append((header, left))  # names beside the ids, in the rows alone
        left += 1
    columns = [at for at in range(left, len(header)) if header[at]]
    while len(columns) > 1 and _holds_remarks(grid, columns[-1], rows, header, {*down, *known}):
        grid.notes.append(f"columns not used: {header[columns.pop()]!r}")
    rows = _labelled_rows(grid, rows, column, columns)
    for at in set(range(left, len(header))).difference(columns):
        for number, text in zip(rows, grid.texts(at, rows), strict=True):
            if is_number(text):
                raise InputError(
                    "this number has no site above it",
                    grid.place(number, at),
                    "Label its column, or remove it. Does the row have a cell too many?",
                )
    layout = _Layout(rows, columns, grid.texts(column, rows), [header[at] for at in columns], header=row)
    layout.names = grid.texts(levels[1][1], rows) if len(levels) > 1 else ()
    return layout


def _holds_remarks(grid: Grid, column: int, rows: Ints, header: list[str], sites: Collection[str]) -> bool:
    texts = [] if header[column] in sites else grid.texts(column, rows)
    return any(map(is_text, texts)) and not any(map(is_number, texts))


def _has_second_labels(grid: Grid, header: list[str], rows: Ints, column: int) -> bool:
    """Whether names and ids stand side by side."""
    if len(rows) < 3 or column + 3 >= len(header):
        return False
    first, down = grid.row(rows[0]), grid.texts(column, rows)
    if (first[column] and first[column] in header[column + 2 :]) or (
        header[column + 1] and header[column + 1] in down[1:]
    ):
        return False
    across = _trim(first[column + 2 :])
    inner = [text for text in grid.texts(column + 1, rows[1:]) if text]
    return (
        not is_number(first[column + 1]) and len(set(across)) == len(across) > 1 and set(across) == set(inner)
    )


def _labelled_rows(grid: Grid, rows: Ints, column: int, columns: Sequence[int]) -> Ints:
    """Leaves out empty rows, and notes under the matrix."""
    labels, header = (
        grid.texts(column, rows),
        {text for cells in list(grid.head.values())[:14] for text in cells[column + 1 :]},
    )
    kept, notes = [], []
    for row, text in zip(rows.tolist(), labels, strict=True):
        if text and text in header:
            kept.append(row)
        elif any(map(is_number, cells := [grid.text(row, at) for at in columns])):
            if not text:
                raise InputError("the row has no site", grid.place(row), "Label it, or delete it.")
            kept.append(row)
        elif text and not any(cells) and " " not in text and text[0] != "#" and likeness(text, "origin") < 3:
            kept.append(row)
        elif text or any(cells):
            notes.append(row)
    grid.note_skipped(notes, "of notes")
    return np.array(kept, dtype=np.int64)


def _bare(grid: Grid, what: What, reading: Reading, known: Collection[str]) -> _Layout:
    """A square of numbers, with labels on one side at most."""
    top, left = _top(grid)
    filled = np.zeros((grid.height, len(grid.columns)), dtype=bool)
    for at, column in enumerate(grid.columns):
        filled[:, at] = column.filled()
    if not any(is_number(cell) for cells in grid.head.values() for cell in cells):
        raise InputError("found no numbers", grid.name, _SHAPES.format(what=what))
    rows = [row for row in range(top[0], grid.height) if filled[row].any()]
    while filled[rows[-1]].sum() == 1 and is_text(grid.text(rows[-1], int(filled[rows[-1]].argmax()))):
        grid.note_skipped([rows.pop()], "of notes")
    columns = list(range(left, int(np.flatnonzero(filled[rows].any(axis=0))[-1]) + 1))
    across, down = grid.head[top[0]][left : columns[-1] + 1], grid.texts(left, np.array(rows))
    if len(rows) == len(columns) + 1 and _could_label(across, known):
        return _Layout(np.array(rows[1:]), columns, across, across, header=top[0])
    if len(columns) == len(rows) + 1 and _could_label(down, known):
        return _Layout(np.array(rows), columns[1:], down, down)
    if len(rows) > 3 and across == down == [str(number) for number in range(len(rows))]:
        reading.warn(
            grid.place(top[0]),
            "the first row and column are read as values. If they are site ids, write 'from' in the corner.",
        )
    layout = _Layout(np.array(rows), columns)
    if (
        grid.widths is not None
        and len(columns) == grid.height - top[0] > len(rows)
        and grid.widths[top[0] :].all()
    ):
        layout.rows = np.arange(top[0], grid.height)  # a row of separators alone is a site that sends nothing
    if len(layout.rows) != len(columns):
        _check_rows(grid, layout, what)
        cause = f"the matrix has {len(rows):,} rows and {len(columns):,} columns, and no labels"
        raise InputError(cause, grid.place(rows[-1]), f"{_SHAPES.format(what=what)} Is the file cut short?")
    return layout


def _could_label(texts: list[str], known: Collection[str]) -> bool:
    return all(map(is_text, texts)) or (
        len(set(texts)) == len(texts) and (_counts_up(texts) or set(texts) <= set(known))
    )


def _check_rows(grid: Grid, layout: _Layout, what: What) -> None:
    if not len(layout.rows) or not layout.columns:
        raise InputError("there are no rows under the headings", grid.name, _SHAPES.format(what=what))
    check_limit(max(len(layout.rows), len(layout.columns)) - 1, "sites", grid.name)
    for side, labels in (("row", layout.origins), ("column", layout.destinations)):
        if len(set(labels)) < len(labels):
            site = Counter(labels).most_common(1)[0][0]
            row = (
                layout.rows[len(labels) - 1 - list(labels)[::-1].index(site)]
                if side == "row"
                else layout.header
            )
            fix = f"Keep one. If this is a long table, head its columns origin, destination and {what}."
            raise InputError(f"site {site!r} has more than one {side}", grid.place(row or 0), fix)
    if grid.widths is None:
        return
    counts = np.minimum(grid.widths[layout.rows], layout.columns[-1] + 1) - layout.columns[0]
    if what == "cost" and (np.diff(counts) == 1).all() and counts[0] <= 1:
        return  # the lower triangle
    usual = (
        layout.columns[-1] + 1 - layout.columns[0] if layout.origins else np.bincount(counts.clip(0)).argmax()
    )
    if (ragged := counts != usual).any():
        cause = f"the matrix is ragged: this row has {counts[ragged.argmax()]} values, not {usual}"
        fix = "Give every row a cell for every site, even if it is empty."
        raise InputError(cause, grid.place(layout.rows[ragged.argmax()]), fix)


def _trim(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
