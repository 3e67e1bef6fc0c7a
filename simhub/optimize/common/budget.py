"""What a search may spend."""

import math
from dataclasses import dataclass, replace

from simhub.base.errors import InputError
from simhub.base.jit import working_clock
from simhub.study.schema.designs import ModelSettings

# Work that cannot be cut short may overrun the time limit by this many seconds before its size is refused.
GRACE = 1.0


@dataclass
class Budget:
    """A moment to stop at, and optionally a number of evaluations, under which a search is repeatable."""

    deadline: float
    evaluations: float = math.inf
    rough: bool = False  # of a whole search: it may leave out its proof and its last polish

    @classmethod
    def of(cls, seconds: float, evaluations: int | None = None) -> "Budget":
        return cls(working_clock() + seconds, evaluations or math.inf)

    @classmethod
    def for_design(cls, settings: ModelSettings, rough: bool = False) -> "Budget":
        return replace(cls.of(settings.time_limit, settings.evaluations), rough=rough)

    @property
    def seconds_left(self) -> float:
        return self.deadline - working_clock()

    @property
    def spent(self) -> bool:
        return self.evaluations <= 0 or self.seconds_left <= 0

    def keeping(
        self, seconds: float, settings: ModelSettings, work: str, fewer: str, share: float = 1.0
    ) -> "Budget":
        """Less the `share` that follows a search of some work that cannot be cut short.

        A size for which that work alone is too long is refused.
        """
        if seconds > settings.time_limit + GRACE:
            raise InputError(
                f"time_limit = {settings.time_limit:g} is too short: it takes about {seconds:,.0f} s just {work}",
                fix=f"Raise time_limit to {math.ceil(3 * seconds)} or more, or ask for fewer {fewer}.",
            )
        return replace(self, deadline=self.deadline - max(share * seconds - GRACE / 2, 0.0))

    def part(self, share: float) -> "Budget":
        """A share of the time that is left, with a count of evaluations of its own."""
        return Budget(self.deadline - (1 - share) * self.seconds_left, share * self.evaluations)
