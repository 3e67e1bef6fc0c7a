"""Looks for the numbers that stand in a table of costs for "none", "the same both ways" or "no road"."""

import re
from collections.abc import Sequence

import numpy as np

from simhub.base.arrays import Flags, Floats
from simhub.base.text import count_of
from simhub.study.readers.source import Reading


def settle_costs(cost: Floats, sites: Sequence[str], name: str, reading: Reading) -> None:
    """Corrects in `cost` what can have only one meaning, and warns of the rest. It has NaN for blanks."""
    own = cost.diagonal().copy()
    np.fill_diagonal(cost, np.nan)
    _settle_zeros(cost, sites, name, reading)
    top = float(np.fmax.reduce(cost, axis=None))
    usual = float(cost.max(where=cost < top, initial=0))
    if usual and _stands_for_none(top, usual):
        reading.warn(
            name,
            f"the cost is {top:,.10g} for {_pairs(cost == top, sites)}, and no other is above {usual:,.10g}. It is "
            "charged as it stands, and sets the default penalty. If it means that there is no road, give the cost "
            "of the way round.",
        )
        top = usual
    if (barred := own > top).all() and own.min() == own.max():
        own[:] = 0
        reading.warn(name, "every site's cost to itself is above those between sites, so it is read as 0.")
    elif barred.any():
        at = int(barred.argmax())
        reading.warn(
            name,
            f"the cost from {sites[at]!r} to itself, {own[at]:,.10g}, is above those between sites "
            f"({count_of(int(barred.sum()), 'site')} in all). A hub's own flow pays it. For none, leave it blank.",
        )
    np.fill_diagonal(cost, own)


def _stands_for_none(top: float, usual: float) -> bool:
    nines = re.fullmatch(r"9{3,}(\.9+)?", f"{top:.15g}") and top > 1.5 * usual
    round_number = re.fullmatch(r"10{4,}", f"{top:.0f}") and top >= 10 * usual
    return bool(nines or round_number or top >= 1000 * usual)


def _settle_zeros(cost: Floats, sites: Sequence[str], name: str, reading: Reading) -> None:
    """A 0 between different sites is often a missing cost. A whole triangle of them certainly is."""
    count = int((zero := cost == 0).sum())
    if count > 1 and 2 * count == len(cost) * (len(cost) - 1) and not (zero & zero.T).any():
        cost[zero] = cost.T[zero]
        reading.warn(name, "half of the matrix is 0, so each cost is taken to hold both ways.")
    elif count:
        reading.warn(name, f"carrying costs nothing for {_pairs(zero, sites)}.")


def _pairs(found: Flags, sites: Sequence[str]) -> str:
    origin, destination = (sites[at] for at in divmod(int(found.argmax()), len(sites)))
    return f"{count_of(int(found.sum()), 'pair')} of different sites, such as {origin!r} to {destination!r}"
