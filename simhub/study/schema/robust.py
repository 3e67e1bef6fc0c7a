"""The keys of a design that can plan for scenarios."""

from typing import Literal

from simhub.study.schema.base import Amount, Table


class RobustSettings(Table):
    """Mixed into a model's settings, after `ModelSettings`.

    Where the study has scenarios, `robust` is "expected" unless given. "nominal" plans as if it had none.
    """

    robust: Literal["expected", "minimax-cost", "minimax-regret", "nominal"] | None = None
    max_regret: Amount | None = None


def plans_robustly(settings: object) -> bool:
    return isinstance(settings, RobustSettings) and settings.robust != "nominal"


def sees_scenarios(settings: object) -> bool:
    """A model that plans for scenarios in a way of its own sets the class variable `sees_scenarios`."""
    return plans_robustly(settings) or getattr(settings, "sees_scenarios", False)
