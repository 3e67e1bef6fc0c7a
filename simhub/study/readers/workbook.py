"""Reads the sheets of Excel and OpenDocument workbooks."""

import io
import re
import zipfile

from simhub.base.errors import InputError, suggest
from simhub.study.readers.grid import Grid, as_cell
from simhub.study.readers.limits import LIMITS, check_limit

_DAMAGED = "Open it in a spreadsheet, and save it again as .xlsx without a password."


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    """One opened file, from which several tables may be read."""

    def __init__(self, data: bytes, name: str) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.name = name
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if self._archive:
                unpacked = sum(part.file_size for part in self._archive.infolist())
                check_limit(unpacked, "bytes when unpacked", name)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except (CalamineError, zipfile.BadZipFile, OSError):
            raise InputError(
                "this is no workbook or archive, or it is damaged or locked", name, _DAMAGED
            ) from None
        self.sheets: list[str] = self._book.sheet_names

    def find(self, sheet: str) -> str | None:
        """A sheet's name as the workbook spells it."""
        alike = (name for name in self.sheets if name.strip().casefold() == sheet.strip().casefold())
        return sheet if sheet in self.sheets else next(alike, None)

    def grid(self, sheet: str | None, usual: str) -> Grid:
        """The named sheet; without a name, the one called `usual`, or the only one with a table in it."""
        if found := self.find(sheet or usual):
            return self._read(found)
        if sheet:
            fix = suggest(sheet, self.sheets, "Name one of its sheets:")
            raise InputError(f"there is no sheet {sheet!r}", self.name, fix)
        filled = (grid for grid in map(self._read, self.sheets) if len(self.sheets) == 1 or _is_table(grid))
        first = next(filled, None)
        if first and next(filled, None):
            cause = f"there is no sheet {usual!r}, and several others: {', '.join(self.sheets)}"
            raise InputError(cause, self.name, f'Name the one to read, as in "{first.name}".')
        return first or Grid(self.name, [], 0)

    def _read(self, sheet: str) -> Grid:
        from python_calamine import CalamineError

        name = f"{self.name}#{sheet}"
        try:
            faults = self._inspect(sheet, name)
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        except (CalamineError, zipfile.BadZipFile, OSError):
            raise InputError("the sheet is damaged", name, _DAMAGED) from None
        cells = [[as_cell(value) for value in row] for row in rows]
        for (row, column), fault in faults.items():
            cells += [[] for _ in range(row + 1 - len(cells))]
            cells[row] += [""] * (column + 1 - len(cells[row]))
            cells[row][column] = fault
        grid = Grid.of_rows(name, cells)
        grid.notes.append("a sheet of a workbook")
        return grid

    def _inspect(self, sheet: str, name: str) -> dict[tuple[int, int], str]:
        """The .xlsx cells that calamine would report as blank: errors, and formulas never calculated.

        It also lays a sheet out in full, so one far-off cell could take all memory.
        """
        xml = self._xml(sheet)
        extent = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', xml[:5000])
        if not extent or _column(extent[1]) * int(extent[2]) > LIMITS["cells"]:
            filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml)
            width = max(map(_column, {letters for letters, _ in filled}), default=0)
            check_limit(width * max((int(row) for _, row in filled), default=0), "cells", name)
        if b't="e"' not in xml and b"<f" not in xml:
            return {}
        start = rb'<c r="([A-Z]+)(\d+)"'
        errors = re.findall(start + rb'[^>]* t="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]*)', xml)
        formulas = re.findall(start + rb'(?![^>]*t="str")[^>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>', xml)
        return {
            (int(row) - 1, _column(letters) - 1): prefix + text.decode(errors="replace")
            for prefix, cells in (("", errors), ("=", formulas))
            for letters, row, text in cells
        }

    def _xml(self, sheet: str) -> bytes:
        from xml.etree import ElementTree

        if not self._archive:
            return b""
        try:
            book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
            entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            target = next(part.attrib["Target"] for part in links if part.get("Id") == link)
            return self._archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        except (KeyError, StopIteration, ElementTree.ParseError):
            return b""  # .ods and .xlsb are laid out otherwise


def _is_table(grid: Grid) -> bool:
    """As against a sheet that is empty, or has only lines of prose."""
    rows = [[cell for cell in cells if cell] for cells in grid.head.values()]
    return any(len(cells) > 1 or re.fullmatch(r"[\d.,]+", cells[0]) for cells in rows)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
