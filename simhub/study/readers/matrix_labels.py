"""Finds the row and the column that label a matrix."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.numbers import BLANKS, is_number, is_stand_in, is_text
from simhub.study.readers.pairs import What
from simhub.study.readers.wording import count_known, likeness

SHAPES = "Give a square matrix, or a long table with the headings origin, destination and {what}."


@dataclass(frozen=True)
class Square:
    """Where the rows and the first column of a block of numbers lie in a matrix of so many sites."""

    size: int
    rows: Ints
    left: int

    @classmethod
    def of(cls, size: int) -> "Square":
        return cls(size, np.arange(size), 0)

    def around(self, block: Floats) -> Floats:
        if block.shape == (self.size, self.size):
            return block
        values = np.full((self.size, self.size), np.nan)
        values[self.rows, self.left : self.left + block.shape[1]] = block
        return values


@dataclass
class Layout:
    """Where a matrix's numbers lie in its grid, and the labels along each side."""

    rows: Ints
    columns: Sequence[int]
    origins: Sequence[str] = ()
    destinations: Sequence[str] = ()
    names: Sequence[str] = ()  # of the origins
    header: int | None = None
    squares: list[Square] = field(default_factory=list)  # where a side has no labels; the likeliest first


def top_left(grid: Grid) -> tuple[list[int], int]:
    """The first rows that have more than a title in them, and the first column that they use."""
    rows = [
        row
        for row, cells in grid.head.items()
        if sum(map(bool, cells)) > 1
        or any(cell and (not is_text(cell) or is_stand_in(cell)) for cell in cells)
    ]
    left = min((next(at for at, cell in enumerate(grid.head[row]) if cell) for row in rows), default=0)
    return rows, left


def find_labels(grid: Grid, what: What, known: Collection[str]) -> Layout | None:
    """The layout, if a row and a column of labels can be found."""
    rows, left = top_left(grid)
    if grid.height > 20_000:
        raise InputError(
            "found no columns for the origin and the destination", grid.name, SHAPES.format(what=what)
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
        listed = all(trimmed(across) or [""]) and any(down) and {*across, *down} - BLANKS <= set(known)
        if first and (shared or listed) and _numbers_are_labels(grid, row, at, across, down, known):
            return _from_corner(grid, row, at, known)
    # Origins and destinations may be different sites altogether, such as plants and stores.
    for row in rows[:12]:
        across, down = (
            trimmed(grid.head[row][left + 1 :]),
            [text for text in columns.get(left, [])[row + 1 :] if text],
        )
        wide = len(across) >= max(len(trimmed(cells[left + 1 :])) for cells in grid.head.values())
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
    corner, before = grid.head[row][column], [text for text in grid.head[row][:column] if text]
    sides = [[text for text in side if text and not is_text(text)] for side in (across, down)]
    if is_number(corner) or any(map(is_number, before)):
        return False
    if not all(text.isdecimal() for side in sides for text in side):
        return False
    if any(len(text) > 1 and text in known for text in (*before, corner)):
        return False  # this is a site's own row
    diagonal = [
        cells[column + at]
        for at, cells in enumerate(cells for number, cells in grid.head.items() if number >= row)
        if column + at < len(cells)
    ]
    if not (is_stand_in(corner) and set(diagonal) == {corner}):
        if is_text(corner):
            return True
        if any(text not in BLANKS for text in diagonal) or (not corner and all(diagonal[1:])):
            return len(set(sides[0])) == len(sides[0]) or corner == ""
    # From here on the corner could be the first cell of a blank diagonal.
    if any(len(set(side)) < len(side) for side in sides) or not all(trimmed(across)):
        return False
    if (before and not count_known(before[:1])) or corner.casefold().startswith("inf"):
        return False
    labels, size = {*sides[0], *sides[1]}, len(trimmed(across)) + 1
    listed, mirrored = labels <= set(known), set(sides[0]) == set(sides[1])
    # Whether, as values, they would make a matrix of just the known sites. Those may be known by id and by name.
    fits = size == len(trimmed(down)) + 1 and (
        len(known) == size or len(known) == 2 * size > sum(map(str.isdecimal, known))
    )
    counting = counts_up(labels) and (not corner or sides[0] == sides[1] == sorted(labels, key=int))
    if not fits and (counting or listed):
        return True
    if not listed and (known or not mirrored):
        return False
    raise InputError(
        "cannot tell whether the first row and column are site ids or values",
        grid.place(row),
        "Write 'from' in the corner if they are ids, and 0 if they are values.",
    )


def counts_up(labels: Collection[str]) -> bool:
    return any(set(labels) == set(map(str, range(start, start + len(labels)))) for start in (0, 1))


def _from_corner(grid: Grid, row: int, column: int, known: Collection[str]) -> Layout:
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
    layout = Layout(rows, columns, grid.texts(column, rows), [header[at] for at in columns], header=row)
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
    if (first[column] and first[column] in header[column + 1 :]) or (
        header[column + 1] and header[column + 1] in down[1:]
    ):
        return False
    across = trimmed(first[column + 2 :])
    # In a symmetric matrix, the first site's row and column repeat each other as labels do.
    corner = [first[column], header[column + 1]]
    if all(corner) and not any(map(is_text, across)) and not all(count_known([cell]) for cell in corner):
        return False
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
        elif text and not any(cells) and " " not in text and text[0] != "#" and not _names_a_side(text):
            kept.append(row)
        elif text or any(cells):
            notes.append(row)
    grid.note_skipped(notes, "of notes")
    return np.array(kept, dtype=np.int64)


def _names_a_side(text: str) -> bool:
    return likeness(text, "origin") >= 3 or (len(text) > 1 and likeness(text, "destination") >= 3)


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
