"""Which side of a matrix has the origins, from `origins` or from the words around its corner."""

import re

import numpy as np

from simhub.study.readers.grid import Grid
from simhub.study.readers.matrix_labels import Layout
from simhub.study.readers.pairs import Pairs
from simhub.study.readers.source import Reading
from simhub.study.readers.wording import likeness, words_of

_DOWN, _ACROSS = r"[↓▼]|\brows?\b", r"[→►]|\bcol(umn)?s?\b"


def orient(pairs: Pairs, reading: Reading, grid: Grid | None = None, layout: Layout | None = None) -> None:
    """Turns the matrix so that its rows are the origins. One that was given as an array has no `grid`."""
    stated, how = reading.options.origins, reading.how
    reading.notes.used.add("origins")
    down, across, words = _sides(grid, layout) if grid and layout else ("", "", "")
    says = down == "destination" and (across == "origin" or bool(grid and grid.is_frame))
    settle = f"Give {how('origins', 'columns')} if the columns are the origins, or {how('origins', 'rows')} if not."
    doubt = ""
    if stated == "columns" and (down, across) == ("origin", "destination"):
        doubt = f"{words} says that the rows are the origins, but {how('origins', stated)} overrules it."
    elif not stated and says and "/" in words and not re.search(f"{_DOWN}|{_ACROSS}", words):
        doubt = f"the columns are taken as the origins, as {words} suggests. {settle}"
    elif not stated and not says and (down == "destination" or across == "origin"):
        doubt = f"the rows are taken as the origins, though the matrix is marked {words}. {settle}"
    if doubt and not _is_symmetric(pairs):
        reading.warn(pairs.name, doubt)
    if stated == "columns" or (says and not stated):
        pairs.values, pairs.origins, pairs.destinations = pairs.values.T, pairs.destinations, pairs.origins
        pairs.others = [values.T for values in pairs.others]
        if grid:
            grid.notes.append("the columns are the origins" + f", as {words} says" * (not stated))


def _is_symmetric(pairs: Pairs) -> bool:
    values = pairs.among(pairs.sites)
    return np.array_equal(values, values.T, equal_nan=True)


def _sides(grid: Grid, layout: Layout) -> tuple[str, str, str]:
    """What the rows and the columns are said to be, and the words that say so."""
    if layout.header is None:
        return "", "", ""
    sites, left, header = {*layout.origins, *layout.destinations}, layout.columns[0], layout.header

    def worded(cells: list[str]) -> list[str]:
        return [cell for cell in cells if len(cell) > 1 and cell not in sites and _end(cell)][:1]

    corner = [cell for cell in grid.head[header][:left] if cell]
    under = [
        cell for row, cells in grid.head.items() if header < row <= layout.rows[0] for cell in cells[:left]
    ]
    for cell in (*corner, *under, *grid.head.get(header - 1, [])[:left]):
        parts = re.split(r"[\\/|\n]+", cell)
        if len(parts) == 2 and {*map(_end, parts)} == {"origin", "destination"}:
            swapped = re.search(_ACROSS, parts[0], re.IGNORECASE) or re.search(_DOWN, parts[1], re.IGNORECASE)
            down, across = map(_end, parts[::-1] if swapped else parts)
            return down, across, f"'{' '.join(cell.split())}'"
    above = worded([cell for row, cells in grid.head.items() if row < header for cell in cells[left:]])
    # Pandas names the columns in the corner, and the rows under it. A merged cell may name them from the side.
    beside = worded(under)
    rows, columns = (beside, above or worded(corner)) if beside else (worded(corner), above)
    return "".join(map(_end, rows)), "".join(map(_end, columns)), " by ".join(map(repr, rows + columns))


def _end(text: str) -> str:
    bare = " ".join(word for word in words_of(text) if not re.fullmatch(f"{_DOWN}|{_ACROSS}", word))
    bare = re.sub(r"(?<=origin)s$|(?<=destination)s$", "", bare)
    return next((role for role in ("origin", "destination") if likeness(bare, role) >= 2), "")
