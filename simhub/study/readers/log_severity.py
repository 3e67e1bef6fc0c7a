"""Reads the share that each row of an outage log closed."""

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.study.readers.headers import Header
from simhub.study.readers.hub_columns import from_percent
from simhub.study.readers.numbers import read_numbers


def read_severities(header: Header, rows: Ints) -> Floats:
    """Shares, from shares or percentages. Grades such as 1 to 5 are neither."""
    grid, column = header.grid, header.roles["severity"]
    values, stated = read_numbers(grid, [column], rows, header.reading, "share")[:, 0], header.measure(column)
    given = values[~np.isnan(values)]
    if not stated.percent and 1 < given.max(initial=0) <= 10 and not (given % 1).any():
        cause = f"{stated.heading!r} has whole numbers up to {given.max():g}, which look like grades"
        raise InputError(
            cause, header.place, "Give the share that was closed. If they are percent, head it so."
        )
    if stated.percent or given.max(initial=0) > 1:
        if (
            not stated.percent
            and ((given > 0) & (given < 1)).any()
            and "%" not in "".join(grid.texts(column, rows))
        ):
            cause = f"{stated.heading!r} has both {given[given > 0].min():g} and {given.max():g}"
            raise InputError(
                cause, header.place, "Give shares or percentages throughout. If percent, head it so."
            )
        values = from_percent(header, column, rows, values, near_one=True)
    if (beyond := (values < 0) | (values > 1)).any():
        cause = f"the severity must be between 0 and 100%, but is {100 * values[beyond][0]:g}%"
        raise InputError(cause, grid.place(rows[beyond.argmax()], column))
    return values
