"""Finds the rows of a long table that another column, such as the mode, marks as the total of their pair."""

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.text import count_of
from simhub.study.readers.grid import label
from simhub.study.readers.headers import Header
from simhub.study.readers.margins import is_total, says_total
from simhub.study.readers.numbers import is_text

_ALL_READ = 200_000  # rows; in a longer table a column is read only if a sample of it has a total
_STRETCHES, _STRETCH = 40, 25


def marking_columns(header: Header, rows: Ints) -> list[int]:
    """The columns without a role in which some row says "total"."""
    found, grid = [], header.grid
    starts = rows[np.linspace(0, max(len(rows) - _STRETCH, 0), _STRETCHES).astype(np.int64)].tolist()
    for at in header.free():
        if len(rows) > _ALL_READ:
            cells = {cell for row in starts for cell in grid.columns[at].cells(row, row + _STRETCH)}
            texts = [*map(label, cells), *header.sample(at)]
        else:
            texts = grid.labels(at, rows)[0] if _may_hold_words(header, at, int(rows[-1])) else []
        if any(says_total(text) for text in texts if text[:1].isalpha() or not text[-1:].isdecimal()):
            found.append(at)
    return found


def _may_hold_words(header: Header, column: int, last: int) -> bool:
    """A column of many different numbers, such as those of orders, is not worth a search."""
    texts = [*header.sample(column), header.grid.text(last, column)]
    return len(set(texts)) < 50 or any(text[:1].isalpha() and is_text(text) for text in texts)


def subtotals(header: Header, columns: list[int], rows: Ints, pair: Ints, values: Floats) -> Flags:
    """The rows to leave out. A pair keeps its most detailed rows, if each kind of its totals adds up to them."""
    grid, values = header.grid, np.nan_to_num(values)
    pair = np.unique(pair, return_inverse=True)[1]
    marks, plain = np.zeros((len(columns), len(rows)), dtype=bool), np.zeros(len(rows), dtype=bool)
    for mark, at in zip(marks, columns, strict=True):
        labels, codes = grid.labels(at, rows)
        mark[:] = np.array([says_total(text) for text in labels])[codes]
        plain |= np.array([is_total(text) for text in labels])[codes]
    depth, least = marks.sum(axis=0), np.full(pair.max() + 1, len(columns))
    np.minimum.at(least, pair, depth)
    parts = depth == least[pair]
    sums, counts = np.bincount(pair, values * parts), np.bincount(pair, parts)
    kinds = 2 ** np.arange(len(columns)) @ marks
    skipped = np.zeros(len(rows), dtype=bool)
    for kind in np.unique(kinds[~parts]):
        own = ~parts & (kinds == kind)
        totals = np.bincount(pair, values * own)
        rounding = np.where(totals == totals.round(), np.minimum(0.5 * counts, 0.05 * totals), 0)
        wrong = own & (abs(totals - sums) > 2e-3 * totals + rounding)[pair]
        # A carrier may be called Total Logistics, and by chance carry as much as one other.
        if not wrong.any() and (plain[own].all() or (counts[pair[own]] > 1).any()):
            skipped |= own
        elif (wrong & plain).any():
            at = int((wrong & plain).argmax())
            column = columns[int(marks[:, at].argmax())]
            heading, word = header.cells[column] or "HEADING", grid.text(rows[at], column)
            header.reading.warn(
                grid.place(rows[at]),
                f"the row says {word!r}, but its pair's other rows add up to {sums[pair[at]]:,.10g}, not "
                f"{totals[pair[at]]:,.10g}. So such rows are added to the others ({count_of(int(own.sum()), 'row')}). "
                f"To read them alone, give {header.reading.how_to_filter(heading, word)}.",
            )
    return skipped
