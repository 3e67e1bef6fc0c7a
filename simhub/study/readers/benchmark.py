"""Reads the OR-Library layouts.

CAB is n, a flow matrix and a cost matrix. AP is n, n pairs of coordinates, a flow matrix, and then p and the
collection, transfer and distribution factors. Counting numbers cannot tell every variant apart, so the lines
are looked at too. CAB is also saved without its n, and with a line for each pair.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.core.network import Network, distances
from simhub.study.readers.limits import check_limit
from simhub.study.readers.source import Reading
from simhub.study.readers.wording import WORDS, count_known, words_of

_NUMBER = re.compile(r"[-+−.,\deE]*\d\.?|[-+]?(nan|inf)", re.IGNORECASE)


@dataclass
class Numbers:
    """Every number of a text file in order, with the line that each is on."""

    name: str
    values: Floats
    lines: Ints  # the number of each line that has any
    counts: Ints  # and how many it has
    titles: dict[int, str]  # the lines of words, by their number

    def place(self, index: int) -> str:
        return f"{self.name}, line {self.line_of(index)}"

    def line_of(self, index: int) -> int:
        at = int(np.searchsorted(self.counts.cumsum(), index, side="right"))
        return int(self.lines[min(at, len(self.lines) - 1)])

    def title_over(self, index: int) -> str:
        """The words between the line that has a number and the line of numbers before it."""
        before, line = self.line_of(index - 1) if index else 0, self.line_of(index)
        return " ".join(text for at, text in self.titles.items() if before < at < line)


def is_benchmark(text: str) -> bool:
    """Whether this is a count of sites or blocks of numbers, and not a table with a row per pair."""
    lines = list(_lines(text[:100_000].split("\n", 40)[:40]))
    rows = [words for _, words, is_title in lines if not is_title]
    if not rows:
        return False
    first = next(at for at, (_, _, is_title) in enumerate(lines) if not is_title)
    above, width = lines[first - 1][1] if first else [], len(rows[0])
    if len(above) == width and count_known(above) > 2:
        return False
    if width not in (3, 4):
        return True
    counted = len(rows) == 2 * width + 1 and _whole(rows[0][0]) == width
    if len(rows) == 2 * width + counted and all(len(row) == width for row in rows):
        # Two small matrices: that of costs has zeros on its diagonal.
        zero = [not row[at % width].strip("0.,") for at, row in enumerate(rows[counted:])]
        return all(zero[:width]) or all(zero[width:])
    # Blocks of i, j and a value; or n and some factors, over lines of another length.
    return (width == 3 and count_known(above) > 0 and len(above) < 3) or (
        len(rows) > 2 and len(rows[1]) == len(rows[2]) != width and len(rows[1]) in (2, _whole(rows[0][0]))
    )


def _whole(word: str) -> int | None:
    return int(word) if re.fullmatch(r"[0-9]{1,9}", word) else None


def _lines(lines: Iterable[str]) -> Iterator[tuple[int, list[str], bool]]:
    """Each line's number and words, without comments, and whether it is a title."""
    started = False
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].replace(";", " ").replace('"', " ").strip().rstrip(",")
        # Commas separate values, unless blanks do that already and each number has at most one comma in it.
        words = line.split()
        if "," in line and (", " in line or "." in line or any(word.count(",") > 1 for word in words)):
            words = line.replace(",", " ").split()
        if words:
            numeric = [_NUMBER.fullmatch(word) is not None for word in words[:3]]
            is_title = not any(numeric[:2]) if started else not all(numeric)
            started = started or not is_title
            yield number, words, is_title


def read_lines(text: str, name: str, reading: Reading) -> Numbers:
    rows, lines, titles = [], [], {}
    for number, words, is_title in _lines(text.split("\n")):
        if is_title:
            titles[number] = " ".join(words)
            continue
        try:
            rows.append(np.array(words, dtype=float))
        except ValueError:
            rows.append(np.array([_number(word, f"{name}, line {number}", text, reading) for word in words]))
        lines.append(number)
    return Numbers(name, np.concatenate(rows), np.array(lines), np.array([len(row) for row in rows]), titles)


def _number(word: str, place: str, text: str, reading: Reading) -> float:
    if "," in word and reading.options.decimal != "," and not _shows_decimal_commas(text):
        fix = (
            f"If its comma is a decimal mark, give {reading.how('decimal', ',')}. Otherwise remove the comma."
        )
        raise InputError(f"{word[:40]!r} could be read in two ways", place, fix)
    try:
        return float(word.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(f"{word[:40]!r} is not a number", place, "Write a number there.") from None


def _shows_decimal_commas(text: str) -> bool:
    return re.search(r"\d,(\d{1,2}|\d{4,})\s+\d+,\d|(?<!\d)0,\d+\s+\d+,\d", text[:100_000]) is not None


FACTORS = ("collection", "transfer", "distribution")
_CUT = "Is the file cut short?"
_ALONE = "If it is a table of flows, name it as `flows`, beside `sites` or `costs`."
_LAYOUTS = (
    "The layouts that are read have the number of sites, and then: a flow and a cost matrix; or coordinates "
    "and a flow matrix; or a line for each pair. Save any other as tables, and name them as `flows` and `costs`."
)


@dataclass
class Benchmark:
    """A network from one of the known layouts, with any cost factors that the file gives."""

    network: Network
    layout: str
    factors: dict[str, float] | None = None  # None in the CAB layout; empty where an AP file has none
    doubt: InputError | None = None  # why the file's factors cannot be used
    unused: str | None = None  # a warning of factors that a CAB file has, for a study that gives none
    first: str | None = None  # "flows" or "costs", where titles say which comes first
    skipped: Sequence[str] = ()  # the lines of words among the numbers


def read_benchmark(text: str, name: str, reading: Reading) -> Benchmark:
    numbers = read_lines(text, name, reading)
    found = _without_count(numbers) or _with_count(numbers)
    found.skipped = [words for line, words in numbers.titles.items() if line > numbers.lines[0]]
    return found


def _without_count(numbers: Numbers) -> Benchmark | None:
    """Two square matrices, or two blocks of lines with a pair each, that no n stands over."""
    width, height = int(numbers.counts[0]), len(numbers.counts)
    if width < 3 or (numbers.counts != width).any():
        return None
    if height == 2 * width and any(
        not part.diagonal().any() for part in numbers.values.reshape(2, width, width)
    ):
        return _two_matrices(numbers, width, 0)
    if height == width:
        raise InputError("this is one matrix, not a whole network", numbers.name, _ALONE)
    return _indexed(numbers, None, 0) if width == 3 and numbers.titles else None


def _with_count(numbers: Numbers) -> Benchmark:
    values, counts = numbers.values, numbers.counts
    if not (values[0] >= 1 and values[0].is_integer()):
        raise InputError("the file does not begin with how many sites there are", numbers.place(0), _LAYOUTS)
    size = int(values[0])
    check_limit(size, "sites", numbers.place(0))
    # The first line may go on with p and some factors, unless the numbers just run on from it.
    wrapped = (counts[:2] == counts[0]).all() and len(values) != counts[0] + 2 * size * size
    own_line = len(counts) > 1 and (counts[0] in (2, 5) or (counts[0] in (3, 4) and not wrapped))
    start = int(counts[0]) if own_line else 1
    cab, left = 2 * size * size, len(values) - start
    width = (
        int(counts[1]) if len(counts) > 1 and counts[0] == start and (counts[1:] == counts[1]).all() else 0
    )
    if len(counts) > 1 and counts[1] in (2, size) and size != 2 and counts[0] == start:
        is_ap = bool(counts[1] == 2)
    else:
        is_ap = left != cab and left - size * (size + 2) in (0, 4)
    if width == 2 and size > 2 and left > size * (size + 2) and left != size * (size + 2) + 4:
        _check_count(numbers, left, [cab], f"a flow and a cost for each pair of {size} sites")
        flow, cost = (_matrix(numbers, start + at, size, what, 2) for at, what in enumerate(("flow", "cost")))
        found = Benchmark(Network(flow, cost), "CAB")
    elif (
        width in (3, 4) and left > cab and values[start] in (0, 1) and values[start + width] == values[start]
    ):
        found = _indexed(numbers, size, start)
    elif is_ap:
        _check_lines(numbers, 1, size, 2)
        _check_lines(numbers, 1 + size, size, size)
        return _ap(numbers, size, start)
    else:
        _check_lines(numbers, 1, 2 * size, size)
        _check_count(numbers, left, [cab], f"two matrices for {size} sites (the first number)")
        found = _two_matrices(numbers, size, start)
    if start > 2 or (start == 2 and not values[1].is_integer()):
        found.unused = (
            f"{numbers.place(0)}: the numbers after n ({', '.join(f'{value:g}' for value in values[1:start])}) "
            "are not used. If they hold cost factors, such as the discount between hubs, give those as "
            "cost.transfer, cost.collection and cost.distribution."
        )
    return found


def _two_matrices(numbers: Numbers, size: int, start: int) -> Benchmark:
    starts = (start, start + size * size)
    flow, cost = (_matrix(numbers, at, size, what) for at, what in zip(starts, ("flow", "cost"), strict=True))
    return Benchmark(Network(flow, cost), "CAB", first=_titled_first(numbers, starts))


def _indexed(numbers: Numbers, size: int | None, start: int) -> Benchmark:
    """Lines of i, j, flow and cost; or a block of i, j and one of them, and then a block with the other."""
    width = int(numbers.counts[-1])
    rows = numbers.values[start:].reshape(-1, width)
    ends = rows[:, :2] - (rows[0, 0] != 0)
    size = size or len(np.unique(ends))
    check_limit(size, "sites", numbers.name)
    fits = (np.isin(ends, np.arange(size)).all(axis=1)) & (np.isfinite(rows) & (rows >= 0)).all(axis=1)
    if not fits.all():
        cause = f"expected two of the {size} sites, and then numbers that are 0 or more"
        raise InputError(cause, numbers.place(start + width * int(fits.argmin())), _LAYOUTS)
    pairs, half = (ends @ (size, 1)).astype(int), len(rows) // 2
    blocks = (
        [(slice(None), 2), (slice(None), 3)] if width == 4 else [(slice(half), 2), (slice(half, None), 2)]
    )
    if width == 3 and not np.array_equal(np.sort(pairs[:half]), np.sort(pairs[half:])):
        cause = "the lines do not make two blocks with the same pairs, one of flows and one of costs"
        raise InputError(cause, numbers.name, f"{_CUT} {_ALONE}")
    matrices = np.zeros((2, size, size))
    for matrix, (block, column) in zip(matrices, blocks, strict=True):
        times = np.bincount(pairs[block], minlength=size * size).reshape(size, size)
        if (faults := (times > 1) | (times + np.eye(size) == 0)).any():
            origin, destination = np.argwhere(faults)[0] + (rows[0, 0] != 0)
            cause = f"the pair {origin} {destination} does not have one flow and one cost"
            raise InputError(cause, numbers.name, f"Give every pair a line in each block. {_CUT}")
        matrix.flat[pairs[block]] = rows[block, column]
    first = _titled_first(numbers, (start, start + 3 * half)) if width == 3 else None
    return Benchmark(Network(matrices[0], matrices[1]), "CAB", first=first)


def _titled_first(numbers: Numbers, starts: tuple[int, int]) -> str | None:
    """Which block comes first, where the titles over the two say so."""
    leanings = []
    for start in starts:
        words = words_of(numbers.title_over(start))
        flow, cost = (any(word in WORDS[role] for word in words) for role in ("flow", "cost"))
        leanings.append(flow - cost)
    return None if leanings[0] == leanings[1] else "flows" if leanings[0] > leanings[1] else "costs"


def _ap(numbers: Numbers, size: int, start: int) -> Benchmark:
    values, end = numbers.values, start + size * (size + 2)
    needed = [end - start] if start > 2 else [end - start, end - start + 4]
    _check_count(numbers, len(values) - start, needed, f"the coordinates, flows and factors of {size} sites")
    coordinates = values[start : start + 2 * size].reshape(size, 2)
    if not (finite := np.isfinite(coordinates).ravel()).all():
        place = numbers.place(start + int(finite.argmin()))
        raise InputError("a coordinate is not a finite number", place, "Write a number there.")
    flow = _matrix(numbers, start + 2 * size, size, "flow")
    found = Benchmark(Network(flow, distances(coordinates, False), coordinates=coordinates), "AP", {})
    factors, fix = values[end + 1 :], "Give collection, transfer and distribution under [cost]."
    usual = " The published values are 3, 0.75 and 2."
    if start > 2:
        listed = ", ".join(f"{value:g}" for value in values[2:start])
        cause = f"the factors {listed} are on the first line, where their order is not standard"
        found.doubt = InputError(cause, numbers.place(0), fix + usual)
    elif len(factors) and not (np.isfinite(factors).all() and (factors >= 0).all() and factors.any()):
        cause = f"the cost factors are {', '.join(f'{value:g}' for value in factors)}"
        found.doubt = InputError(cause, numbers.place(end + 1), fix + usual)
    else:
        found.factors = dict(zip(FACTORS, factors.tolist(), strict=False))
    return found


def _check_lines(numbers: Numbers, first: int, count: int, width: int) -> None:
    """Where a block has a row to a line, a line of another length is at fault. Rows may also be wrapped."""
    counts = numbers.counts[first : first + count]
    wrong = np.flatnonzero(counts != width)
    if len(wrong) and 2 * len(wrong) <= len(counts) and (counts[0] == width or counts[-1] == width):
        line = first + int(wrong[0])
        fix = _CUT if line == len(numbers.lines) - 1 else "Give every row the same number of values."
        cause = f"the line has {numbers.counts[line]} numbers, where {width} are expected"
        raise InputError(cause, f"{numbers.name}, line {numbers.lines[line]}", fix)


def _check_count(numbers: Numbers, found: int, needed: list[int], what: str) -> None:
    if found not in needed:
        short = found < needed[-1]
        cause = f"the file {'ends after' if short else 'goes on to'} {found:,} numbers, but {what} take {needed[-1]:,}"
        place = numbers.place(len(numbers.values) - max(found - needed[-1], 1))
        strays = [line for line in numbers.titles if numbers.lines[0] < line]
        if short and strays:
            cause += f", and line {strays[0]} has words"
        raise InputError(cause, place, f"{_CUT} {_LAYOUTS}" if short else _LAYOUTS)


def _matrix(numbers: Numbers, start: int, size: int, what: str, step: int = 1) -> Floats:
    values = numbers.values[start : start + step * size * size : step]
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        at = int(valid.argmin())
        cause = f"the {what} from site {at // size + 1} to site {at % size + 1} is {values[at]:g}"
        raise InputError(cause, numbers.place(start + step * at), "It must be a finite number, 0 or more.")
    return values.reshape(size, size)


def looks_swapped(flow: Floats, cost: Floats) -> bool:
    """Whether the flows behave as distances do, and the costs do not."""
    if len(flow) < 5 or len(np.unique(flow[:60, :60])) < 4:
        return False
    return _detours(flow) < 0.01 and _detours(cost) > 0.05


def _detours(matrix: Floats) -> float:
    """The share of triples in which going round is clearly shorter than going straight."""
    part = matrix[:60, :60]
    return float((part[:, :, None] + part[None] < 0.9 * part[:, None, :]).mean())
