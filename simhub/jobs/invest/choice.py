"""Finds the set of options with the highest value within a budget. A set is always valued whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import NamedTuple

from simhub.study.options import OptionSet

# A search starts from every pair, unless there are more than this.
MOST_PAIRS = 200
# Values that differ by a smaller share of the largest differ by rounding.
TIE = 1e-9

Values = Callable[[Sequence[OptionSet]], Mapping[OptionSet, float]]


class Tried(NamedTuple):
    """The value of each set that was tried, and whether that is `every` one that is allowed."""

    values: dict[OptionSet, float]
    every: bool


def ranked(values: Mapping[OptionSet, float]) -> list[OptionSet]:
    """From the best down. Of sets that tie the smaller comes first, so nothing useless rides along."""
    tie, left = (
        TIE * max(map(abs, values.values()), default=0.0),
        sorted(values, key=lambda one: -values[one]),
    )
    order: list[OptionSet] = []
    while left:
        level = [one for one in left if values[one] >= values[left[0]] - tie]
        order += sorted(level, key=len)
        left = left[len(level) :]
    return order


def allowed_sets(
    names: Sequence[str], allowed: Callable[[OptionSet], bool], start: OptionSet = ()
) -> Iterator[OptionSet]:
    """No set that holds a refused one is allowed."""
    for at, name in enumerate(names):
        if allowed(own := (*start, name)):
            yield own
            yield from allowed_sets(names[at + 1 :], allowed, own)


def try_sets(
    names: Sequence[str],
    allowed: Callable[[OptionSet], bool],
    value: Values,
    capex: Callable[[OptionSet], float],
    few: int,
) -> Tried:
    """Every set if there are no more than `few`, and otherwise those that a local search meets."""
    if len(sets := list(islice(allowed_sets(names, allowed), few + 1))) <= few:
        return Tried(dict(value(sets)), True)
    search = _Search(names, allowed, value)
    search.look([(name,) for name in names])
    if len(pairs := list(combinations(names, 2))) <= MOST_PAIRS:
        search.look(pairs)
    alone = search.values
    # Two lanes in a row may each be worth nothing alone.
    steps = [
        one
        for one in alone
        if len(one) == 1 or alone[one] > sum(max(alone.get((name,), 0.0), 0.0) for name in one)
    ]
    # Under a budget, the best option can crowd out several small ones that are worth more together.
    thrifty: OptionSet = ()
    for step in sorted((one for one in steps if alone[one] > 0), key=lambda one: capex(one) / alone[one]):
        thrifty = joined if allowed(joined := search.ordered({*thrifty, *step})) else thrifty
    for start in (ranked(alone)[0], thrifty):
        search.climb(start, steps)
    return Tried(search.values, False)


class _Search:
    """Remembers the value of each set that it has met."""

    def __init__(self, names: Sequence[str], allowed: Callable[[OptionSet], bool], value: Values) -> None:
        self._names, self._allowed, self._value = names, allowed, value
        self.values: dict[OptionSet, float] = {}

    def ordered(self, chosen: set[str]) -> OptionSet:
        return tuple(name for name in self._names if name in chosen)

    def look(self, sets: Iterable[OptionSet]) -> dict[OptionSet, float]:
        """The values of those that are allowed."""
        sets = [one for one in dict.fromkeys(sets) if one and self._allowed(one)]
        self.values |= self._value([one for one in sets if one not in self.values])
        return {one: self.values[one] for one in sets}

    def climb(self, current: OptionSet, steps: Sequence[OptionSet]) -> None:
        """Add a step or drop an option while that pays. Where neither does, try one in place of the other."""
        visited = set()
        while current and current not in visited:
            visited.add(current)
            fewer = [self.ordered(set(current) - {name}) for name in current]
            near = [current, *fewer, *(self.ordered({*current, *step}) for step in steps)]
            if (best := ranked(self.look(near))[0]) == current:
                swaps = (self.ordered({*rest, *step}) for rest in fewer for step in steps)
                best = ranked(self.look([current, *swaps]))[0]
            current = best
