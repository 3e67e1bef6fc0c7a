"""What differs between a design and the one that its search started from."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from simhub.base.text import count_of, listing
from simhub.core.design.design import Design


class ChainChange(NamedTuple):
    """One site whose hubs differ between two designs."""

    site: str
    before: list[str]
    after: list[str]


class DesignDiff(NamedTuple):
    """The hubs, fortification and chains in which a design differs from the one named `start`."""

    start: str  # the other design's name
    opened: list[str]
    closed: list[str]
    fortified: list[str]
    unfortified: list[str]
    chains: list[ChainChange]  # of the designs' own chains; a scenario's may differ further

    def details(self) -> dict[str, object]:
        return {"changes": self._asdict() | {"chains": [change._asdict() for change in self.chains]}}

    def describe(self, name: str, most: int = 20) -> Iterator[str]:
        """A summary, and then a line for each of the first `most` sites."""
        lists = {"opens": self.opened, "closes": self.closed, "fortifies": self.fortified}
        lists["no longer fortifies"] = self.unfortified
        parts = [f"{verb} {listing(hubs)}" for verb, hubs in lists.items() if hubs]
        if self.chains:
            parts.append(f"changes the chain of {count_of(len(self.chains), 'site')}")
        yield f"Against {self.start}, {name} {'; '.join(parts) or 'changes nothing'}."
        for site, before, after in self.chains[:most]:
            yield f"  {site}: {', '.join(before) or 'none'} -> {', '.join(after) or 'none'}"
        if len(self.chains) > most:
            yield f"  and {len(self.chains) - most:,} more, listed under solve.details.changes in the design's file"


def changes_between(name: str, start: Design, design: Design) -> DesignDiff:
    both_have_chains = all(one.kind == "hubs" and one.allocation == "single" for one in (start, design))
    return DesignDiff(
        name,
        [hub for hub in design.hubs if hub not in start.hubs],
        [hub for hub in start.hubs if hub not in design.hubs],
        [hub for hub in design.fortified if hub not in start.fortified],
        [hub for hub in start.fortified if hub in design.hubs and hub not in design.fortified],
        [
            ChainChange(site, list(start.chains[site]), list(chain))
            for site, chain in design.chains.items()
            if both_have_chains and chain != start.chains[site]
        ],
    )


def changes_of(design: Design) -> DesignDiff | None:
    """None unless the design was found from a `start`."""
    if design.solve is None or "changes" not in design.solve.details:
        return None
    try:
        return TypeAdapter(DesignDiff).validate_python(design.solve.details["changes"])
    except ValidationError:
        return None  # a file that was edited
