"""The axes of a [sweep], and what happens where they meet one another or a key set by hand."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any

from simhub.base.errors import InputError
from simhub.base.text import count_of, listing
from simhub.study.keys import EVERY, split_key
from simhub.study.schema.designs import ModelSettings
from simhub.study.schema.study import StudySettings

MOST_CASES = 50_000


def sweep_axes(sweep: dict[str, Any], settled: Iterable[str], place: str) -> dict[str, Any]:
    """The axes that remain once the keys in `settled` are set by hand. No value is ever overruled unseen."""
    axes = _flatten(sweep)
    for key in axes:
        if split_key(key, place)[0] == "sweep":
            raise InputError("a sweep cannot vary itself", place, f"Remove {key!r}.")
    for one, other in combinations(axes, 2):
        if overlap(split_key(one), split_key(other)):
            raise InputError(f"{one!r} and {other!r} would overrule each other", place, "Sweep one of them.")
    for key in settled:
        for swept in [swept for swept in axes if overlap(split_key(key), split_key(swept))]:
            if not _covers(key, swept):
                raise InputError(f"sweeping {swept!r} would overrule {key!r}", place, f"Set {swept} instead.")
            del axes[swept]
    return axes


def require_few_cases(axes: dict[str, list[Any]], place: str) -> None:
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        sizes = " × ".join(f"{len(values):,} of {key}" for key, values in axes.items())
        cause = f"there are {count:,} cases ({sizes}), and the limit is {MOST_CASES:,}"
        raise InputError(cause, place, "Sweep fewer values, or split the study.")


def _flatten(sweep: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted dotted key as nested tables; in [sweep] both spellings mean the same."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def overlap(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two keys, in their parts, could set the same value."""
    return all(a == b or EVERY in (a, b) for a, b in zip(one, other, strict=False))


def _covers(outer: str, inner: str) -> bool:
    wide, narrow = split_key(outer), split_key(inner)
    return len(wide) <= len(narrow) and all(a in (b, EVERY) for a, b in zip(wide, narrow, strict=False))


def left_unswept(axes: Iterable[str], designs: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each design without a model, as `designs.*` passes it by but every table lists it by case."""
    keys = [key for key in axes if split_key(key)[:2] == ("designs", EVERY)]
    for name, design in designs.items() if keys else ():
        if not isinstance(design, ModelSettings):
            yield (
                f"The sweep of {listing(keys)} leaves the design {name} as it is given, "
                f"with its own {count_of(len(design.hubs), 'hub')}."
            )


def points(settings: StudySettings) -> Iterator[dict[str, Any]]:
    """Each case's swept values, the last key changing fastest. Without a sweep, one case that has none."""
    return (dict(zip(settings.sweep, values, strict=True)) for values in product(*settings.sweep.values()))
