"""What each hub's closure does to each design: which sites move, and what is lost."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simhub.base.text import count_of, listing, printable
from simhub.core.network import site_labels
from simhub.core.routing.least_cost import LeastCostRouting
from simhub.core.routing.state import Routing
from simhub.core.units import Units
from simhub.jobs.stress.closures import Closure, price_closures
from simhub.report.lanes import busiest_hubs
from simhub.report.results import Results

DAYS = (1, 3, 7)
MOST_HUBS = 30  # of a design: those that carry most


def durations(units: Units) -> list[float]:
    """A few days, or as many weeks where time is counted in those."""
    return [days * max(units.length_of("day"), 1.0) for days in DAYS]


def hub_closures(results: Results, name: str) -> Iterator[dict[str, Any]]:
    router, world = results.routers[name], results.world
    labels, hubs = list(site_labels(results.network).values()), busiest_hubs(router, MOST_HUBS)
    priced = [
        {
            one.down[0]: one
            for one in price_closures(world, results.designs[name], [(h,) for h in hubs], length)
        }
        for length in durations(world.units)
    ]
    for hub in hubs:
        moved, cut_off = _displaced(router, hub)
        yield {
            "site": results.network.position(hub),
            "moved": list(moved.items()),
            "cut_off": cut_off,
            "moves": printable(_moves(router, labels, moved, cut_off)),
            "figures": [_figures(by_hub[hub], world.units) for by_hub in priced],
        }


def _displaced(router: Routing, hub: str) -> tuple[dict[int, int], list[int]]:
    """By position: the hub that each displaced site moves to, and the sites that have none left."""
    before, after = (router.hubs_in_use(router.state(down)) for down in ((), [hub]))
    if before is None or after is None:
        return {}, []
    closed = router.instance.network.position(hub)
    changed = [site for site in np.flatnonzero(before != after).tolist() if site != closed]
    moved = {site: int(router.hub_sites[after[site]]) for site in changed if after[site] >= 0}
    return moved, [site for site in changed if site not in moved]


def _moves(router: Routing, labels: list[str], moved: dict[int, int], cut_off: list[int]) -> str:
    if isinstance(router, LeastCostRouting):
        return "The flow that went through it is planned again at the least cost, in the room that is left."
    if router.design.allocation == "multiple":
        kept = "takes the cheapest route over the other hubs" if router.replans else "is not rerouted"
        return f"The flow that went through it {kept}."
    flow = router.instance.network.flow
    size = flow.sum(axis=0) + flow.sum(axis=1)

    def names(sites: list[int]) -> str:
        return listing([labels[site] for site in sorted(sites, key=lambda site: -size[site])], 6)

    sentences = [
        f"Moving to {labels[hub]}: {names([site for site in moved if moved[site] == hub])}."
        for hub in dict.fromkeys(moved.values())
    ]
    if cut_off:
        sentences.append(f"Cut off, {count_of(len(cut_off), 'site')}: {names(cut_off)}.")
    return " ".join(sentences) or "No other site has to move."


def _figures(closure: Closure, units: Units) -> list[tuple[str, str]]:
    figures = [
        ("Lost", units.flow_text(closure.unserved)),
        ("Extra cost", units.money_text(closure.extra_cost)),
    ]
    if closure.peak_backlog is not None and closure.recovery_time is not None:
        recovery = "never" if math.isinf(closure.recovery_time) else units.time_text(closure.recovery_time)
        figures += [("Most waiting", units.flow_text(closure.peak_backlog)), ("Time to catch up", recovery)]
    return [(label, printable(text)) for label, text in figures]
