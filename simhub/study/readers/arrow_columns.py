"""Columns held by Arrow: large text files, Parquet files, DataFrames and arrays."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.study.readers.grid import Cell, Column, Grid, ListColumn, as_cell, label
from simhub.study.readers.limits import check_limit

_POINTS = bytes.maketrans(b",", b".")


@dataclass(frozen=True)
class ArrowColumn:
    """A `Column` whose first cells are in a list, and the rest in an Arrow array."""

    top: Sequence[Cell]  # headings and titles, which stand above `body`
    body: pa.ChunkedArray

    def cells(self, start: int, stop: int) -> Sequence[Cell]:
        rest = self.body[max(start - len(self.top), 0) : max(stop - len(self.top), 0)]
        return [*self.top[start:stop], *map(as_cell, rest.to_pylist())]

    def filled(self) -> Flags:
        filled = (
            pc.not_equal(pc.utf8_trim_whitespace(self.body), "") if self._is_text else self.body.is_valid()
        )
        return np.concatenate([ListColumn(self.top).filled(), filled.fill_null(False).to_numpy()])

    def blanked(self, rows: Sequence[int]) -> "ArrowColumn":
        emptied = np.zeros(len(self.top) + len(self.body), dtype=bool)
        emptied[list(rows)] = True
        body = pc.if_else(emptied[len(self.top) :], pa.scalar(None, self.body.type), self.body)
        return ArrowColumn(ListColumn(self.top).blanked(rows).values, body)

    @property
    def _is_text(self) -> bool:
        return bool(pa.types.is_string(self.body.type) or pa.types.is_large_string(self.body.type))

    def distinct(self, rows: Ints) -> tuple[list[Cell], Ints]:
        upper, lower = self._split(rows)
        cells, codes = ListColumn(self.top).distinct(upper)
        if not len(lower):
            return cells, codes
        chunks = pc.dictionary_encode(lower, null_encoding="encode").chunks
        seen = {cell: code for code, cell in enumerate(cells)}
        values = chunks[-1].dictionary.to_pylist()
        merged = np.array([seen.setdefault(as_cell(value), len(seen)) for value in values], np.int32)
        every, end = np.empty(len(rows), dtype=np.int32), len(upper)
        every[:end] = codes
        for chunk in chunks:  # one at a time, so that no temporary array is as long as the file
            start, end = end, end + len(chunk)
            merged.take(chunk.indices.to_numpy(), out=every[start:end], mode="clip")
        return list(seen), every

    def beginnings(self, rows: Ints, length: int) -> set[str]:
        upper, lower = self._split(rows)
        if pa.types.is_timestamp(lower.type):
            lower = lower.cast(pa.date32())
        elif self._is_text and (pc.max(pc.binary_length(lower[:1000])).as_py() or 0) > length:
            starts = (pc.unique(pc.binary_slice(part.cast(pa.binary()), 0, length)) for part in lower.chunks)
            lower = pa.chunked_array(starts, pa.binary())
        cells = [as_cell(value) for value in pc.unique(lower).to_pylist()]
        return ListColumn(self.top).beginnings(upper, length) | {label(cell)[:length] for cell in cells}

    def quick_numbers(self, rows: Ints, mark: str | None) -> Floats | None:
        upper, lower = self._split(rows)
        top = [self.top[row] for row in upper]
        try:
            if self._is_text:
                lower = _parse(pa.chunked_array([pa.array(top, lower.type), *lower.chunks]), mark)
            elif top or not (pa.types.is_integer(lower.type) or pa.types.is_floating(lower.type)):
                return None
            numbers = pc.cast(lower, pa.float64()).to_numpy()
        except (pa.ArrowException, ValueError):
            return None
        return numbers if np.isfinite(numbers).sum() + lower.null_count == len(numbers) else None

    def _split(self, rows: Ints) -> tuple[Ints, pa.ChunkedArray]:
        cut = int(np.searchsorted(rows, len(self.top)))
        count = len(rows) - cut
        if count == 0:
            return rows, self.body[:0]
        if rows[-1] - rows[cut] + 1 == count:
            return rows[:cut], self.body.slice(rows[cut] - len(self.top), count)
        return rows[:cut], self.body.take(rows[cut:] - len(self.top))


def _parse(texts: pa.ChunkedArray, mark: str | None) -> pa.ChunkedArray:
    """Raises ValueError unless every cell is blank or a number written with this decimal mark."""
    if mark == "." or not _holds(texts, "."):
        try:
            return pc.cast(_with_points(texts) if mark == "," else texts, pa.float64())
        except pa.ArrowInvalid:
            pass
    texts = pc.utf8_trim_whitespace(texts)
    for group in {".", ","} - {mark}:
        if _holds(texts, group):
            pattern = rf"^([^{group}]*|[1-9]\d?\d?({re.escape(group)}\d\d\d)+([{mark}]\d*)?)$"
            if not mark or not pc.all(pc.match_substring_regex(texts, pattern)).as_py():
                raise ValueError("a mark is out of place")
            texts = pc.replace_substring(texts, group, "")
    if mark == ",":
        texts = _with_points(texts)
    if pc.min(pc.binary_length(texts)).as_py() == 0:
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    return pc.cast(texts, pa.float64())


def _with_points(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Commas as points. No cell changes its length, so the bytes can be swapped all at once."""
    chunks = []
    for chunk in filter(len, texts.chunks):
        valid, offsets, letters = chunk.buffers()
        swapped = pa.py_buffer(letters.to_pybytes().translate(_POINTS) if letters else b"")
        chunks.append(
            pa.Array.from_buffers(chunk.type, len(chunk), [valid, offsets, swapped], offset=chunk.offset)
        )
    return pa.chunked_array(chunks, texts.type)


def _holds(texts: pa.ChunkedArray, mark: str) -> bool:
    # Searching the bytes is many times faster, but they include cells outside a slice, so a find is confirmed.
    buffers = (chunk.buffers()[2] for chunk in texts.chunks)
    found = any(buffer and mark.encode() in buffer.to_pybytes() for buffer in buffers)
    return found and bool(pc.any(pc.match_substring(texts, mark)).as_py())


def text_columns(
    top: Sequence[Sequence[str]], rest: memoryview, separator: str, quoted: bool
) -> list[ArrowColumn]:
    """Raises ValueError unless every row of `rest` is as wide as the last of `top`."""
    from pyarrow import csv

    names = [str(column) for column in range(len(top[-1]))]
    table = csv.read_csv(
        pa.BufferReader(pa.py_buffer(rest)),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=max(1 << 20, len(names) << 13)),
        csv.ParseOptions(delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return [
        ArrowColumn([cells[column] if column < len(cells) else "" for cells in top], body)
        for column, body in enumerate(table.columns)
    ]


def parquet_grid(data: bytes, name: str) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_limit(file.metadata.num_rows, "rows", name)
        check_limit(file.metadata.num_rows * file.metadata.num_columns, "cells", name)
        grid = frame_grid(file.read().to_pandas(), name, typed=True)
    except (pa.ArrowException, OSError):
        raise InputError("the Parquet file is damaged or cut short", name, "Write it again.") from None
    grid.notes.append("Parquet")
    return grid


def frame_grid(frame: Any, name: str, typed: bool = False) -> Grid:
    """A DataFrame with those of its labels that somebody chose. A missing value is a blank cell.

    `typed` says that the cells of each column are known to be of one type.
    """
    check_limit(len(frame), "rows", name)
    index = frame.index
    levels = range(0 if _is_default(index) else index.nlevels)
    series = [(index.names[level] or "index", index.get_level_values(level)) for level in levels]
    series += [
        (heading[-1] if isinstance(heading, tuple) else heading, values) for heading, values in frame.items()
    ]
    headed = bool(levels) or not _is_default(frame.columns)
    columns = [_column([as_cell(heading)] if headed else [], values, typed) for heading, values in series]
    return Grid(name, columns, len(frame) + headed, first_row=1 - headed, is_frame=True)


def _is_default(index: Any) -> bool:
    return index.nlevels == 1 and index.name is None and bool((index == np.arange(len(index))).all())


def _column(top: list[Cell], values: Any, typed: bool) -> Column:
    if str(values.dtype).startswith("period"):
        import pandas as pd

        periods = values.array
        values = pd.Series(periods.strftime("%Y-%m") if periods.freqstr == "M" else periods.to_timestamp())
    try:
        body = pa.array(values, from_pandas=True)
        body = body.cast(body.type.value_type) if pa.types.is_dictionary(body.type) else body
        # Arrow gives every cell the type and the zone of the first, so a date would cut off the others' times.
        mixed = not typed and values.dtype == object and pa.types.is_temporal(body.type)
        mixed = mixed and any(
            issubclass(kind, datetime.datetime) for kind in set(map(type, values.to_numpy()))
        )
        if not (mixed or pa.types.is_nested(body.type) or pa.types.is_null(body.type)):
            return ArrowColumn(top, body if isinstance(body, pa.ChunkedArray) else pa.chunked_array([body]))
    except (pa.ArrowException, OverflowError):
        pass
    cells = ("" if blank else as_cell(value) for value, blank in zip(values, values.isna(), strict=True))
    return ListColumn([*top, *cells])
