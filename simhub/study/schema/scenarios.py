"""The [[scenarios]] entries, and the [periods] and [risk] tables."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from simhub.base.errors import suggest
from simhub.study.schema.base import Amount, Positive, Seed, Share, Table, is_number
from simhub.study.schema.hub import HubSettings, SiteShares

MOST_SAMPLED = 10_000


class SpreadSettings(Table):
    """How one uncertain quantity varies about its stated value."""

    spread: Amount
    distribution: Literal["uniform", "normal", "lognormal"] = "uniform"
    by: Literal["each", "site", "all"] = "each"

    @model_validator(mode="after")
    def _stays_positive(self) -> Self:
        if self.distribution != "lognormal" and self.spread > 1:
            raise ValueError(
                f"a spread of {self.spread:g} would make values negative. "
                'For ±20%, write 0.2. For a wider spread, use distribution = "lognormal".'
            )
        return self


def _spread_table(value: Any) -> Any:
    return {"spread": value} if is_number(value) else value


class DisruptSettings(Table):
    """How a scenario strikes sites at random, and how hard."""

    probability: SiteShares
    severity: Annotated[float, Field(gt=0, le=1)] = 1.0
    distinct: bool = False


def _disrupt_table(value: Any) -> Any:
    return {"probability": value} if is_number(value) or isinstance(value, list) else value


class ScenarioSettings(Table):
    """[[scenarios]]: one outlook, stated outright or as a sample."""

    name: str | None = None
    probability: Annotated[float, Field(gt=0, le=1)] | None = None
    flows: str | None = None
    costs: str | None = None
    links: str | None = None
    hub: HubSettings = Field(default_factory=HubSettings)
    scale: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Annotated[SpreadSettings, BeforeValidator(_spread_table)]] = Field(default_factory=dict)
    disrupt: Annotated[DisruptSettings | None, BeforeValidator(_disrupt_table)] = None
    sample: Annotated[int, Field(ge=1, le=MOST_SAMPLED)] | None = None
    seed: Seed = 0

    @field_validator("name")
    @classmethod
    def _not_blank(cls, name: str | None) -> str | None:
        if name is not None and not name.strip():
            raise ValueError("a name cannot be blank")
        return name

    @field_validator("scale", "vary")
    @classmethod
    def _known_quantities(cls, table: dict[str, Any]) -> dict[str, Any]:
        from simhub.core.world.quantities import QUANTITIES

        for name in table:
            if name not in QUANTITIES:
                raise ValueError(f"a scenario cannot change {name!r}. {suggest(name, QUANTITIES)}")
        return table

    @field_validator("scale")
    @classmethod
    def _factors(cls, table: dict[str, Any]) -> dict[str, Any]:
        for name, value in table.items():
            factors = (
                value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
            )
            for factor in factors:
                if not is_number(factor) or not 0 <= factor < float("inf"):
                    raise ValueError(
                        f"a factor on {name} must be a finite number, 0 or more, but is {factor!r}"
                    )
        return table

    @model_validator(mode="after")
    def _sample_varies(self) -> Self:
        key = "vary" if self.vary else "disrupt" if self.disrupt else None
        if key and self.sample is None:
            raise ValueError(f"{key!r} draws scenarios at random, so say how many, such as sample = 20")
        if self.sample is not None and not key:
            raise ValueError(
                "'sample' needs something to vary, such as vary = {flow = 0.2} or disrupt = 0.15"
            )
        return self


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
    """[periods]: equal stretches of the horizon with flows of their own."""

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
    """One of the factors that add up to a risk score."""

    weight: Amount | None = None
    mean: Annotated[list[float], BeforeValidator(_range)]
    deviation: Annotated[list[Amount], BeforeValidator(_range)]
    variation: Share = 0.0


class RiskSettings(Table):
    """[risk]: scores of how safe hubs and links are, and the least that will do."""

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
