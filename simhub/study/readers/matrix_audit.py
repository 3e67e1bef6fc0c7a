"""Counts a matrix's sites again from its raw cells, and shares no code with the search for its layout.

A wrong guess at a layout tends to lose or invent a site while every number still parses, so nothing else shows it.
"""

import re
from collections import Counter

from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid, quoted
from simhub.study.readers.pairs import Pairs

_CORNER = (14, 4)  # the rows and the columns within which labels may begin
_FIX = "Give it one row and one column of labels, with 'from' in the corner and 0 on the diagonal."


def audit(grid: Grid, pairs: Pairs) -> str | None:
    """Refuses a reading that its file contradicts. Returns a doubt about one that the file may not mean."""
    height, width = pairs.values.shape
    labelled = (len(pairs.origins), len(pairs.destinations))
    if labelled not in ((0, 0), (height, width)) or (not any(labelled) and height != width):
        raise _contradicted(grid, f"its labels are {labelled[0]:,} by {labelled[1]:,}", pairs)
    if (mirrored := _mirrored(grid)) > (len(pairs.sites) or height) + pairs.totals:
        raise _contradicted(grid, f"{mirrored:,} labels stand both along it and down it", pairs)
    # Besides a row for each site, two rows of labels, the totals and a count of the sites may hold numbers.
    spare = pairs.totals + 1 + any(labelled)
    if (rows := _rows_of_numbers(grid)) > max(height, width) + spare:
        raise _contradicted(grid, f"it has {rows:,} rows of numbers", pairs)
    if not any(labelled) and _is_bare_square(grid) and grid.height - pairs.totals not in pairs.sizes:
        raise _contradicted(grid, f"the file is {grid.height:,} by {grid.height:,}", pairs)
    origins, destinations = set(pairs.origins), set(pairs.destinations)
    if height == width and height > len(origins & destinations) >= max(height / 2, 2):
        return (
            f"the matrix is {height:,} by {height:,} but has {len(origins | destinations):,} sites, as "
            f"{quoted(sorted(origins - destinations), 3)} only sends and {quoted(sorted(destinations - origins), 3)} "
            "only receives. If they are one site, spell them alike."
        )
    return None


def _contradicted(grid: Grid, evidence: str, pairs: Pairs) -> InputError:
    height, width = pairs.values.shape
    return InputError(f"the matrix reads as {height:,} by {width:,}, but {evidence}", grid.name, _FIX)


def _is_bare_square(grid: Grid) -> bool:
    """Whether the file spells out as many rows as columns, and has no word in its first row or its last."""
    spelt_out = grid.is_frame or (grid.widths is not None and (grid.widths == grid.height).all())
    ends = "".join(grid.row(0) + grid.row(grid.height - 1))
    return bool(spelt_out) and grid.height == len(grid.columns) and not any(map(str.isalpha, ends))


def _mirrored(grid: Grid) -> int:
    """The most cells that stand both to the right of some corner and below it. Each needs a site."""
    rows, most = grid.below(-1), 0
    for column in range(min(_CORNER[1], len(grid.columns))):
        last = dict(zip(grid.texts(column, rows), rows.tolist(), strict=True))
        for row, cells in list(grid.head.items())[: _CORNER[0]]:
            both = {cell for cell in cells[column + 1 :] if last.get(cell, -1) > row}
            most = max(most, sum(any(map(str.isalnum, cell)) for cell in both))
    return most


def _rows_of_numbers(grid: Grid) -> int:
    """Judged by a few columns across the table. Titles and notes have one number at most."""
    rows, counts = grid.below(-1), Counter[int]()
    for column in range(len(grid.columns))[:: max(len(grid.columns) // 6, 1)]:
        labels, codes = grid.labels(column, rows)
        numeric = [bool(re.fullmatch(r"[\d.,' ]*\d", text)) for text in labels]
        counts.update(row for row, code in enumerate(codes.tolist()) if numeric[code])
    return sum(count > 2 for count in counts.values())
