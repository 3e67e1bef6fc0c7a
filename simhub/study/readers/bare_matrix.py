"""Finds the square in a matrix that has labels on one side at most, and perhaps only a triangle of numbers."""

from collections.abc import Collection

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.matrix_labels import SHAPES, Layout, Square, counts_up, top_left, trimmed
from simhub.study.readers.numbers import is_number, is_stand_in, is_text
from simhub.study.readers.pairs import What
from simhub.study.readers.source import Reading

_LABEL_COLUMNS = 4  # an id, a name and an address, say


def bare_layout(grid: Grid, what: What, reading: Reading, known: Collection[str]) -> Layout:
    """A layout without `squares` is not square."""
    if not any(is_number(cell) for cells in grid.head.values() for cell in cells):
        how = f" If its cells are separated by a rare mark, name it, as in {reading.how('separator', '~')}."
        lone = grid.separator is not None and len(grid.columns) < 3
        raise InputError("found no numbers", grid.name, SHAPES.format(what=what) + how * lone)
    top, left = top_left(grid)
    filled = np.column_stack([column.filled() for column in grid.columns])
    rows, notes = [row for row in grid.below(top[0] - 1).tolist() if filled[row].any()], list[int]()
    while _is_lone_text(grid, filled, rows[-1]):
        notes.insert(0, rows.pop())
    columns = list(range(left, int(np.flatnonzero(filled[rows].any(axis=0))[-1]) + 1))
    if len(rows) == len(columns) + 1 and trimmed(grid.head[top[0]][left:]) == [str(len(columns))] and top[1:]:
        rows = rows[1:]  # the number of sites, as benchmark files begin
    lines = _lines(grid, rows, notes)
    layout = (
        _labelled_across(grid, rows, lines, columns, known)
        or _labelled_down(grid, filled, rows, notes, columns, reading, known)
        or _unlabelled(grid, rows, lines, columns)
    )
    grid.note_skipped([row for row in notes if row not in layout.rows], "of notes")
    if not layout.origins:
        _warn_of_labels(grid, rows, columns, what, reading, known)
    return layout


def _is_lone_text(grid: Grid, filled: Flags, row: int) -> bool:
    text = grid.text(row, int(filled[row].argmax())) if filled[row].sum() == 1 else ""
    return is_text(text) and not is_stand_in(text)


def _lines(grid: Grid, rows: list[int], notes: list[int]) -> Ints:
    """The rows between the titles and the notes, with those that the file spells out as empty."""
    begin = max((row for row in grid.head if row < rows[0]), default=-1)
    lines = grid.below(begin)
    lines = lines[lines < notes[0]] if notes else lines
    if grid.widths is not None:
        return np.union1d(rows, lines[grid.widths[lines] > 1])
    return lines if grid.is_frame else np.array(rows)


def _could_label(texts: list[str], known: Collection[str]) -> bool:
    return all(map(is_text, texts)) or (
        len(set(texts)) == len(texts) and (counts_up(texts) or set(texts) <= set(known))
    )


def _labelled_across(
    grid: Grid, rows: list[int], lines: Ints, columns: list[int], known: Collection[str]
) -> Layout | None:
    across = grid.row(rows[0])[columns[0] : columns[-1] + 1]
    below = np.array(rows[1:])
    if len(below) < len(columns) == len(grid.columns) and _is_sparse(grid, rows):
        below = lines[lines > rows[0]]  # a triangle has an empty row
    if len(below) != len(columns) or not _could_label(across, known):
        return None
    return Layout(below, columns, across, across, header=rows[0], squares=[Square.of(len(below))])


def _is_sparse(grid: Grid, rows: list[int]) -> bool:
    """Whether the rows under the first have blanks, as those of a triangle do."""
    width = sum(map(bool, grid.row(rows[0])))
    return all(sum(map(bool, grid.row(row))) < width for row in rows[1:30])


def _labelled_down(
    grid: Grid,
    filled: Flags,
    rows: list[int],
    notes: list[int],
    columns: list[int],
    reading: Reading,
    known: Collection[str],
) -> Layout | None:
    texts = {at: grid.texts(at, np.array(rows)) for at in columns[: min(_LABEL_COLUMNS, len(columns) - 1)]}
    worded = [at for at in texts if 2 * sum(map(is_text, texts[at])) > len(rows)]
    beside = [at for at in texts if at <= max(worded, default=columns[0])]
    possible = [at for at in beside if all(texts[at]) and (worded or _could_label(texts[at], known))]
    values = columns[len(beside) :]
    if not possible or not (
        worded or len(values) == len(rows) or _numbers_label(grid, filled, rows, columns, known)
    ):
        return None
    ids = max(possible, key=lambda at: (len(set(texts[at]).intersection(known)), len(set(texts[at]))))
    box, above = filled[np.ix_(rows, values)], rows[0] - 1

    def is_site(row: int) -> bool:
        """Of a row that has a label and nothing else."""
        text = grid.text(row, ids)
        return text in known if known else bool(text) and text.count(" ") < 3 and not text.endswith(":")

    if len(values) == len(rows) + 1 and notes and is_site(notes[0]):
        rows = [*rows, notes[0]]
    elif worded and len(values) == len(rows) and above in grid.head and not np.triu(box, 1).any():
        diagonal = {grid.text(row, at) for row, at in zip(rows, values, strict=True)}
        if is_site(above) and any(is_number(text) and text.strip("0.,") for text in diagonal):
            rows = [above, *rows]
            if not known:
                taken = f"{grid.text(above, ids)!r} is taken as the triangle's first site"
                reading.warn(grid.place(above), f"{taken}. If it is a title, leave an empty row under it.")
    # A lower triangle without its diagonal has nothing in its last column.
    short = len(values) == len(rows) - 1 and not np.triu(filled[np.ix_(rows, values)]).any()
    if len(values) != len(rows) and not short:
        return None
    if passed := [str(at + 1) for at in beside if at != ids]:
        grid.notes.append(f"labels from column {ids + 1}; not used: column {', '.join(passed)}")
    labels = grid.texts(ids, np.array(rows))
    return Layout(np.array(rows), values, labels, labels, squares=[Square.of(len(rows))])


def _numbers_label(
    grid: Grid, filled: Flags, rows: list[int], columns: list[int], known: Collection[str]
) -> bool:
    """Whether a lower triangle's first column, which could be the sites' ids, is, so that it lacks its diagonal."""
    if len(columns) != len(rows) or np.triu(filled[np.ix_(rows, columns)], 1).any():
        return False
    if not any(is_number(text) and text.strip("0.,") for text in map(grid.text, rows[1:], columns[1:])):
        return False
    if grid.is_frame or (grid.widths is not None and np.ptp(grid.widths[rows]) == 0):
        return len(grid.columns) > columns[-1] + 1 and len(_lines(grid, rows, [])) != len(grid.columns)
    if known:
        return set(grid.texts(columns[0], np.array(rows))) == {site for site in known if is_number(site)}
    cause = "cannot tell whether the first column has site ids or values"
    raise InputError(cause, grid.place(rows[0]), "Label the columns too, with 'from' in the corner.")


def _unlabelled(grid: Grid, rows: list[int], lines: Ints, columns: list[int]) -> Layout:
    """A row of separators alone is a site that sends nothing, and an empty column one that receives nothing."""
    layout, width = Layout(np.array(rows), columns), len(grid.columns)
    places, later = np.searchsorted(lines, rows), lines[lines >= rows[0]]
    if len(lines) == width > min(len(rows), len(columns)) and (grid.is_frame or grid.widths is not None):
        layout.squares.append(Square(width, places, columns[0]))
    elif len(later) == len(columns) > len(rows):
        layout.squares.append(Square(len(columns), np.searchsorted(later, rows), 0))
    if len(rows) == len(columns):
        # An empty margin of equal depth above and to the left may be only where the table was put.
        shifted = (places != columns[0] + np.arange(len(rows))).any()
        layout.squares.insert(len(layout.squares) if shifted else 0, Square.of(len(rows)))
    return layout


def with_missing_diagonal(grid: Grid, layout: Layout, values: Floats) -> tuple[list[Square], bool]:
    """The likeliest squares first, and whether nothing in the file chooses between them.

    A triangle of n rows is one of n sites with its diagonal, or of n + 1 without.
    """
    size, squares = len(values), layout.squares
    if layout.origins or len(squares) > 1 or squares[0].size != size or not (values.diagonal() > 0).any():
        return squares, False
    given = ~np.isnan(values)
    lower, upper = not np.triu(given, 1).any(), not np.tril(given, -1).any()
    if size < 2 or not (lower or upper):
        return squares, False
    # In a sheet only the empty first row or column shows.
    margin = (int(layout.rows[0]), layout.columns[0])
    lower = lower and not (upper and margin == (0, 1))
    wider = Square(size + 1, np.arange(size) + lower, int(not lower))
    if margin == ((1, 0) if lower else (0, 1)) and min(grid.head) == layout.rows[0]:
        return [wider, *squares], False
    return [*squares, wider], len(set(values.diagonal().tolist())) > 1


def _warn_of_labels(
    grid: Grid, rows: list[int], columns: list[int], what: What, reading: Reading, known: Collection[str]
) -> None:
    left = columns[0]
    across, down = grid.row(rows[0])[left : columns[-1] + 1], grid.texts(left, np.array(rows))
    if len(rows) > 3 and across == down == [str(number) for number in range(len(rows))]:
        reading.warn(
            grid.place(rows[0]),
            "the first row and column are read as values. If they are site ids, write 'from' in the corner.",
        )
    if len(rows) == len(columns) == 3 and all(
        cell in known for row in rows for cell in grid.row(row)[left : left + 2]
    ):
        reading.warn(
            grid.name,
            f"this is read as a matrix. If it is a long table, head it origin, destination and {what}.",
        )
