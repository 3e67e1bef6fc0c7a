"""The keys of a design that can plan for scenarios."""

from typing import Literal

from simhub.study.schema.base import Amount, Table


class RobustSettings(Table):
    """Mixed into a model's settings, after `ModelSettings`.

    Where the study has scenarios, `robust` is "expected" unless given. "nominal" plans as if it had none.
    """

    robust: Literal["expected", "minimax-cost", "minimax-regret", "nominal"] | None = None
    max_regret: Amount | None = None
