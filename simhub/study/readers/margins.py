"""Recognises the totals that pivot tables add, because they add up."""

import re
from collections.abc import Collection

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.pairs import Pairs, What

_TOTAL = re.compile(
    r"((grand|sub|row|column|overall) ?)?totals?( (general|général|geral|result|out|in))?|sum|summe|All|"
    r"gesamt(ergebnis|summe)?|totale( complessivo)?|(eind)?totaal|genel toplam|toplam|suma( końcowa)?|"
    r"(общий )?итого?|总计|合计|総計|合計",
    re.IGNORECASE,
)


def is_total(label: str) -> bool:
    # ALL, SUM and the like are airports' codes.
    return bool(_TOTAL.fullmatch(label.rstrip(":"))) and not (len(label) == 3 and label.isupper())


def says_total(label: str) -> bool:
    """As "Total", "Road total" and "All modes" do."""
    return is_total(label) or (" " in label and any(map(is_total, label.split())))


def drop_margins(pairs: Pairs, what: What, grid: Grid, known: Collection[str]) -> list[str]:
    """Remove a matrix's row and column of totals. Returns those labels that do not say "total"."""
    labels = [list(pairs.origins), list(pairs.destinations)]
    if not labels[0]:
        values = pairs.values
        if len(values) > 3 and _adds_up(values, -1, 1e-9) and _adds_up(values.T, -1, 1e-9):
            pairs.values, pairs.others, pairs.totals = values[:-1, :-1], [], True
            return ["the last row and column"]
        return []
    margins = [_margin(pairs, axis, what, known) for axis in (0, 1)]
    for axis, margin in enumerate(margins):
        # A site is on both sides, so it is a total only if it adds up both ways.
        if margin in labels[1 - axis] and margins[1 - axis] != margin:
            margins[axis] = None
    for axis, margin in enumerate(margins):
        if margin is not None:
            pairs.values = np.delete(pairs.values, labels[axis].index(margin), axis)
            labels[axis].remove(margin)
            pairs.totals = True
            grid.notes.append(f"left out the {('row', 'column')[axis]} of totals, {margin!r}")
    pairs.origins, pairs.destinations = labels
    return [repr(margin) for margin in dict.fromkeys(margins) if margin is not None and not is_total(margin)]


def _margin(pairs: Pairs, axis: int, what: What, known: Collection[str]) -> str | None:
    labels = (pairs.origins, pairs.destinations)[axis]
    values = pairs.values.T if axis else pairs.values
    for at, label in enumerate(labels):
        if label in known or not is_total(label):
            continue
        # A pivot of costs has means or minima for margins, and no site is called "Grand Total".
        if what == "cost" or _adds_up(values, at, 2e-3, rounding=0.5 * len(labels)):
            return label
        cause = f"the {('row', 'column')[axis]} {label!r} is not the sum of the others"
        raise InputError(
            cause, pairs.place(label), "Correct it or delete it. If it is a site, list it in `sites`."
        )
    last = labels[-1]
    adds_up = len(labels) > 2 and last not in known and not last.isdecimal() and _adds_up(values, -1, 1e-3)
    return last if adds_up else None


def _adds_up(values: Floats, row: int, share: float, rounding: float = 0.0) -> bool:
    """Whether a row is the sum of the others. `rounding` is allowed where whole numbers are shown."""
    total = np.nan_to_num(values[row])
    others = np.nansum(values, axis=0) - total
    slack = np.minimum(rounding, 0.05 * total) if (total == total.round()).all() else 0
    return bool(total.any() and (abs(total - others) <= share * total + slack).all())
