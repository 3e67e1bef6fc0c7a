"""The [periods] and [risk] tables."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from simhub.study.schema.base import Amount, Positive, Seed, Share, Table, is_number

MOST_PERIODS = 1000


def _listed(value: Any) -> Any:
    return [value] if is_number(value) else value


def _range(value: Any) -> Any:
    if is_number(value):
        return [value, value]
    if isinstance(value, list) and len(value) == 2 and all(map(is_number, value)) and value[0] <= value[1]:
        return value
    raise ValueError(f"must be a number, or a range such as [2, 5], but is {value!r}")


class PeriodsSettings(Table):
    count: Annotated[int, Field(ge=1, le=MOST_PERIODS)]
    flows: str | None = None
    flow_scale: Annotated[list[Positive], BeforeValidator(_listed)] = Field([1.0])
    recovery: Annotated[list[Share], BeforeValidator(_listed)] = Field([0.0])

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        for key in ("flow_scale", "recovery"):
            if (given := len(getattr(self, key))) not in (1, self.count):
                raise ValueError(f"{key} has {given} values, but count is {self.count}. Give one for each.")
        return self


class FactorSettings(Table):
    weight: Amount | None = None
    mean: Annotated[list[float], BeforeValidator(_range)]
    deviation: Annotated[list[Amount], BeforeValidator(_range)]
    variation: Share = 0.0


class RiskSettings(Table):
    threshold: float
    link_threshold: float | None = None
    factors: Annotated[dict[str, FactorSettings], Field(min_length=1)]
    scores: str | None = None
    seed: Seed = 0

    @model_validator(mode="after")
    def _weights_sum_to_one(self) -> Self:
        weights = [factor.weight for factor in self.factors.values() if factor.weight is not None]
        if 0 < len(weights) < len(self.factors):
            raise ValueError("give every factor a weight, or none to weigh them equally")
        if weights and abs(math.fsum(weights) - 1) > 0.0011:
            raise ValueError(f"the factors' weights add up to {math.fsum(weights):g}. They must add up to 1.")
        return self
