"""The kinds of value that study tables share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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
    return str(value) if hasattr(value, "__fspath__") else value


Site = Annotated[str, BeforeValidator(site_id)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
