"""Writes tables as an Excel workbook, in which numbers are numbers and text is never a formula."""

import io
import math
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from simhub.base.atomic import write_bytes
from simhub.base.errors import InputError
from simhub.base.text import printable
from simhub.report.labels import value_text
from simhub.store.out_folder import OwnFiles, require_writable

# Excel's limits.
MOST_ROWS, MOST_COLUMNS, MOST_LETTERS, MOST_NAME_LETTERS = 1_048_576, 16_384, 32_767, 31
WHOLE, PERCENT = "#,##0", "0.00%"
_WIDEST, _PROSE_WIDTH = 100, 110  # in letters
# With a fixed date, the same results give the same bytes.
_PROPERTIES = {"author": "simhub", "created": datetime(1980, 1, 1)}


@dataclass(frozen=True)
class Sheet:
    """A table under frozen headings, which are `columns` and then any other keys of its rows."""

    name: str
    rows: Sequence[Mapping[str, Any]]
    columns: Sequence[str] = ()
    formats: Mapping[str, str] = field(default_factory=dict)  # by column; otherwise a number's size decides
    title: str = ""  # above the headings
    notes: Sequence[str] = ()  # paragraphs below the table
    whole: bool = False  # it is to be read back, so one that is too long is refused and not split


def require_workbook_path(path: Path) -> None:
    """All that can be refused before the work. Whether a workbook of ours is this very one shows only after."""
    if path.suffix.lower() != ".xlsx":
        raise InputError("a workbook is written as .xlsx", str(path), "Name a file that ends so.")
    require_writable(path.parent)
    if os.path.lexists(path):
        with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if b"<cp:lastModifiedBy>simhub<" in archive.read("docProps/core.xml"):
                return
        raise _exists_already(path)


def write_workbook(path: Path, sheets: Iterable[Sheet], own: OwnFiles | None = None) -> Path:
    """No other file is replaced. Within the output folder that `own` guards, it joins that folder's files."""
    require_workbook_path(path)
    content = workbook_bytes(sheets)
    if own and (within := own.within(path)):
        own.write(within, content)
    elif os.path.lexists(path) and path.read_bytes() != content:
        raise _exists_already(path)
    else:
        write_bytes(path, content)
    return path


def _exists_already(path: Path) -> InputError:
    return InputError(
        "the file exists already", str(path), "It is unchanged. Remove it, or choose another name."
    )


def sheet_name(wanted: str, taken: set[str]) -> str:
    """The nearest name that Excel allows and that is not `taken`, which it joins."""
    stem, number = re.sub(r"[\[\]:*?/\\'#]", "_", printable(wanted)), 1
    while True:
        ending = f" ({number})" * (number > 1)
        # Excel counts in UTF-16.
        cut = stem.encode("utf-16-le")[: 2 * (MOST_NAME_LETTERS - len(ending))].decode("utf-16-le", "ignore")
        if (name := cut.rstrip() + ending).casefold() not in taken:
            taken.add(name.casefold())
            return name
        number += 1


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    """A table that is too long for a sheet goes on in "NAME (2)", and so on."""
    import xlsxwriter

    content, taken = io.BytesIO(), set[str]()
    book = xlsxwriter.Workbook(content, {"in_memory": True, "use_zip64": True})
    book.set_properties(_PROPERTIES)
    writer = _Writer(book)
    for sheet in sheets:
        columns = list(dict.fromkeys([*sheet.columns, *(key for row in sheet.rows for key in row)]))
        for rows in _parts(sheet, columns):
            writer.add(sheet_name(sheet.name, taken), sheet, columns, rows)
    book.close()
    return content.getvalue()


def _parts(sheet: Sheet, columns: Sequence[str]) -> Iterator[Sequence[Mapping[str, Any]]]:
    room = MOST_ROWS - 1 - bool(sheet.title) - len(sheet.notes) - bool(sheet.notes)
    if len(columns) > MOST_COLUMNS or room < 1 or (sheet.whole and len(sheet.rows) > room):
        cause = f"{len(sheet.rows):,} rows of {len(columns):,} columns do not fit on a sheet"
        raise InputError(cause, sheet.name, "Write the table as CSV or JSON instead.")
    return (sheet.rows[start : start + room] for start in range(0, len(sheet.rows) or 1, room))


class _Unrounded(float):
    """XlsxWriter keeps 16 digits, and some numbers need 17 to read back as they were."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")


class _Writer:
    """Lays sheets out in an XlsxWriter workbook."""

    def __init__(self, book: Any) -> None:
        self._book, self._styles = book, dict[str, Any]()

    def add(self, name: str, sheet: Sheet, columns: list[str], rows: Sequence[Mapping[str, Any]]) -> None:
        self._page, top = self._book.add_worksheet(name), int(bool(sheet.title))
        heading = {"bold": True, "bottom": 1, "bg_color": "#EEEEEE", "text_wrap": True}
        widths = []
        for at, column in enumerate(columns):
            self._text(top, at, column, **heading)
            cells = (
                self._cell(top + number, at, row.get(column), sheet.formats.get(column))
                for number, row in enumerate(rows, 1)
            )
            widths.append(min(max(len(column), 6, *cells) + 2, _WIDEST))
            self._page.set_column(at, at, widths[-1])
        self._page.freeze_panes(top + 1, 0)
        while sum(widths) < _PROSE_WIDTH or len(widths) < 2:
            widths.append(9)  # a column's default width
        span = max(int(np.searchsorted(np.cumsum(widths), _PROSE_WIDTH)), 1)
        if sheet.title:
            self._paragraph(0, span, sheet.title, bold=True, font_size=14)
        for number, note in enumerate(sheet.notes, top + len(rows) + 2):
            self._paragraph(number, span, note)

    def _cell(self, row: int, column: int, value: Any, shown_as: str | None) -> int:
        """Returns about how many letters it takes."""
        if (
            value is None
            or (isinstance(value, float) and math.isnan(value))
            or (isinstance(value, str) and not value)
        ):
            return 0
        if isinstance(value, bool | np.bool_):
            self._page.write_boolean(row, column, bool(value))
            return 5
        if isinstance(value, Real) and not isinstance(value, Integral) and value == math.inf:
            value = "unlimited"
        elif isinstance(value, Real) and math.isfinite(number := float(value)) and number == value:
            style = self._style(num_format=shown_as or _number_format(value))
            self._page.write_number(row, column, _Unrounded(number), style)
            return len(f"{number:,.0f}") + 5 * (abs(number) < 1000)
        text = value_text(value)
        self._text(row, column, text, text_wrap=len(text) > _WIDEST - 2)
        return len(text)

    def _paragraph(self, row: int, last: int, text: str, **style: Any) -> None:
        """A spreadsheet does not fit a row's height to merged cells."""
        size = style.get("font_size", 11) / 11
        self._page.merge_range(row, 0, row, last, "", self._style())
        self._page.set_row(row, min(16 * size * math.ceil(len(text) * size / _PROSE_WIDTH or 1), 409))
        self._text(row, 0, text, text_wrap=True, **style)

    def _text(self, row: int, column: int, text: str, **style: Any) -> None:
        """The format "@" keeps it text when the cell is edited. Excel cannot show a long text in it."""
        if len(text := printable(text)) > MOST_LETTERS:
            cause = f"a text of {len(text):,} letters does not fit in a cell"
            raise InputError(
                cause, f"{self._page.name}, row {row + 1}", "Write the table as CSV or JSON instead."
            )
        own = self._style(num_format="@" if len(text) < 256 else "General", **style)
        if text.startswith("<r>"):  # which XlsxWriter would take for markup of its own
            self._page.write_rich_string(row, column, "<", "r", text[2:], own)
        else:
            self._page.write_string(row, column, text, own)

    def _style(self, **style: Any) -> Any:
        if (key := repr(style)) not in self._styles:
            self._styles[key] = self._book.add_format({"valign": "top", **style})
        return self._styles[key]


def _number_format(value: Real) -> str:
    size = abs(float(value))
    if isinstance(value, Integral) or size >= 1000 or size == 0:
        return WHOLE
    return "#,##0.00" if size >= 1 else "0.0000" if size >= 0.001 else "0.00E+00"
