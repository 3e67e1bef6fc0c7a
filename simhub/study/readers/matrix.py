"""Reads matrices, with or without labels."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.limits import check_limit
from simhub.study.readers.margins import drop_margins
from simhub.study.readers.matrix_labels import SHAPES, Layout, counts_up, find_labels, top_left, trimmed
from simhub.study.readers.numbers import is_number, is_text, read_values
from simhub.study.readers.pairs import Pairs, What
from simhub.study.readers.source import Reading


def read_matrix(grid: Grid, what: What, reading: Reading, known: Collection[str]) -> Pairs:
    layout = find_labels(grid, what, known) or _bare(grid, what, reading, known)
    _check_rows(grid, layout, what)
    _refuse_periods(grid, layout, what, known)
    values = read_values(grid, layout.columns, layout.rows, what, reading)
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
        reading.warn(
            grid.name,
            f"{margin} adds up the others, so it is left out as a total. If it is a site, list it in `sites`.",
        )
    height, width = pairs.values.shape
    if grid.separator and height < width and list(layout.origins) == list(layout.destinations[:height]):
        _report_missing_rows(pairs, grid.place(layout.rows[-1]), reading)
    grid.notes.append(f"a matrix of {height:,} by {width:,}, {'with' if pairs.origins else 'without'} labels")
    return pairs


def _refuse_periods(grid: Grid, layout: Layout, what: What, known: Collection[str]) -> None:
    """Statistical offices give a column per year or quarter, and pack both ends of a route into one label."""
    across = layout.destinations
    period = r"(19|20)\d\d([-_ ]?[QMSW]\d\d?|-\d\d)" + "?" * bool(known)  # a bare year may be a site's number
    dated = across and all(re.fullmatch(period, text) for text in across)
    if dated and {*known, *layout.origins}.isdisjoint(across):
        cause = f"no columns hold the origin and the destination, and {quoted(across, 2)} are periods"
        fix = f"Give each row's origin and destination a column of its own, beside one for the {what}."
        raise InputError(cause, grid.place(layout.header or 0), fix)


def _report_missing_rows(pairs: Pairs, place: str, reading: Reading) -> None:
    """A pivot table has no row for a site that sends nothing, and so looks like a file that is cut short."""
    cause = f"the matrix ends without a row for {pairs.destinations[len(pairs.origins)]!r}"
    if not np.isnan(pairs.values).any():
        raise InputError(cause, place, "Is the file cut short? If not, add the row, even if it is empty.")
    reading.warn(place, f"{cause}. Is the file cut short?")


def _bare(grid: Grid, what: What, reading: Reading, known: Collection[str]) -> Layout:
    """A square of numbers, with labels on one side at most."""
    top, left = top_left(grid)
    filled = np.zeros((grid.height, len(grid.columns)), dtype=bool)
    for at, column in enumerate(grid.columns):
        filled[:, at] = column.filled()
    if not any(is_number(cell) for cells in grid.head.values() for cell in cells):
        raise InputError("found no numbers", grid.name, SHAPES.format(what=what))
    rows = [row for row in range(top[0], grid.height) if filled[row].any()]
    while filled[rows[-1]].sum() == 1 and is_text(grid.text(rows[-1], int(filled[rows[-1]].argmax()))):
        grid.note_skipped([rows.pop()], "of notes")
    columns = list(range(left, int(np.flatnonzero(filled[rows].any(axis=0))[-1]) + 1))
    if (
        len(rows) == len(columns) + 1
        and trimmed(grid.head[top[0]][left:]) == [str(len(columns))]
        and len(top) > 1
    ):
        top, rows = top[1:], rows[1:]  # the number of sites, as benchmark files begin
    across, down = grid.head[top[0]][left : columns[-1] + 1], grid.texts(left, np.array(rows))
    if len(rows) == len(columns) + 1 and _could_label(across, known):
        return Layout(np.array(rows[1:]), columns, across, across, header=top[0])
    if len(columns) == len(rows) + 1 and _could_label(down, known):
        return Layout(np.array(rows), columns[1:], down, down)
    if len(rows) > 3 and across == down == [str(number) for number in range(len(rows))]:
        reading.warn(
            grid.place(top[0]),
            "the first row and column are read as values. If they are site ids, write 'from' in the corner.",
        )
    if len(rows) == len(columns) == 3 and all(
        cell in known for row in rows for cell in grid.row(row)[left : left + 2]
    ):
        reading.warn(
            grid.name,
            f"this is read as a matrix. If it is a long table, head it origin, destination and {what}.",
        )
    layout = Layout(np.array(rows), columns)
    if (
        grid.widths is not None
        and len(columns) == grid.height - top[0] > len(rows)
        and grid.widths[top[0] :].all()
    ):
        layout.rows = np.arange(top[0], grid.height)  # a row of separators alone is a site that sends nothing
    if len(layout.rows) != len(columns):
        _check_rows(grid, layout, what)
        cause = f"the matrix has {len(rows):,} rows and {len(columns):,} columns, and no labels"
        raise InputError(cause, grid.place(rows[-1]), f"{SHAPES.format(what=what)} Is the file cut short?")
    return layout


def _could_label(texts: list[str], known: Collection[str]) -> bool:
    return all(map(is_text, texts)) or (
        len(set(texts)) == len(texts) and (counts_up(texts) or set(texts) <= set(known))
    )


def _check_rows(grid: Grid, layout: Layout, what: What) -> None:
    if not len(layout.rows) or not layout.columns:
        raise InputError("there are no rows under the headings", grid.name, SHAPES.format(what=what))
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
