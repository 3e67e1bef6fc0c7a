"""A design as the search methods hold it, and what a descent may change in it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from simhub.base.arrays import Flags, Floats, Ints

# In the first level of a chain: the site is yet to be given one.
UNSET = -2


@dataclass(frozen=True, eq=False)
class Solution:
    """Hubs are sites' positions. Chains hold places in `hubs`, padded with -1."""

    hubs: Ints
    fortified: Flags  # [place]
    chains: Ints
    cost: float
    excess: float = 0.0  # the flow by which it breaks the model's constraint

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost

    @property
    def cost_to_beat(self) -> float:
        return math.inf if self.excess else self.cost


def better(rank: tuple[float, float], rival: tuple[float, float]) -> bool:
    """Nearer to meeting the constraint, or as near and cheaper, by more than rounding."""
    if abs(rank[0] - rival[0]) > 1e-10 * rival[0]:
        return rank[0] < rival[0]
    return rank[1] < rival[1] * (1 - 1e-10)


def best_of(*solutions: Solution) -> Solution:
    return min(solutions, key=lambda solution: solution.rank)


class ChainResult(NamedTuple):
    """A method's best solution, and the bound that it proved, if any."""

    method: str
    solution: Solution
    bound: float | None = None  # infinite if it is proven that no design meets the constraint


class Moves(NamedTuple):
    """Which sites a descent may move, and to which hubs."""

    primary: (
        Flags  # [site, place]: the site may have that hub first. Every site has some chain that is allowed
    )
    backup: Flags  # [site, place]: or further down
    movable: Flags  # [site]
    gain: Floats  # [site]: the descent fills in what each site that is not movable would save by moving
