"""The expected totals of independent sites, pair by pair, where no capacity binds.

On a complete backbone, a pair's route depends only on its two ends and the hubs in their chains. Knowing where the
origin is settles some of those hubs, and leaves the others independent.

On planned routes that are never replanned, a pair is served while its two sites, its hubs and the link between them
all work, and these are independent.
"""

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.routing.layout import (
    PENALTY,
    REPAIR,
    REROUTED,
    REROUTING,
    SERVED,
    TOTALS,
    TRANSPORT,
    UNSERVED,
    Layout,
)
from simhub.disrupt.processes import DOWN
from simhub.disrupt.states.stationary import Marginals


def closed_form_totals(layout: Layout, marginals: Marginals) -> Floats:
    chain, flow = layout.chain, layout.flow
    down = np.array([marginals.get(group, {}).get(DOWN, 0.0) for group in range(len(chain))])
    at_level, cut_off = _whereabouts(layout, down)
    totals, lost = np.zeros(TOTALS), np.repeat(cut_off[:, None], len(chain), axis=1)
    for origin, level in np.argwhere(at_level > 0):
        hub, known = chain[origin, level], down.copy()
        known[chain[origin, :level]], known[[origin, hub]] = 1.0, 0.0
        joint, stranded = (at_level[origin, level] * given for given in _whereabouts(layout, known))
        lost[origin] += stranded
        cost = layout.collect[origin, :, level, None] + layout.deliver[origin]
        cost += layout.transfer * layout.link_cost[hub, chain] * flow[origin, :, None]
        totals[SERVED] += flow[origin] @ joint.sum(axis=1)
        totals[TRANSPORT] += (joint * cost).sum()
        if level == 0:
            joint[:, 0] = 0.0
        totals[REROUTED] += flow[origin] @ joint.sum(axis=1)
        totals[REROUTING] += (joint * (cost - layout.regular_cost[origin, :, None])).sum()
    totals[UNSERVED], totals[PENALTY] = (lost * flow).sum(), (lost * layout.penalty).sum()
    totals[REPAIR] = down[: len(layout.repair_cost)] @ layout.repair_cost
    return totals


def _whereabouts(layout: Layout, down: Floats) -> tuple[Floats, Floats]:
    """Each group's probability of using each level of its chain, and of being cut off."""
    failed = np.where(layout.chain < 0, 1.0, down[layout.chain])
    # A hub's own failure is already in its chain.
    closed = np.where(np.arange(len(down)) < len(layout.repair_cost), 0.0, down)
    reached = np.cumprod(np.column_stack([1 - closed, failed]), axis=1)
    return reached[:, :-1] * (1 - failed), closed + reached[:, -1]


def planned_totals(layout: Layout, marginals: Marginals) -> Floats:
    hubs = len(layout.repair_cost)
    # The last entry stands for a link that cannot fail.
    down = np.zeros(len(layout.chain) + hubs * hubs + 1)
    for element, values in marginals.items():
        down[element] = values.get(DOWN, 0.0)
    first, last = np.divmod(layout.regular_bundle, hubs)
    ends = np.meshgrid(layout.original, layout.original)
    needed = np.sort([*ends, first, last, layout.link_element[first, last]], axis=0)
    served = np.where(np.diff(needed, axis=0, prepend=-2) > 0, 1 - down[needed], 1.0).prod(axis=0)
    totals = np.zeros(TOTALS)
    totals[SERVED], totals[TRANSPORT] = np.vdot(served, layout.flow), np.vdot(served, layout.regular_cost)
    totals[UNSERVED], totals[PENALTY] = np.vdot(1 - served, layout.flow), np.vdot(1 - served, layout.penalty)
    totals[REPAIR] = down[:hubs] @ layout.repair_cost
    return totals
