"""A design's expected cost and unserved flow in plain NumPy, to recheck what the compiled search reports."""

from itertools import product

import numpy as np

from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.disrupt.states.regimes import Regimes


def expected_cost_and_loss(instance: Instance, regimes: Regimes, design: Design) -> tuple[float, float]:
    """For single allocation on a complete backbone, without capacities."""
    network, tariff, sites = instance.network, instance.tariff, np.arange(len(instance.network))
    hubs = network.positions(design.hubs)
    chains = np.full((len(sites), max(map(len, design.chains.values()))), -1)
    for site, name in enumerate(network.sites):
        chains[site, : len(design.chains[name])] = network.positions(design.chains[name])
    down = np.zeros((len(regimes.weight), len(sites)))
    down[:, hubs] = regimes.at(hubs, np.isin(design.hubs, design.fortified))
    up = np.where(np.isin(sites, hubs), 1.0, 1 - regimes.spoke_down)
    both_up = regimes.weight[:, None, None] * up[:, :, None] * np.where(np.eye(len(sites)), 1.0, up[:, None])
    served, transport = np.zeros_like(network.flow), 0.0
    for ours, theirs in product(range(chains.shape[1]), repeat=2):
        first, last = chains[:, ours, None], chains[None, :, theirs]
        chance = both_up * ((first >= 0) & (last >= 0))
        chance *= (1 - down[:, first]) * np.where(first == last, 1.0, 1 - down[:, last])
        for level in range(ours):
            passed = chains[:, level, None]
            chance *= down[:, passed] * (passed != last)
        for level in range(theirs):
            passed = chains[None, :, level]
            counted = (passed[:, :, None] == chains[:, None, :ours]).any(axis=2)
            chance *= np.where(counted, 1.0, down[:, passed]) * (passed != first)
        unit = tariff.collection * network.cost[sites[:, None], first]
        unit = unit + tariff.transfer * network.cost[first, last] * (first != last)
        unit = unit + tariff.distribution * network.cost[last, sites]
        served += chance.sum(axis=0)
        transport += float((chance.sum(axis=0) * network.flow * unit).sum())
    standing = instance.fixed_cost(design) + float(regimes.weight @ down @ instance.hub.repair_cost)
    lost = np.maximum(1 - served, 0)
    return standing + transport + float((lost * instance.penalty).sum()), float((lost * network.flow).sum())
