"""Simulated annealing over the hubs and the sites' chains, priced by the exact expected cost."""

import math

import numpy as np

import simhub


def anneal(evaluator, hubs, steps=6000, seed=0):
    network, rng = evaluator.network, np.random.default_rng(seed)
    sites, table = network.sites, evaluator.hub
    candidates = list(table.index[table.candidate])

    def nearest(chosen):
        """Each site has every hub, the nearest first."""
        order = np.argsort(network.cost[:, network.positions(chosen)], axis=1)
        chains = {site: [chosen[at] for at in row] for site, row in zip(sites, order, strict=True)}
        return simhub.Design(chosen, {site: chains[site] for site in sites if site not in chosen})

    def neighbour(design, early):
        """Early on, mostly another hub. Later, mostly another order in one site's chain."""
        others = [site for site in candidates if site not in design.hubs]
        if others and rng.random() < (0.9 if early else 0.1):
            chosen = list(design.hubs)
            chosen[rng.integers(hubs)] = others[rng.integers(len(others))]
            return nearest(chosen)
        site = sites[rng.integers(len(sites))]
        return simhub.Design(design.hubs, {**design.chains, site: rng.permutation(design.chains[site])})

    def cost(design):
        return evaluator.expected(design)["total_cost"]

    best = current = nearest(list(rng.choice(candidates, hubs, replace=False)))
    least = now = cost(current)
    for step, temperature in enumerate(np.geomspace(0.03, 0.00003, steps) * now):
        trial = neighbour(current, step < steps / 2)
        if (price := cost(trial)) <= now or rng.random() < math.exp((now - price) / temperature):
            current, now = trial, price
        if now < least:
            best, least = current, now
    return best
