"""What a robust design's record says of its cost and regret in each scenario."""

from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from simhub.base.text import count_of, listing
from simhub.core.design.design import Design


class ScenarioCost(NamedTuple):
    """A design's cost in one scenario, beside the best known for that scenario alone."""

    name: str
    probability: float
    cost: float
    optimum: float  # the least cost known, were this scenario certain
    optimum_proven: bool
    regret: float | None  # None where the optimum is 0 and the cost is not


class Regrets(NamedTuple):
    """Costs are the model's own objective in each scenario, which need not be the simulated total cost."""

    robust: str
    max_regret: float | None
    expected_cost: float
    scenarios: list[ScenarioCost]

    @property
    def worst_cost(self) -> float:
        return max(scenario.cost for scenario in self.scenarios)

    @property
    def capped_cost(self) -> float:
        """The cost that a cap on regret is traded against."""
        return self.worst_cost if self.robust == "minimax-cost" else self.expected_cost

    @property
    def cost_name(self) -> str:
        return "Worst cost" if self.robust == "minimax-cost" else "Expected cost"

    @property
    def largest(self) -> float:
        return max(float("inf") if one.regret is None else one.regret for one in self.scenarios)

    @property
    def criterion(self) -> str:
        return self.robust if self.max_regret is None else f"{self.robust}, max_regret = {self.max_regret:g}"

    def describe_doubt(self) -> str | None:
        if not (unproven := [one.name for one in self.scenarios if not one.optimum_proven]):
            return None
        which = listing(unproven) if len(unproven) <= 3 else count_of(len(unproven), "scenario")
        return f"The optimum is not proven in {which}, so the true regret there may be larger."

    def details(self) -> dict[str, object]:
        return self._asdict() | {"scenarios": [scenario._asdict() for scenario in self.scenarios]}


def regrets_of(design: Design) -> Regrets | None:
    """None unless the design was optimised for scenarios."""
    details = design.solve.details if design.solve else {}
    if not details.get("scenarios"):
        return None
    try:
        return TypeAdapter(Regrets).validate_python({key: details.get(key) for key in Regrets._fields})
    except ValidationError:
        return None  # another model's record, which says something else of its scenarios
