"""Independent on/off variables: their likeliest combinations with exact weights, and a sample of the rest.

The combinations form a tree, in which a child has one more variable on, later in the order than its parent's.
Below each listed combination hangs a stratum of those that were not listed, whose weight is known too. Every
stratum gets a draw at least, so the weights add up to 1 and a weighted mean has no bias.
"""

from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints

# The threshold for being listed falls by this factor until there are too many.
STEP = 0.3


class Draws(NamedTuple):
    """Weighted combinations of variables that are on, some listed and the rest sampled."""

    weight: Floats  # [draw]
    root: Ints  # [draw]
    stratum: Ints  # [draw]
    # Variable `on[k]` is on in the draw `at[k]`.
    at: Ints
    on: Ints
    sampled: float  # the weight of the draws that stand for others too


class _Tree(NamedTuple):
    """By node. A parent stands before its children."""

    root: Ints
    members: Ints  # [node, depth]: the variables that are on, padded with -1
    mass: Floats  # the probability that just these are on, among the variables before `first`
    first: Ints
    rest: Ints  # the first variable that makes no listed child


def draw_combinations(
    roots: Floats,
    root_varies: Flags,
    probability: Floats,
    priority: Floats,
    varies: Flags,
    size: int,
    random: np.random.Generator,
) -> Draws:
    """About `size` draws at most, or every combination once if there are no more and none varies.

    Exactly one of the `roots` holds, with those probabilities. Variables come in falling order of `priority`,
    which is below 1, and a combination is listed by the product of its priorities. One with a root or a variable
    that `varies` has many states, so it gets many draws.
    """
    # [variable]: minus the log of the probability that all before it are off
    hazard = np.append(0.0, np.cumsum(-np.log1p(-probability)))
    everything = len(roots) << len(probability) <= size and priority.all()
    tree = _grow(roots, probability, priority, hazard, 0.0, size) if everything else None
    tree = tree or _largest_tree(roots, probability, priority, hazard, max(size // 4, len(roots)))
    reached = tree.mass * np.exp(hazard[tree.first] - hazard[tree.rest])
    beyond = hazard[-1] - hazard[tree.rest]
    # Each node is two strata: itself, and what hangs below it.
    weight = np.concatenate([reached * np.exp(-beyond), reached * -np.expm1(-beyond)])
    nodes = len(reached)
    varying = root_varies[tree.root] | np.append(varies, False)[tree.members].any(axis=1)
    sampled = weight * np.append(varying, np.ones(nodes))
    # Where what is sampled is a small part of all that goes wrong, few draws will do.
    disturbed = max(1 - (weight - sampled).max(), sampled.sum(), 1e-300)
    count = (weight > 0) + (max(size - (weight > 0).sum(), 0) * (sampled / disturbed)).astype(np.int64)
    stratum = np.repeat(np.arange(2 * nodes), count)
    node = stratum % nodes
    at, depth = np.nonzero(tree.members[node] >= 0)
    pairs = [(at, tree.members[node[at], depth])]
    at = np.flatnonzero(stratum >= nodes)
    # Each next variable that is on is found by inverting `hazard`. In these strata there is one at least.
    after, within = tree.rest[node[at]], -np.expm1(-beyond[node[at]])
    while len(at):
        reach = hazard[after] - np.log1p(-within * spread(stratum[at], random))
        on = np.maximum(np.searchsorted(hazard, reach, side="right") - 1, after)
        on = np.minimum(on, len(probability) - 1) if len(pairs) == 1 else on
        at, on = at[on < len(probability)], on[on < len(probability)]
        pairs.append((at, on))
        after, within = on + 1, np.ones(len(at))
    at, on = map(np.concatenate, zip(*pairs, strict=True))
    return Draws(weight[stratum] / count[stratum], tree.root[node], stratum, at, on, float(sampled.sum()))


def spread(group: Ints, random: np.random.Generator) -> Floats:
    """Uniform draws. The members of a group each fall in another of as many equal parts."""
    order = np.lexsort((random.random(len(group)), group))
    first, last = (np.searchsorted(group[order], group[order], side) for side in ("left", "right"))
    draws = np.empty(len(group))
    draws[order] = (np.arange(len(group)) - first + random.random(len(group))) / (last - first)
    return draws


def runs(start: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The `count[k]` numbers from `start[k]` on, for every k. Returns each one's k, and the numbers."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (start - count.cumsum() + count)[owner]


def _largest_tree(roots: Floats, probability: Floats, priority: Floats, hazard: Floats, most: int) -> _Tree:
    """By bisection on the number of steps that the threshold falls."""
    best, low, high = _grow(roots, probability, priority, hazard, 2.0, most), 0.0, 32.0
    assert best is not None
    for _ in range(6):
        middle = (low + high) / 2
        tree = _grow(roots, probability, priority, hazard, STEP**middle, most)
        best, low, high = (best, low, middle) if tree is None else (tree, middle, high)
    return best


def _grow(
    roots: Floats, probability: Floats, priority: Floats, hazard: Floats, threshold: float, most: int
) -> _Tree | None:
    """The roots, and the combinations that reach the threshold. None if they are more than `most`."""
    root, first, mass, score = np.arange(len(roots)), np.zeros(len(roots), np.int64), roots, roots
    members, layers, total = np.empty((len(roots), 0), np.int64), [], len(roots)
    while len(root):
        rest = np.maximum(np.searchsorted(-priority, -threshold / np.maximum(score, 1e-300), "right"), first)
        layers.append(_Tree(root, members, mass, first, rest))
        if (total := total + (rest - first).sum()) > most:
            return None
        parent, on = runs(first, rest - first)
        mass = mass[parent] * np.exp(hazard[first[parent]] - hazard[on]) * probability[on]
        root, first, score = root[parent], on + 1, score[parent] * priority[on]
        members = np.column_stack([members[parent], on])
    members = np.full((total, len(layers)), -1)
    for depth, (layer, end) in enumerate(
        zip(layers, np.cumsum([len(one.root) for one in layers]), strict=True)
    ):
        members[end - len(layer.root) : end, :depth] = layer.members
    parts: list[Any] = [np.concatenate([layer[part] for layer in layers]) for part in (0, 2, 3, 4)]
    return _Tree(parts[0], members, *parts[1:])
