"""Recognises columns by their headings, in any case and common wording."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from simhub.core.arrays import Ints
from simhub.core.errors import InputError, suggest
from simhub.core.instance import HUB_DEFAULTS
from simhub.study.readers.grid import Grid, quoted

if TYPE_CHECKING:
    from simhub.study.readers.source import Reading

_WORDING = {
    "origin": "origin from source orig org src o i start departure dep sender shipper pol "
    "von quelle origine origen origem de desde",
    "destination": "destination to target dest dst des d j end arrival arr receiver consignee sink pod "
    "nach ziel destino destinazione vers hasta para",
    "flow": "flow flows demand volume quantity qty amount count trips passengers pax parcels packages "
    "shipments pallets units orders flights traffic tons tonnes weight kg teu ffe containers w wij "
    "menge flux flujo fluxo",
    "cost": "cost costs unitcost distance distances dist km kilometres kilometers miles mi nm price c cij dij "
    "kosten entfernung cout costo coste custo distancia",
    "site": "site id code iata icao unlocode locode node hub location airport port depot station facility "
    "terminal warehouse zone standort",
    "name": "name label city town province nom nombre nome stadt ville ciudad cidade",
    "latitude": "latitude lat breite breitengrad latitud",
    "longitude": "longitude lon long lng lange laenge langengrad longitud",
    "x": "x easting xcoord",
    "y": "y northing ycoord",
    "demand": "demand",
}
WORDS = {role: text.split() for role, text in _WORDING.items()} | {
    key: [key.replace("_", "")] for key in HUB_DEFAULTS
}
_KNOWN = {word for words in WORDS.values() for word in words} | {"duration", "value"}
# Words that stand beside another without changing what the column is: "Origin ID", "Latitude (deg)".
_FILLERS = {"deg", "degrees", "dd", "decimal", "coord", "coordinate", "pos", *WORDS["site"], "name", "city"}
_INDEX = re.compile(r"(unnamed\d+|index|indexlevel\d|level\d|row|no|nr)?")


@lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    """ "FFEPerWeek" as ffe, per, week."""
    plain = "".join(
        part for part in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(part)
    )
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def squeezed(heading: str) -> str:
    return "".join(words_of(heading))


def is_index(heading: str) -> bool:
    """Whether this is how pandas, R or a person heads a column of row numbers."""
    return bool(_INDEX.fullmatch(squeezed(heading)))


def count_known(cells: Iterable[str]) -> int:
    """How many different cells are, or begin with, the wording of a heading."""
    short = {words_of(cell) for cell in cells if len(cell) < 40 and not re.search(r"[,;\t|]", cell)}
    return sum(
        bool(words) and ("".join(words) in _KNOWN or (len(words[0]) > 1 and words[0] in _KNOWN))
        for words in short
    )


def likeness(heading: str, role: str) -> int:
    """4 for the role's own name, 3 for another word for it, 2 with fillers, 1 among other words, or 0."""
    words, wording, whole = words_of(heading), WORDS[role], squeezed(heading)
    bare = squeezed(re.sub(r"[(\[].*", "", heading))
    if role in HUB_DEFAULTS:
        # "repair_time (hours)" or "capacity %" must not pass for the same column in the study's own units.
        return 4 if whole == wording[0] and "%" not in heading else 0
    if whole in wording or bare in wording:
        return 4 if wording[0] in (whole, bare) else 3
    for word in wording:
        rest = whole.removeprefix(word) if whole.startswith(word) else whole.removesuffix(word)
        if rest in _FILLERS and rest != whole and (len(word) > 2 or word in words or rest == "node"):
            return 2
    loose = role in ("origin", "destination", "flow", "cost", "latitude", "longitude")
    return int(loose and any(word in wording and (len(word) > 2 or word in ("to", "km")) for word in words))


@dataclass
class Header:
    """A row of headings, and the columns that have been given a role."""

    grid: Grid
    row: int
    reading: "Reading"

    def __post_init__(self) -> None:
        self.roles: dict[str, int] = {}

    @cached_property
    def cells(self) -> list[str]:
        if self.row < 0:
            return [""] * len(self.grid.columns)
        cells, widths = self.grid.row(self.row), self.grid.widths
        below = [row for row in self.grid.head if row > self.row]
        if widths is not None and len(below) > 1 and (widths[below] == widths[self.row] + 1).all():
            numbers = [self.grid.head[row][0] for row in below]
            if numbers == [str(number + 1) for number in range(len(below))] and is_index(cells[-1]):
                return ["", *cells[:-1]]  # R writes no heading over its row numbers
        return cells

    def free(self) -> list[int]:
        return [column for column in range(len(self.cells)) if column not in self.roles.values()]

    def named(self, role: str) -> list[int]:
        """The columns with the heading that the user gave for a role."""
        name = self.reading.columns.get(role)
        if name is None:
            return []
        exact = [column for column, cell in enumerate(self.cells) if cell == name.strip()]
        return exact or [
            at for at, cell in enumerate(self.cells) if cell and squeezed(cell) == squeezed(name)
        ]

    def candidates(self, role: str) -> list[int]:
        """The free columns whose headings fit a role best."""
        if named := self.named(role):
            return named
        claimed = {column for other in self.reading.columns for column in self.named(other)}
        scores = {at: likeness(self.cells[at], role) for at in self.free() if at not in claimed}
        return [at for at, score in scores.items() if score and score == max(scores.values())]

    def find(self, role: str) -> int | None:
        found = self.candidates(role)
        if len(found) > 1:
            raise self.undecided(role, found)
        return self.take(role, found[0]) if found else None

    def take(self, role: str, column: int) -> int:
        self.roles[role] = column
        if column in self.named(role):
            self.reading.columns_found.add(role)
        return column

    def require_named(self, role: str) -> None:
        if (name := self.reading.columns.get(role)) is not None and not self.named(role):
            fix = suggest(name, filter(None, self.cells), "The columns are")
            raise InputError(f"there is no column {name!r} for the {role}", self.place, fix)

    def undecided(self, role: str, columns: Sequence[int]) -> InputError:
        names = [self.cells[column] for column in columns if self.cells[column]]
        if len(set(names)) < len(names):
            cause = f"several columns could be the {role}: {quoted(names)}"
            return InputError(cause, self.place, "Give them different headings.")
        if not names:
            return InputError(f"no column holds the {role}", self.place, f"Add one headed {role!r}.")
        fix = f"Head it {role!r}, or name it, as in {self.reading.how_to_name(role, names[0])}."
        return InputError(
            f"cannot tell which column is the {role}, among {quoted(names, 12)}", self.place, fix
        )

    @property
    def place(self) -> str:
        return self.grid.name if self.row < 0 else self.grid.place(self.row)

    def check_widths(self, rows: Ints) -> None:
        """A row with cells beyond the headings has been split in the wrong places."""
        grid, widths = self.grid, self.grid.widths
        if widths is None or self.row < 0:
            return
        width = max(column for column, cell in enumerate(self.cells) if cell) + 1
        expected = max(int(widths[self.row]), width)
        for row in rows[(widths > expected)[rows]].tolist():
            if any(grid.row(row)[expected:]):
                cause = f"the row has {widths[row]} cells, but there are {expected} headings"
                fix = "Put quotes round any name or number that has the separator in it."
                raise InputError(cause, grid.place(row), fix)
        if width < expected and len(rows):
            filled = np.array([bool(text) for text in grid.texts(width, rows)])
            if filled.any() and grid.separator == ",":
                self.reading.warn(
                    grid.place(rows[filled.argmax()], width), "a cell under no heading is not read."
                )

    def note(self) -> None:
        grid = self.grid
        grid.note_skipped([row for row in grid.head if row < self.row], "above the headings")
        names = {at: repr(cell) if cell else f"column {at + 1}" for at, cell in enumerate(self.cells)}
        grid.notes.append(", ".join(f"{role} from {names[at]}" for role, at in self.roles.items()))
        if unused := [self.cells[column] for column in self.free() if self.cells[column]]:
            grid.notes.append(f"columns not used: {quoted(unused, 8)}")
