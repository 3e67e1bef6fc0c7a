"""One-way links between sites, over which demand travels to facilities."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simhub.base.arguments import as_items, brief
from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.core.network import Network

LINK_QUANTITIES = ("build_cost", "link_cost")

AccessLinks = Sequence[Sequence[str]]


@dataclass(frozen=True, eq=False)
class CandidateLinks:
    """The links that can be built. Their ends are sites' positions."""

    origin: Ints
    destination: Ints
    build_cost: Floats  # a rate, like a hub's fixed cost
    link_cost: Floats  # for each unit carried

    def __len__(self) -> int:
        return len(self.origin)

    def record(self) -> dict[str, list[Any]]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "CandidateLinks":
        ends = (np.array(record[name], np.int64) for name in ("origin", "destination"))
        costs = (np.array(record[name], np.float64) for name in LINK_QUANTITIES)
        return cls(next(ends), next(ends), *costs)


NO_LINKS = CandidateLinks.of(dict.fromkeys(("origin", "destination", *LINK_QUANTITIES), ()))


def link_numbers(
    candidates: CandidateLinks, network: Network, built: AccessLinks, place: str = "design"
) -> Ints:
    """The built links' places among the candidates, in rising order."""
    ends = zip(candidates.origin.tolist(), candidates.destination.tolist(), strict=True)
    number, found = {pair: at for at, pair in enumerate(ends)}, []
    place = f"{place}, access_links"
    for origin, destination in built:
        pair = network.position(origin, place), network.position(destination, place)
        if pair not in number:
            fix = "Add it to network.links, which gives its costs."
            if pair[::-1] in number:
                fix = f"Links are one-way, and only the opposite one is. {fix}"
            raise InputError(f"the link from {origin!r} to {destination!r} is no candidate", place, fix)
        found.append(number[pair])
    return np.array(sorted(found), np.int64)


def checked_access_links(built: Iterable[Iterable[object]], others: Mapping[str, object]) -> AccessLinks:
    """A design's links as pairs of ids. `others` is what else the design gives, which must all be empty."""
    for key, value in others.items():
        if value:
            cause = f"demand takes the cheapest way over access_links, so the design cannot give {key} too"
            raise InputError(cause, key, "Leave out one of the two.")
    pairs = []
    for link in as_items(built, "a list of pairs of sites", "access_links"):
        pair = tuple(map(str, link)) if isinstance(link, Iterable) and not isinstance(link, str) else ()
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"a link leads from one site to another, but one is {brief(link)}", "access_links"
            )
        pairs.append(pair)
    for (origin, destination), count in Counter(pairs).items():
        if count > 1:
            raise InputError(f"the link from {origin!r} to {destination!r} is listed twice", "access_links")
    return tuple(pairs)


def facilities_reached(built: AccessLinks, facilities: Sequence[str]) -> dict[str, list[str]]:
    """For each site that reaches any, the facilities that it does. Demand never passes through one."""
    feeders: dict[str, list[str]] = {}
    for origin, destination in built:
        if origin not in facilities:
            feeders.setdefault(destination, []).append(origin)
    reached: dict[str, list[str]] = {}
    for facility in facilities:
        seen, waiting = {facility}, [facility]
        while waiting:
            reached.setdefault(site := waiting.pop(), []).append(facility)
            waiting += [feeder for feeder in feeders.get(site, ()) if feeder not in seen]
            seen.update(feeders.get(site, ()))
    return reached


def can_reroute(built: AccessLinks, facilities: Sequence[str]) -> bool:
    """Whether some site has a choice of links that lead to a facility."""
    reached = facilities_reached(built, facilities)
    useful = [origin for origin, destination in built if origin not in facilities and destination in reached]
    return len(set(useful)) < len(useful)
