"""The kinds of value that study tables share."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from simhub.base.arguments import brief


class Table(BaseModel):
    """Strict, so that a misspelt key, `true` for a number or "3" for 3 is refused and never guessed at."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


def site_id(value: Any) -> Any:
    """Benchmark sites are numbered, so 4 means the site "4"."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def plain(value: Any) -> Any:
    """Settings from Python as TOML would give them: no tuples, paths, arrays or NumPy numbers."""
    if isinstance(value, Mapping) or hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if hasattr(value, "__fspath__") else value


def iso_date(value: Any) -> str:
    """A date, with or without a time, as the text that JSON can hold."""
    try:
        moment = datetime.fromisoformat(plain(value))
    except (TypeError, ValueError):
        raise ValueError(f"must be a date such as 2024-03-31, but is {brief(value)}") from None
    return moment.isoformat().removesuffix("T00:00:00")


def _number_or_date(value: Any) -> float | str:
    if not is_number(value):
        try:
            return iso_date(value)
        except ValueError:
            raise ValueError(
                f"must be a number or a date such as 2024-03-31, but is {brief(value)}"
            ) from None
    if not 0 <= value < math.inf:
        raise ValueError(f"must be {'0 or more' if value < 0 else 'a finite number'}, but is {brief(value)}")
    return float(value)


Site = Annotated[str, BeforeValidator(site_id)]
Date = Annotated[str, BeforeValidator(iso_date)]
Moment = Annotated[float | str, BeforeValidator(_number_or_date)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
