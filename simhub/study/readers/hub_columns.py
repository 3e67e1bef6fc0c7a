"""Reads a column of one of the [hub] values, and turns it from what its heading states into what the key means."""

import re
from dataclasses import dataclass

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.study.readers.grid import Grid
from simhub.study.readers.headers import Header
from simhub.study.readers.measures import UNIT_DAYS, Measure, measure_of
from simhub.study.readers.numbers import Kind, read_numbers
from simhub.study.readers.source import Reading
from simhub.study.readers.wording import likeness, squeezed
from simhub.study.schema.hub import SHARES, TIME_UP, TIMES, fault_in

FLAGS = dict.fromkeys(
    ["true", "t", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui", "si", "sí"], 1.0
)
FLAGS |= dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"], 0.0)

_ONCE = {"fortify_cost", "fortify_rate", "open_cost", "close_cost"}
_RATES = {"capacity", "fixed_cost", "repair_cost"}  # per unit of time
# Other names for a key's column, by how directly they give its value.
_OTHER_NAMES = {
    "failure_probability": {
        **dict.fromkeys(("availability", "unavailability", "uptime"), 2),
        **dict.fromkeys(
            ("mtbf", "mttf", "timebetweenfailures", "timetofailure", "failures", "failurerate"), 1
        ),
    },
    "repair_time": dict.fromkeys(("mttr", "timetorepair", "timetorecover", "recoverytime"), 2),
    TIME_UP: dict.fromkeys(("mtbf", "mttf", "timetofailure", "betweenfailures"), 2),
}


def hub_fit(heading: str, key: str) -> int:
    """4 for the key's own name, 3 for that with a unit which can be converted, less for another name, or 0."""
    if likeness(heading, key):
        return 4
    stated = measure_of(heading)
    if key == "failure_probability" and stated.subject in ("downtime", "down"):
        return 2 * bool(stated.percent or stated.period)
    if stated.subject != squeezed(key):
        return _OTHER_NAMES.get(key, {}).get(stated.subject, 0)
    if key == TIME_UP:
        return 3 * (_kind(stated, key) == "length")
    fitting = (key in TIMES, key in _RATES, key in SHARES)
    return 3 * ((bool(stated.unit), bool(stated.period), stated.percent) == fitting and any(fitting))


@dataclass(frozen=True)
class HubColumn:
    """One key's numbers as the file has them, with NaN for blanks, and shares no longer in percent."""

    key: str
    numbers: Floats
    stated: Measure
    grid_name: str
    place: str  # of the heading

    def values(self, reading: Reading, repair_time: Floats | None = None) -> Floats:
        """What the key means, in the study's unit of time. `repair_time` is each row's, if the study gives any."""
        stated, key = self.stated, self.key
        kind = _kind(stated, key)
        if stated.multiple:
            self._warn(
                reading, "is in thousands or millions, but is read as it stands. Scale it to match the others"
            )
        if kind == "length":
            return self.numbers * self._length(reading)
        if kind == "up":
            self._note(reading, f"is the share of time up, so the {key} is 1 less that")
            return 1 - self.numbers
        if kind == "part":
            share = self.numbers * UNIT_DAYS[stated.unit or "days"] / stated.period_days
            self._note(
                reading, f"is the time {stated.sense or 'down'} in a {stated.period}, so it is made a share"
            )
            return self._in_range(1 - share if stated.sense == "up" else share)
        if kind in ("between", "frequency"):
            return self._from_repairs(kind, reading, repair_time)
        if key in SHARES and (stated.sense == "rate" or (stated.period and "prob" in stated.subject)):
            self._warn(
                reading,
                f"is read as the {key}, which is a share of time. If it counts failures, head it like "
                f"'failures per year'; if not, head it {key!r}",
            )
        elif (
            key == "failure_probability"
            and stated.heading
            and not stated.sense
            and np.fmin.reduce(self.numbers) > 0.5
        ):
            self._warn(
                reading,
                "has every site down for most of the time. If it is the time up, head it 'availability'",
            )
        elif (stated.other_per and key in _RATES) or (stated.period and key in _ONCE):
            meant = "paid once" if key in _ONCE else "per unit of time"
            self._warn(
                reading,
                f"is per {stated.period or stated.other_per}, but is read as the {key}, which is {meant}",
            )
        return (
            self.numbers * per_unit_of_time(stated, self.grid_name, reading)
            if key in _RATES
            else self.numbers
        )

    def _length(self, reading: Reading) -> float:
        """The heading's unit of time, in the study's."""
        factor = UNIT_DAYS[unit] * reading.options.day if (unit := self.stated.unit) else 1.0
        if abs(factor - 1) < 1e-12:
            return 1.0
        reading.notes.used.add("day")
        self._note(reading, f"is in {unit}, and is converted to {reading.options.time_name}s")
        return factor

    def _from_repairs(self, kind: str, reading: Reading, repair_time: Floats | None) -> Floats:
        what = "a rate of failures" if kind == "frequency" else "a time between failures"
        if repair_time is None:
            cause = f"{self.stated.heading!r} is {what}, which is no share of time"
            raise InputError(cause, self.place, "Give a repair_time too, from which the share follows.")
        if kind == "frequency":
            share = self.numbers * repair_time / (self.stated.period_days * reading.options.day)
            reading.notes.used.add("day")
            rule = "that times the repair_time"
        else:
            with np.errstate(invalid="ignore"):
                share = np.nan_to_num(repair_time / (self.numbers * self._length(reading) + repair_time))
            share[np.isnan(self.numbers)] = np.nan
            rule = "the repair_time over the sum of the two"
        self._note(reading, f"is {what}, which is no share of time, so the {self.key} is {rule}")
        return self._in_range(share)

    def _in_range(self, share: Floats) -> Floats:
        if (beyond := (share < 0) | (share > 1)).any():
            given, made = self.numbers[beyond][0], share[beyond][0]
            cause = f"{given:g} under {self.stated.heading!r} makes the {self.key} {made:g}"
            raise InputError(cause, self.place, "It must be between 0 and 1. Is the heading's unit right?")
        return share

    def _note(self, reading: Reading, text: str) -> None:
        reading.note(self.grid_name, f"{self.stated.heading!r} {text}")

    def _warn(self, reading: Reading, text: str) -> None:
        reading.warn(self.place, f"{self.stated.heading!r} {text}.")


def per_unit_of_time(stated: Measure, name: str, reading: Reading) -> float:
    """The factor that turns a rate per the heading's period into one per the study's unit of time."""
    options, stated = reading.options, stated.as_rate()
    if not stated.period or abs((factor := 1 / (stated.period_days * options.day)) - 1) < 1e-12:
        return 1.0
    per = f"{stated.periods:g} {stated.period}s" if stated.periods != 1 else stated.period
    if per == options.flows_per:
        reading.note(name, f"{stated.heading!r} is per {per}, and is left so, as the flows are")
        return 1.0
    reading.notes.used.add("day")
    reading.note(name, f"{stated.heading!r} is per {per}, and is converted to per {options.time_name}")
    return factor


def warn_of_period(heading: str, name: str, reading: Reading) -> None:
    """Flows are converted by `flow_per` alone, which holds for all their tables alike."""
    stated, options = measure_of(heading), reading.options
    if stated.period and options.flow_days and abs(stated.period_days / options.flow_days - 1) > 0.02:
        reading.warn(
            name,
            f"the heading {heading!r} says that the flows are per {stated.period}, but they are taken to cover "
            f"{options.flow_days:.4g} days, like the network's own. Give them for that time.",
        )


def _kind(stated: Measure, key: str) -> str:
    """What the numbers are, where that is not the key's own meaning. "wrong" if it cannot be made of them."""
    sense, timed = stated.sense, stated.unit or stated.period
    if key == TIME_UP:
        length = sense in ("", "between") or (sense == "up" and stated.unit)
        return "length" if length and not (stated.percent or stated.period) else "wrong"
    if key in TIMES:
        total = stated.period and not re.search("mean|average|mttr", stated.heading, re.IGNORECASE)
        other = sense == "between" or re.search("uptime|^availab", stated.subject)
        return "wrong" if stated.percent or total or other else "length"
    if key not in SHARES:
        return "wrong" if stated.percent and key != "candidate" else ""
    if key == "capacity_floor":
        return ""
    if stated.unit and stated.period and sense != "between" and not stated.percent:
        return "part"
    if key != "failure_probability":
        return "wrong" if sense in ("up", "between") or (stated.unit and not stated.percent) else ""
    if sense == "between" or (sense == "up" and stated.unit and not stated.percent):
        return "between"
    if sense == "rate" and stated.period:
        return "frequency"
    if (sense == "repair" and timed is None and "mttr" in stated.subject) or (
        stated.unit and not stated.percent
    ):
        return "wrong"
    return "up" if sense == "up" else ""


def read_hub_column(header: Header, column: int, rows: Ints, key: str) -> HubColumn:
    grid, reading, stated = header.grid, header.reading, header.measure(column)
    if (kind := _kind(stated, key)) == "wrong":
        cause = f"the column {stated.heading!r} does not hold the {key}"
        raise InputError(cause, header.place, f"Name another, or head it {key!r} if it does.")
    checked = key if kind in ("", "up", "length") else "capacity"  # any number from 0 to infinity
    if key == "candidate":
        cells = [FLAGS.get(text.casefold(), text or np.nan) for text in grid.texts(column, rows)]
    else:
        endless = checked in ("capacity", TIME_UP)
        form: Kind = "share" if checked in SHARES or stated.percent else "limit" if endless else "amount"
        numbers = read_numbers(grid, [column], rows, reading, form)[:, 0]
        if stated.percent or (kind == "up" and np.fmin.reduce(numbers, initial=np.inf) > 50):
            numbers = from_percent(
                header, column, rows, numbers, near_one=kind == "up" or key == "capacity_floor"
            )
        cells = numbers.tolist()
    for row, value in zip(rows, cells, strict=True):
        if value == value and (fault := fault_in(checked, value, by_site=True)):
            raise InputError(
                f"{key if checked == key else repr(stated.heading)} {fault}", grid.place(row, column)
            )
    return HubColumn(key, np.array(cells, dtype=float), stated, grid.name, header.place)


def from_percent(header: Header, column: int, rows: Ints, numbers: Floats, near_one: bool) -> Floats:
    """Shares, from a column in percent. With `near_one`, none of them would be as low as 1%."""
    grid, heading = header.grid, header.cells[column]
    plain = ~_shown_as_percent(grid, column, rows) & ~np.isnan(numbers)
    if not plain.any():
        return numbers
    small = numbers[plain].max() <= 1
    if small and near_one:
        header.reading.warn(
            header.place, f"{heading!r} has nothing above 1, so it is read as shares, not percent."
        )
        return numbers
    if small and grid.percents is None:
        doubt = "A cell that shows 0.05 as 5% cannot be told apart in this format; save it as .xlsx."
        header.reading.warn(header.place, f"{heading!r} is divided by 100. {doubt}")
    grid.notes.append(f"{heading!r} is in percent, and is divided by 100")
    return np.where(plain, numbers / 100, numbers)


def _shown_as_percent(grid: Grid, column: int, rows: Ints) -> Flags:
    """The cells that have a sign of their own, and so have been read as shares already."""
    texts, formatted = grid.texts(column, rows), grid.percents or ()
    return np.array(
        [
            text.endswith("%") or (row, column) in formatted
            for row, text in zip(rows.tolist(), texts, strict=True)
        ],
        dtype=bool,
    )
