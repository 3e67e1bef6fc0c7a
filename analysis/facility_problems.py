"""Seeded test problems after Table 3 of Salari, Alinezhad and Amini, as studies."""

from pathlib import Path

import numpy as np

import simhub

# Sites, one-way links and facilities. Each has five scenarios.
PROBLEMS = {
    "TP1": (5, 18, 1),
    "TP2": (10, 44, 2),
    "TP3": (10, 38, 2),
    "TP4": (20, 108, 2),
    "TP5": (20, 122, 3),
    "TP6": (40, 264, 3),
    "TP7": (40, 274, 6),
    "TP8": (40, 324, 6),
    "TP9": (60, 410, 9),
    "TP10": (60, 360, 9),
}
BUILD_RATE = 7.35
# The paper gives no fixed costs. In its Table 7, 20 facilities on 20 sites cost 118,137, or about 6,000 each.
FIXED_COST = (2_000, 10_000)


def roads(distance, count):
    """The shortest tree, so that every site is reached, then each site's nearest, next nearest, and so on."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    chosen = dict.fromkeys(
        tuple(sorted(pair)) for pair in np.argwhere(minimum_spanning_tree(distance)).tolist()
    )
    for others in np.argsort(distance, axis=1).T[1:].tolist():
        chosen |= dict.fromkeys(tuple(sorted(pair)) for pair in enumerate(others))
    return list(chosen)[:count]


def paper_study(folder, sites, links, seed, designs, scenarios=5, time_limit=600):
    """Writes the tables to `folder`. More scenarios add to those of the same seed, and change none."""
    random, folder = np.random.default_rng(seed), Path(folder)
    points = random.uniform(0, 100, (sites, 2))
    demand, fixed = random.integers(0, 10_001, sites), random.uniform(*FIXED_COST, sites).round()
    rows = [f"{at + 1},{x},{y},{demand[at]},{fixed[at]}\n" for at, (x, y) in enumerate(points)]
    (folder / "sites.csv").write_text("site,x,y,demand,fixed_cost\n" + "".join(rows))
    pairs = roads(np.linalg.norm(points[:, None] - points, axis=2), links // 2)
    rows = [f"{one + 1},{other + 1},{{}}\n" for pair in pairs for one, other in (pair, pair[::-1])]
    lengths = np.repeat([np.linalg.norm(points[one] - points[other]) for one, other in pairs], 2)
    text = "".join(row.format(length) for row, length in zip(rows, lengths, strict=True))
    (folder / "links.csv").write_text("origin,destination,link_cost\n" + text)
    entries = [{"name": "first", "probability": 1 / scenarios}]
    if scenarios > 1:
        vary = dict.fromkeys(("flow", "fixed_cost", "build_cost", "link_cost"), 0.5)
        others = {"sample": scenarios - 1, "seed": seed, "vary": vary}
        entries.append({"name": "varied", "probability": 1 - 1 / scenarios, **others})
    settings = {
        "network": {"sites": "sites.csv", "links": {"file": "links.csv", "build_rate": BUILD_RATE}},
        "designs": {
            name: {"model": "facility-network", "time_limit": time_limit, **keys}
            for name, keys in designs.items()
        },
        "scenarios": entries,
    }
    return simhub.Study(settings, folder=folder)
