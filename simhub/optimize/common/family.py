"""What a family of models gives the rest of simhub, for each of its models."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from simhub.base.arrays import Floats
from simhub.core.design.changes import changes_between
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.study.schema.designs import (
    ModelSettings,
)
from simhub.study.schema.rules import RuleSettings


class SolveResult(NamedTuple):
    """A design with its objective and any bound, before anything is called optimal."""

    design: Design
    method: str  # the one that ran, where the settings say "auto"
    objective: float  # recomputed from the design, outside the search
    bound: float | None = None
    details: Mapping[str, Any] | None = None  # for `Solve.details`

    def compared_with_start(self, settings: object) -> "SolveResult":
        """With a record of what differs from the design `start`, where the settings have one."""
        if not isinstance(settings, RuleSettings) or settings.start is None or settings.start_design is None:
            return self
        changes = changes_between(settings.start, settings.start_design, self.design)
        return self._replace(details={**(self.details or {}), **changes.details()})


# Takes the model's own settings. It raises InfeasibleError where it has no design to give.
Solver = Callable[[World, Any, Budget], SolveResult]


# The share of the time that the scenarios' own optima may take.
OPTIMA_SHARE = 0.5


class Shared(NamedTuple):
    """The outcome of a search over all scenarios."""

    design: Design | None  # it may break the cap; None if no design meets the model's own constraints
    method: str
    bound: float | None = None  # under `Criterion.value` of every design within the cap; infinite if none is


class ScenarioModel(Protocol):
    """A model over a list of scenarios. Hubs and links are shared, and the rest may differ by scenario."""

    def alone(self, scenario: int, budget: Budget) -> SolveResult:
        """The best design if that scenario were certain. Raises InfeasibleError where there is none."""

    def together(self, criterion: Criterion, starts: Sequence[Design], budget: Budget) -> Shared:
        """The design of least `criterion.rank`. `starts` came from `alone`, or from earlier calls."""

    def costs(self, design: Design) -> Floats:
        """The design's cost in each scenario, by code that shares nothing with the search."""

    def adapt(self, design: Design, budget: Budget) -> tuple[Design, Floats]:
        """Keep the shared decisions, and choose the rest anew. A scenario that they cannot serve costs infinity."""


Solving = Callable[[World, ModelSettings], Design]  # `optimize.solve.solve`


class Point(NamedTuple):
    """One design along a frontier."""

    label: str  # the settings that give this design, such as "weight = 0.1"
    design: Design


def point_at(solve: Solving, world: World, settings: ModelSettings, key: str, value: float) -> Point:
    return Point(f"{key} = {value:.12g}", solve(world, settings.model_copy(update={key: value})))


def rounded_up(value: float, digits: int = 3) -> float:
    """A limit that is short to write, and that whatever meets `value` meets too."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value / unit * (1 - 1e-14)) * unit:.{digits}g}")


class Solved(NamedTuple):
    """The answer to one sample of scenarios."""

    design: Design
    objective: float
    bound: float | None


class TwoStage(Protocol):
    """What sample average approximation needs of a model."""

    objective: str  # what is minimised, in words
    is_mean: bool  # whether that is a mean over the scenarios, and not the worst of them

    def solve(self, sample: World) -> Solved: ...

    def solve_mean(self, sample: World) -> Design:
        """The best design if every number were at its mean."""

    def values(self, sample: World, designs: list[Design]) -> list[float]:
        """Each design's objective with its first stage kept. It is infinite where that cannot be done."""


class Statement(NamedTuple):
    """A whole model as Pyomo, for a user. Its objective is `cost`, and `open[k]` is 1 where site k is a hub."""

    pyomo: Any
    design: Callable[[], Design]  # the one that the variables hold, exactly as they hold it


class Family(NamedTuple):
    """Each takes the model's own settings."""

    solver: Solver
    over_scenarios: Callable[[World, Any], ScenarioModel] | None = None  # for `robust` and `max_regret`
    # For `frontier`: at most that many designs from cheap to safe, by turning the key that trades the two.
    walk: Callable[[Solving, World, Any, int], Iterator[Point]] | None = None
    two_stage: Callable[[World, Any], TwoStage] | None = None  # for `saa`, where `over_scenarios` will not do
    # Why a result has no bound, where its method has not said so itself.
    why_no_bound: Callable[[SolveResult, Any], str] | None = None
    milp: Callable[[World, Any], Statement] | None = None  # for `formulation`
