"""Writes a state that the kernels have routed between groups as paths between sites."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.instance import Instance
from simhub.core.routing.flow_plan import NOTHING, Demand, packed
from simhub.core.routing.layout import ROUNDING, Layout, Routes


class SiteRoutes(NamedTuple):
    """A row for each route of each pair of sites that has one. A plan may give a pair several."""

    pair: Ints
    flow: Floats  # all that it offers on that route
    unit_cost: Floats
    bundle: Ints
    groups: tuple[Ints, Ints]
    moved: Flags


def site_routes(
    layout: Layout, routes: Routes, cost: Floats, instance: Instance, hub_sites: Ints, demand: Demand
) -> SiteRoutes:
    """`routes` has the state in slot 0, and `cost` each pair of groups' transport cost."""
    # A row for each site of each group. A plan that splits a pair has its sites in several groups.
    site, group = layout.member, np.repeat(np.arange(len(layout.flow)), np.diff(layout.member_start))
    own = layout.multiple or layout.access is not None  # every group is one site
    flow = layout.flow[np.ix_(group, group)] if own else instance.network.flow[np.ix_(site, site)]
    one, other = np.nonzero((routes.bundle_of[0][np.ix_(group, group)] >= 0) & (flow > 0))
    pair, groups = demand.numbers(site[one], site[other]), (group[one], group[other])
    bundle, flow = routes.bundle_of[0][groups], flow[one, other]
    unit = cost[groups] / flow if own else unit_costs(instance, hub_sites, routes, demand, pair, bundle)
    moved = (bundle != layout.regular_bundle[groups]) | routes.detour[0, bundle]
    moved |= abs(cost[groups] - layout.regular_cost[groups]) > ROUNDING * cost[groups]
    return SiteRoutes(pair, flow, unit, bundle, groups, moved)


def unit_costs(
    instance: Instance, hub_sites: Ints, routes: Routes, demand: Demand, pair: Ints, bundle: Ints
) -> Floats:
    cost, tariff = instance.network.cost, instance.tariff
    first, last = (hub_sites[hub] for hub in np.divmod(bundle, len(hub_sites)))
    unit = tariff.collection * cost[demand.origin[pair], first] + tariff.transfer * routes.distance[0, bundle]
    return unit + tariff.distribution * cost[last, demand.destination[pair]]


def hub_resources(layout: Layout, hub_sites: Ints, hubs: Ints) -> Ints:
    """[path, step], from the hubs' numbers. Of n sites, i is the load on site i, and n + i a visit that adds none."""
    step = np.arange(hubs.shape[1])
    unloaded = (step < layout.first_loaded) | (step >= layout.last_loaded)
    return np.where(hubs == NOTHING, NOTHING, hub_sites[hubs] + len(layout.site_sent) * unloaded)


def with_ends(origin: Ints, destination: Ints, is_hub: Flags, between: Ints) -> Ints:
    """A site that is no hub is loaded by its own flow, once."""
    last = destination + len(is_hub) * (is_hub[destination] | (origin == destination))
    return packed(np.column_stack([origin + len(is_hub) * is_hub[origin], between, last]))
