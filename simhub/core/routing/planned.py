"""Lays out a design whose routes are planned, and not simply the cheapest.

The kernels give each pair of groups one route. Where a pair's flow is split, each further route gets copies
of the two groups, which are down whenever the originals are.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.design.plan import Route
from simhub.core.routing.layout import Layout


def follow_plan(
    layout: Layout, routes: Sequence[Route], group: Mapping[str, int], distance: Floats, replan: bool
) -> Layout:
    """`layout` has multiple allocation, and its regular routes are the cheapest. `distance` is by bundle."""
    sites, hubs = layout.to_hub.shape
    copies, seen, cells = {(own, 0): own for own in range(sites)}, Counter[tuple[int, int]](), []
    for route in routes:
        pair = group[route.origin], group[route.destination]
        cells.append([copies.setdefault((end, seen[pair]), len(copies)) for end in pair])
        seen[pair] += 1
    original = np.array([own for own, _ in copies])
    both, planned = np.ix_(original, original), tuple(np.array(cells, np.int64).reshape(-1, 2).T)
    share = np.zeros((len(original), len(original)))
    share[:sites, :sites] = 1.0
    share[planned] = [route.share for route in routes]
    bundle = layout.regular_bundle[both]
    bundle[planned] = [group[route.first] * hubs + group[route.last] for route in routes]

    flow, to_hub, from_hub = layout.flow[both] * share, layout.to_hub[original], layout.from_hub[original]
    rows = np.arange(len(original))
    unit = to_hub[rows[:, None], bundle // hubs] + layout.transfer * distance[bundle]
    unit += from_hub[rows, bundle % hubs]
    member, (sent, received) = layout.member[original], np.zeros((2, sites, len(original)))
    np.add.at(sent, member, flow)
    np.add.at(received, member, flow.T)
    return layout._replace(
        flow=flow,
        penalty=layout.penalty[both] * share,
        collect=layout.collect[both],
        deliver=layout.deliver[both],
        to_hub=to_hub,
        from_hub=from_hub,
        regular_bundle=bundle,
        regular_cost=unit * flow,
        member_start=np.arange(len(original) + 1),
        member=member,
        site_sent=sent,
        site_received=received,
        original=original,
        planned=True,
        replan=replan,
    )
