"""What a heading says of its numbers: their unit of time, their period, their scale and their sense."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from simhub.core.units import DAYS_IN
from simhub.study.readers.dates import UNITS, unit_named
from simhub.study.readers.wording import PER, PERIODS, words_of

PERIOD_DAYS = DAYS_IN | {
    "quarter": DAYS_IN["year"] / 4,
    "minute": UNITS["minutes"],
    "second": UNITS["seconds"],
}
UNIT_DAYS = UNITS | {"months": DAYS_IN["month"], "years": DAYS_IN["year"]}

Sense = Literal["", "up", "down", "rate", "between", "repair"]
# The first that fits holds. They are sought in a heading's words, with spaces between.
_SENSES: dict[Sense, str] = {
    "between": r"\bm ?t ?[bt] ?[fo]\b|between (fail|outage|breakdown|incident|closure)|time to fail|return period",
    "repair": r"\bm ?t ?t ?r\b|\bmdt\b|repair|recover|restor|duration|reparatur",
    "down": r"unavail|(non|not|un) ?(avail|reliab)|\bdown|probab|prob\b|chance|nichtverf|indispon",
    "up": r"availab|\bavail\b|uptime|\bup\b|reliability|verfugbar|disponib|service level|\bsla\b",
    "rate": r"(failure|outage|breakdown|shutdown|incident|closure|event|disruption)s|"
    r"\brate\b|frequency|lambda|\bafr\b|ausfalle",
}
_PERCENT = {"percent", "percentage", "pct", "pc", "perc", "prozent", "pourcent", "pourcentage"}
_MULTIPLE = re.compile(
    r"\b(thousands?|millions?|billions?|mio|mn|bn|tsd|[km](usd|eur|gbp))\b|(?<![\d,.])(1[,.]?)?000s?\b|"
    r"\b[km] ?[$€£]|[$€£] ?[km]\b|\(k\)",
    re.IGNORECASE,
)
_LONG_FORMS = {
    "/": " per ",
    r"per ?cent(age)?": " percent ",
    rf"(?<=\w)per({'|'.join(PERIODS)})\b": r" per \1",
    r"(?<=.)\bp\.?a\b|\btp[ay]\b|\bjahres": " per year ",
    r"\bpcm\b|\bmonats": " per month ",
    r"\btpd\b|\btages": " per day ",
    r"\btph\b": " per hour ",
    r"\bin (?=\d)": "per ",
    r"\b(share|fraction|proportion|part|percent) +of +(the )?(days|hours|weeks)": r"\1 of time",
}
_LONG_UNITS = {"months": "months", "years": "years", "yrs": "years"}
_SHORT_UNITS = {"s", "d", "h", "min"}  # also a possessive's ending, or short for "minimum"
_PLAIN = {
    "in",
    "mean",
    "average",
    "avg",
    "usd",
    "eur",
    "gbp",
    "chf",
    "t",
    "tons",
    "tonnes",
    "units",
    "parcels",
}


@dataclass(frozen=True)
class Measure:
    """All that a heading states beyond what its column is."""

    heading: str = ""
    unit: str | None = None  # of `UNIT_DAYS`, as in "MTTR Hr"
    period: str | None = None  # of `PERIOD_DAYS`, as in "Annual capacity"
    periods: float = 1.0  # 10 in "per 10 years"
    other_per: str = ""  # "shift" in "Capacity per shift"
    percent: bool = False
    multiple: bool = False  # it is in thousands or millions
    sense: Sense = ""
    subject: str = ""  # the words that are left, squeezed

    def as_rate(self) -> "Measure":
        """Where the numbers can only be a rate, as in "Capacity (year)", a last word alone names their period."""
        last = "".join(words_of(self.heading)[-1:])
        period = {"yr": "year", "wk": "week"}.get(last, last)
        return replace(self, period=period) if period in DAYS_IN and not self.period else self

    @property
    def period_days(self) -> float:
        return self.periods * PERIOD_DAYS[self.period or "day"]


@lru_cache(maxsize=4096)
def measure_of(heading: str) -> Measure:
    spelt = heading
    for short, long in _LONG_FORMS.items():
        spelt = re.sub(short, long, spelt, flags=re.IGNORECASE)
    words = list(words_of(re.sub(r"(?<=\d)[,.](?=\d\d\d)", "", spelt)))
    senses: list[Sense] = [sense for sense, pattern in _SENSES.items() if re.search(pattern, " ".join(words))]
    period, periods, other_per = _take_period(words)
    bracketed = words_of(" ".join(re.findall(r"[(\[]([^)\]]*)", heading)))
    units = {
        word: unit
        for at, word in enumerate(words)
        if (unit := unit_named(word) or _LONG_UNITS.get(word))
        and (
            word not in _SHORT_UNITS
            or word in bracketed
            or set(words[at + 1 :]) <= {"down", "out", "closed", "mm"}
        )
    }
    unit = next((units[word] for word in (*bracketed, *units) if word in units), None)
    rest = [word for word in words if word not in {*units, *_PERCENT, *_PLAIN}]
    percent = "%" in heading or not _PERCENT.isdisjoint(words)
    multiple = bool(_MULTIPLE.search(re.sub(r"(?i)(per|/)\s*[\d,.]+", "", heading)))
    return Measure(
        heading,
        unit,
        period,
        periods,
        other_per,
        percent,
        multiple,
        senses[0] if senses else "",
        "".join(rest),
    )


def _take_period(words: list[str]) -> tuple[str | None, float, str]:
    """Removes "per week", "per 10 years" or "annual" from `words`."""
    nouns = {noun: period for period, (own, _) in PERIODS.items() for noun in (period, *own.split())}
    nouns |= {"minute": "minute", "min": "minute", "second": "second", "sec": "second"}
    adjectives = {word: period for period, (_, own) in PERIODS.items() for word in own.split()}
    other = ""
    for at in (at for at, word in enumerate(words[:-1]) if word in PER):
        number = words[at + 1].isdecimal() and int(words[at + 1][:9])
        noun = at + 1 + bool(number or words[at + 1] in ("calendar", "working", "operating"))
        if period := nouns.get("".join(words[noun : noun + 1]).removesuffix("s")) or nouns.get(words[at + 1]):
            del words[at : noun + 1]
            return period, float(number or 1), ""
        other = other or words[at + 1] * (words[at] == "per" and not number)
    for word in adjectives.keys() & set(words):
        words.remove(word)
        return adjectives[word], 1.0, ""
    return None, 1.0, other
