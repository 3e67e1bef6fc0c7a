"""What a search may spend, and what it brings back."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from simhub.core.jit import working_clock
from simhub.optimize.solution import Solution


@dataclass
class Budget:
    """A moment to stop at, and optionally a number of evaluations, under which a search is repeatable."""

    deadline: float
    evaluations: float = math.inf

    @classmethod
    def of(cls, seconds: float, evaluations: int | None = None) -> "Budget":
        return cls(working_clock() + seconds, evaluations or math.inf)

    @property
    def seconds_left(self) -> float:
        return self.deadline - working_clock()

    @property
    def spent(self) -> bool:
        return self.evaluations <= 0 or self.seconds_left <= 0

    def part(self, share: float) -> "Budget":
        """A share of the time that is left, with a count of evaluations of its own."""
        return Budget(self.deadline - (1 - share) * self.seconds_left, share * self.evaluations)


class Result(NamedTuple):
    method: str
    solution: Solution
    bound: float | None = None  # infinite if it is proven that no design meets the constraint
