"""Reads the names of months and weekdays, and cells that name a month of a year."""

import re
from collections.abc import Sequence

from simhub.study.readers.wording import squeezed, words_of

MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "lunes martes miercoles jueves viernes sabado domingo",
)
_SPELLINGS = {"mrz": "marz", "maerz": "marz", "weds": "wed"}


def places_among(texts: Sequence[str], languages: Sequence[str]) -> list[int] | None:
    """Each text's place in the year or the week, from 0, if all are names in one language, whole or cut short."""
    words = {text: _SPELLINGS.get(word := squeezed(text).strip("0123456789"), word) for text in set(texts)}
    for names in map(str.split, languages):
        fits = {
            text: [at for at, name in enumerate(names) if len(word) > 1 and name.startswith(word)]
            for text, word in words.items()
        }
        if all(len(found) == 1 for found in fits.values()):
            return [fits[text][0] for text in texts]
    return None


def months_of_years(texts: Sequence[str]) -> list[int] | None:
    """In months since 1970, if every text is like 2025-01, 01/2025, 202501, 2025M01, Jan 2025 or Jan-25."""
    parts = [re.findall(r"\d+|[^\W\d_]{2,}", " ".join(words_of(_spaced(text)))) for text in texts]
    if any(len(own) != 2 for own in parts):
        return None
    # The year is the longer number, or the only one.
    pairs = [sorted(own, key=lambda part: (part.isdecimal(), len(part))) for own in parts]
    months, years = [month for month, _ in pairs], [year for _, year in pairs]
    named = places_among(months, MONTHS)
    if not all(re.fullmatch(r"(19|20)?\d\d" if named else r"(19|20)\d\d", year) for year in years):
        return None
    if named is None and not all(month.isdecimal() and 1 <= int(month[:3]) <= 12 for month in months):
        return None
    places = named or [int(month) - 1 for month in months]
    found = [
        12 * (int(year) + 2000 * (len(year) == 2) - 1970) + at for year, at in zip(years, places, strict=True)
    ]
    # Two digits may be the day, as in "Jan 25", and then the months do not follow each other.
    return (
        found if len(years[0]) == 4 or max(found) - min(found) + 1 == len(set(found)) == len(found) else None
    )


def _spaced(text: str) -> str:
    return re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1 \2", text)
