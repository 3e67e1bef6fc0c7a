"""Writes a state that the kernels have routed between groups as paths between sites."""

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.instance import Instance
from simhub.core.routing.layout import Layout, Routes
from simhub.core.routing.state import Paths


def paths_of(layout: Layout, routes: Routes, cost: Floats, instance: Instance, hub_sites: Ints) -> Paths:
    """`routes` has the state in slot 0, and `cost` each pair of groups' transport cost.

    In a facility network, all that a site sends is one path, from the site to itself.
    """
    network, tariff = instance.network, instance.tariff
    # A row for each site of each group. A plan that splits a pair has its sites in several groups.
    site, group = layout.member, np.repeat(np.arange(len(layout.flow)), np.diff(layout.member_start))
    both, pair = np.ix_(group, group), np.ix_(site, site)
    own = layout.multiple or layout.access is not None  # every group is one site
    flow = layout.flow[both] if own else network.flow[pair]
    one, other = np.nonzero((routes.bundle_of[0][both] >= 0) & (flow > 0))
    origin, destination, bundle = site[one], site[other], routes.bundle_of[0][group[one], group[other]]
    if own:
        unit = cost[group[one], group[other]] / flow[one, other]
    else:
        first, last = (hub_sites[hub] for hub in np.divmod(bundle, len(hub_sites)))
        unit = tariff.collection * network.cost[origin, first] + tariff.transfer * routes.distance[0, bundle]
        unit += tariff.distribution * network.cost[last, destination]
    share = flow[one, other] / network.flow[origin, destination] if layout.planned else np.ones(len(one))
    hubs = np.where(np.arange(routes.path.shape[2]) < routes.steps[0][:, None], routes.path[0], -1)
    return Paths(origin, destination, share, unit, hubs[bundle])
