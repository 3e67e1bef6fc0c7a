"""Writes tables in the forms in which people save them."""

import csv
import gzip
import io
import json
import zipfile
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import xlwt

SHAPES = ("long", "matrix", "pivot", "bare")
FORMATS = ("csv", "xlsx", "xls", "parquet", "json")
PACKINGS = (None, "gz", "zip")
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
HEADINGS = (("origin", "destination"), ("From", "To"), ("O", "D"), ("Origin ID", "Destination ID"))


@dataclass(frozen=True)
class Form:
    shape: str = "long"
    format: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    declared: bool = False  # by a sep= line
    decimal: str = "."
    grouped: bool = False
    title: bool = False
    gaps: bool = False
    index: bool = False
    headings: tuple = HEADINGS[0]
    packing: str | None = None
    unrelated: bool = False  # a long table has ids, years and amounts of money too

    @classmethod
    def random(cls, random):
        choices = (SHAPES, FORMATS + ("csv",) * 5, ENCODINGS, ",;\t|", (False, False, True), ".,")
        choices += ((False, True),) * 4 + (HEADINGS, PACKINGS, (False, True))
        return cls(*(options[random.integers(len(options))] for options in choices))


def with_unrelated(header, rows, random):
    more = {
        str(random.choice(["Shipment No", "order_id", "Flight number"])): 7000 + np.arange(len(rows)),
        str(random.choice(["YEAR", "Month", "Ship week"])): np.full(len(rows), 2024),
        str(random.choice(["Total Amount", "Amount", "Revenue"])): random.integers(9, 900, len(rows)) + 0.25,
    }
    cells = zip(*(values.tolist() for values in more.values()), strict=True)
    return [*header, *more], [[*row, *own] for row, own in zip(rows, cells, strict=True)]


def pair_rows(sites, values, what, form, random):
    """The header (or None) and the rows of a table of flows or costs, in a random order where it has labels."""
    size = len(sites)
    if form.shape == "bare":
        return None, values.tolist()
    if form.shape == "long":
        rows = [[sites[i], sites[j], values[i, j]] for i in range(size) for j in range(size) if values[i, j]]
        header = [*form.headings, {"flow": "Volume", "cost": "Distance (km)"}[what]]
        if form.unrelated and what == "flow":
            header[2] = str(random.choice(["Volume", "FFE shipped", "Pieces", "Stück"]))
            header, rows = with_unrelated(header, rows, random)
        order = random.permutation(len(header))
        return [header[at] for at in order], [
            [rows[at][k] for k in order] for at in random.permutation(len(rows))
        ]
    down, across = random.permutation(size), random.permutation(size)
    header = ["", *(sites[j] for j in across)]
    rows = [[sites[i], *values[i, across]] for i in down]
    if form.shape == "pivot":
        header = ["Row Labels", *header[1:], "Grand Total"]
        rows = [[*row, sum(row[1:])] for row in rows]
        rows.append(["Grand Total", *np.sum([row[1:] for row in rows], axis=0)])
        rows = [[None if cell == 0 else cell for cell in row] for row in rows]
    return header, rows


def write(stem, header, rows, form):
    """Returns the file's name."""
    path = stem.with_suffix(f".{form.format}")
    _save(path, header, rows, form)
    if form.packing == "gz":
        stem.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
    if form.packing == "zip":
        with zipfile.ZipFile(stem.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
    return stem.with_suffix(f".{form.packing or form.format}").name


def _save(path, header, rows, form):
    if form.format == "json":
        records = [dict(zip(header, row, strict=True)) for row in rows] if header else rows
        path.write_text(json.dumps(records), encoding="utf-8")
        return
    if form.format == "parquet":
        frame = pd.DataFrame(rows, columns=header)
        for name in (name for name in frame if frame[name].dtype == object):  # a column has one type
            frame[name] = [None if cell is None else str(cell) for cell in frame[name]]
        (frame.set_axis(range(5, 5 + len(rows))) if form.index and header else frame).to_parquet(path)
        return
    if form.index and header:
        header, rows = ["", *header], [[number, *row] for number, row in enumerate(rows)]
    rows = [header, *rows] if header else list(rows)
    if form.gaps:
        rows[2:2] = [[]]
        rows.append([])
    if form.title:
        rows[:0] = [["Network review, spring 2024"], []]
    {"csv": _text, "xlsx": _xlsx, "xls": _xls}[form.format](path, rows, form)


def _text(path, rows, form):
    def spell(cell):
        if not isinstance(cell, float):
            return cell
        text = f"{cell:,.2f}" if form.grouped else f"{cell:.2f}"
        return text.translate(str.maketrans(".,", ",.")) if form.decimal == "," else text

    text = io.StringIO(f"sep={form.separator}\r\n" if form.declared else "")
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter=form.separator).writerows([spell(cell) for cell in row] for row in rows)
    path.write_bytes(text.getvalue().encode(form.encoding))


def _xlsx(path, rows, form):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def _xls(path, rows, form):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(path))
