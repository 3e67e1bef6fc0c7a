"""Small networks and designs that tests share."""

import numpy as np

from simhub import Design, Network
from simhub.core.instance import HubValues, Instance, Tariff


def line_network(flows, positions):
    """Sites on a line, such as {"A": 0, "B": 10}, with flows such as {"AB": 5}."""
    sites = list(positions)
    flow = np.zeros((len(sites), len(sites)))
    for (origin, destination), amount in flows.items():
        flow[sites.index(origin), sites.index(destination)] = amount
    x = np.array(list(positions.values()), dtype=float)
    return Network(flow, abs(x[:, None] - x), sites)


def random_network(random, size):
    """Asymmetric and not metric, with flow and cost from each site to itself, and some pairs without flow."""
    flow = random.uniform(0, 10, (size, size)) * (random.random((size, size)) < 0.85)
    cost = random.uniform(1, 10, (size, size))
    np.fill_diagonal(cost, random.uniform(0, 1, size))
    return Network(flow, cost)


def random_instance(random, size, load="throughput", **hub):
    tariff = Tariff(
        *random.uniform(0.3, 2, 3),
        penalty_factor=random.uniform(0, 3),
        penalty_per_unit=random.uniform(0, 20),
    )
    values = {"failure_probability": random.uniform(0.02, 0.4, size), **hub}
    return Instance(random_network(random, size), tariff, HubValues.of(size, **values), load)


def random_design(random, network, hubs, backbone="complete", allocation="single"):
    """Chains of up to three hubs. The backbone is "complete", a "tree", or "any" links, connected or not."""
    chosen = [str(site) for site in random.choice(network.sites, hubs, replace=False)]
    others = [site for site in network.sites if site not in chosen and allocation == "single"]
    chains = {site: list(random.permutation(chosen)[: random.integers(1, 4)]) for site in others}
    links = {
        "complete": None,
        "tree": [(chosen[random.integers(last)], chosen[last]) for last in range(1, hubs)],
        "any": [(a, b) for index, a in enumerate(chosen) for b in chosen[:index] if random.random() < 0.6],
    }[backbone]
    return Design(chosen, chains, allocation, links=links)
