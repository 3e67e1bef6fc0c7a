"""Warns where a change of `repair_time` cannot show what faster repairs are worth."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from simhub.core.world.world import World
from simhub.study.case import Case


def repair_time_warnings(before: World, after: World, subject: str) -> Iterator[str]:
    """Where something has another repair time and the same share of time down. `subject` made the change."""
    if before.instance.network.sites != after.instance.network.sites:
        return
    old, new = _spells(before), _spells(after)
    for table in old:
        (share, time), (new_share, new_time) = map(np.array, old[table]), map(np.array, new[table])
        if share.shape != new_share.shape:
            continue
        if ((time != new_time) & (share == new_share) & (share > 0) & (share < 1)).any():
            yield (
                f"{subject} changes {table}.repair_time at a fixed failure_probability, so the time down stays the "
                f"same: faster repairs only mean more failures. To keep their number, give "
                f"{table}.time_between_failures in its place."
            )


def _spells(world: World) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    """Each table's shares of time down and repair times. Risk scores fix a share too, whichever it is."""
    hub, risk = world.instance.hub, world.risk
    return {
        "hub": (0.5 if risk and risk.fail_hubs else hub.failure_probability, hub.repair_time),
        "site": (world.site.failure_probability, world.site.repair_time),
        "link": (0.5 if risk and risk.fail_links else world.link.failure_probability, world.link.repair_time),
    }


def swept_repair_warnings(cases: Sequence[Case]) -> list[str]:
    """Each case is set against the first that differs from it in one key alone."""
    found: list[str] = []
    for key in cases[0].values:
        if not any("repair_time" in f"{key} {case.values[key]}" for case in cases):
            continue
        firsts: dict[str, World] = {}
        for case in cases:
            first = firsts.setdefault(repr({**case.values, key: None}), case.world)
            found += repair_time_warnings(first, case.world, "The sweep")
    return list(dict.fromkeys(found))
