"""Splits text into cells, at whichever separator it uses."""

import csv
import io
import re
import sys

import numpy as np

from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.limits import LIMITS, check_limit
from simhub.study.readers.wording import count_known

# In the order of belief: a comma may be a decimal mark and a space part of a name, but a tab is neither.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_RARE = "~^:"  # taken only where they split a line into known headings
ONE_COLUMN = "\x1f"
LARGE = 2_000_000  # characters; below this, importing Arrow, which imports pandas, takes longer than it saves
_TOP_ROWS = 30


def text_grid(
    text: str, name: str, separator: str | None = None, data: bytes = b"", stated: str | None = None
) -> Grid:
    """`data` is the file itself. Where it is the text letter for letter, that saves encoding a copy.

    `separator` is this file's, and `stated` the user's for whichever files have it.
    """
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    plain = len(data) == len(text) and text.isascii() and b"\r" not in data
    if len(text) > LIMITS["rows"]:
        check_limit(_count_lines(data) if plain else text.count("\n"), "rows", name)
    separator = separator or find_separator(text, stated)
    large = len(text) > (LARGE // 20 if "pandas" in sys.modules else LARGE)
    grid = _large_grid(text, data if plain else text.encode(), name, separator) if large else None
    grid = grid or Grid.of_rows(name, _rows(text, name, separator), separator)
    if separator != ONE_COLUMN:
        grid.notes.append(f"separated by {SEPARATORS.get(separator, repr(separator))}")
    return grid


def check_separator(mark: str) -> str:
    """Raises ValueError."""
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(mark, mark)
    if not isinstance(mark, str) or len(mark) != 1 or mark.isalnum() or mark in '"\r\n\x00\x1e':
        raise ValueError(f'must be one mark, such as "~", or "tab" or "space", but is {mark!r}')
    return mark


def _count_lines(data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    letters, step = np.frombuffer(data, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(letters[at : at + step] == 10)) for at in range(0, len(data), step))


def find_separator(text: str, stated: str | None = None) -> str:
    """The separator that splits a line into known headings, or else the first that most lines have."""
    lines = [line.strip(" ") for line in text[:1_000_000].split("\n", 100)[:100] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines if not line.startswith("#")]

    def merit(separator: str) -> tuple[bool, bool]:
        most = 2 * sum(separator in line for line in bare) > len(bare)
        split = (line.split(separator, 50) for line in lines[:_TOP_ROWS])
        headed = separator != " " and any(count_known(cells[:50]) >= 2 for cells in split)
        return most and headed, most or (headed and separator in "".join(bare[-3:]))

    best = max(SEPARATORS, key=merit)
    # A comma's file may have the stated mark in its cells, but then its headings do not.
    if stated and merit(stated)[1] and (stated in "".join(bare[:1]) or merit(stated) >= merit(best)):
        return stated
    if not merit(best)[0] and (rare := [mark for mark in _RARE if merit(mark)[0]]):
        return rare[0]
    return best if any(merit(best)) else ONE_COLUMN


def _rows(text: str, name: str, separator: str) -> list[list[str]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # A stray quote would otherwise swallow the rows after it unseen.
    reader = csv.reader(
        io.StringIO(text.removesuffix("\n") + "\n\x1e"), delimiter=separator, skipinitialspace=True
    )
    rows: list[list[str]] = []
    limit = csv.field_size_limit(2**31 - 1)  # a cell may hold the outline of an area
    try:
        for cells in reader:
            if cells == ["\x1e"]:
                return rows
            if cells and cells[-1].endswith("\x1e"):
                break
            rows.append(cells)
    except csv.Error:
        pass
    finally:
        csv.field_size_limit(limit)
    raise InputError(
        "a quotation mark is never closed", f"{name}, row {len(rows) + 1}", "Close it or remove it."
    )


def _large_grid(text: str, data: bytes, name: str, separator: str) -> Grid | None:
    """The top rows as any small file's, and the rest by Arrow. None if the rest is not regular."""
    from simhub.study.readers.arrow_columns import text_columns

    end = 0
    for _ in range(_TOP_ROWS):
        end = text.find("\n", end) + 1 or len(text)
    start, quoted = text[:end], text.find('"', end) >= 0
    if separator == " " or not separator.isascii() or end == len(text):
        return None
    if start.count('"') % 2 or (quoted and (text.count('"') % 2 or f'{separator} "' in text)):
        return None
    top = _rows(start, name, separator)[:_TOP_ROWS]
    if max(map(len, top)) > len(top[-1]):
        return None
    try:
        columns = text_columns(top, memoryview(data)[len(start.encode()) :], separator, quoted)
    except ValueError:
        return None
    widths = np.full(len(top) + len(columns[0].body), len(columns), dtype=np.int32)
    widths[: len(top)] = [len(cells) for cells in top]
    return Grid(name, columns, len(widths), widths, separator)
