"""The [finance] and [options.NAME] tables."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from simhub.base.arguments import brief
from simhub.study.schema.base import Amount, Table, is_number

MOST_YEARS, MOST_GROWTH = 100, 1e6
ONLY_INVEST = (
    "[finance] and [options] count only in `simhub invest`. Here no flow grows, and nothing is bought."
)


def _as_a_share(value: float) -> str:
    return f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""


class FinanceSettings(Table):
    """[finance]: how many years count, how the flows grow in them, and what later money is worth."""

    years: Annotated[int, Field(ge=1, le=MOST_YEARS)]
    growth: Any = 0.0
    discount: Amount = 0.0

    @field_validator("growth")
    @classmethod
    def _rate_or_multiples(cls, growth: Any) -> Any:
        if isinstance(growth, list):
            for year, factor in enumerate(growth, 1):
                if not is_number(factor) or not 0 < factor < math.inf:
                    raise ValueError(
                        f"a list has each year's flow as a multiple above 0, but year {year} has {brief(factor)}"
                    )
        elif not is_number(growth):
            raise ValueError(f"must be a number or a list, but is {brief(growth)}")
        elif not -1 < growth <= 1:
            raise ValueError(f"must be above -1 and at most 1, but is {growth:g}.{_as_a_share(growth)}")
        return growth

    @field_validator("discount")
    @classmethod
    def _rate(cls, discount: float) -> float:
        if discount > 1:
            raise ValueError(f"must be at most 1, but is {discount:g}.{_as_a_share(discount)}")
        return discount

    @model_validator(mode="after")
    def _a_factor_a_year(self) -> Self:
        if len(factors := self.flow_factors) != self.years:
            raise ValueError(
                f"growth has {len(factors)} values, but years is {self.years}. Give one for each year"
            )
        if not 1 / MOST_GROWTH <= min(factors) <= max(factors) <= MOST_GROWTH:
            raise ValueError("growth would change the flows more than a millionfold")
        return self

    @property
    def flow_factors(self) -> list[float]:
        """Each year's flow, as a multiple of the study's."""
        if isinstance(self.growth, list):
            return [float(factor) for factor in self.growth]
        return [(1.0 + self.growth) ** year for year in range(self.years)]


def _one_line(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > 60:
        raise ValueError("an option's name has from 1 to 60 printable letters")
    return name


OptionName = Annotated[str, AfterValidator(_one_line)]


class OptionSettings(Table):
    """[options.NAME]: something that can be bought, what it changes, and its price."""

    set: dict[str, Any] = Field(default_factory=dict)
    design: str | None = None
    capex: Amount = 0.0
    annual_cost: Amount = 0.0
    lead_time: Annotated[int, Field(ge=0)] = 0
    excludes: list[str] = Field(default_factory=list)

    @property
    def values(self) -> dict[str, Any]:
        """As `Study.set` takes them. TOML reads an unquoted dotted key as nested tables, which mean the same."""
        flat: dict[str, Any] = {}
        for key, value in self.set.items():
            flat |= {key: value} if "." in key else dict(_leaves(key, value))
        return flat


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not (isinstance(value, Mapping) and value):
        yield key, value
        return
    for part, inner in value.items():
        quote = "'" if '"' in part else '"' if set(part) & set(".'=[]") else ""
        yield from _leaves(f"{key}.{quote}{part}{quote}", inner)
