"""The [site], [hub] and [simulation.hub] tables."""

import math
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, field_validator

from simhub.study.schema.base import Table, is_number

SHARES = {"failure_probability", "degraded_probability", "capacity_floor"}
TIMES = {"repair_time", "degraded_time"}
TIME_UP = "time_between_failures"


def fault_in(key: str, value: Any, by_site: bool = False) -> str | None:
    """What is wrong with a value for a hub key, or None. One site's time may be 0, in case it never fails."""
    if key == "candidate":
        return None if value in (True, False) else f"must be true or false, but is {value!r}"
    if not is_number(value) or math.isnan(value):
        return f"must be a number, but is {value!r}"
    if key in SHARES and not 0 <= value <= 1:
        hint = f". For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
        return f"must be between 0 and 1, but is {value:g}{hint}"
    if key == TIME_UP:
        return (
            None if value > 0 else f"must be above 0, but is {value:g}. Write inf for one that never fails."
        )
    if key in TIMES and (value < 0 or (value == 0 and not by_site)):
        return f"must be above 0, but is {value:g}"
    if value < 0:
        return f"must be 0 or more, but is {value:g}"
    return "must be finite" if math.isinf(value) and key != "capacity" else None


class SiteSettings(Table):
    """Each value is a number, a list in site order, a table by site, or a file's name."""

    failure_probability: Any = None
    repair_time: Any = None
    time_between_failures: Any = None

    @field_validator("*")
    @classmethod
    def _in_range(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, dict):
            entries = {f"the value for {site!r} ": item for site, item in value.items()}
        elif isinstance(value, list):
            entries = {f"value {number} ": item for number, item in enumerate(value, 1)}
        else:
            entries = {} if value is None or isinstance(value, str) else {"": value}
        for subject, item in entries.items():
            if fault := fault_in(str(info.field_name), item, by_site=bool(subject)):
                raise ValueError(subject + fault)
        return value

    @property
    def gives_failures(self) -> bool:
        return self.failure_probability is not None or self.time_between_failures is not None


class HubSettings(SiteSettings):
    """[hub]: what holds for a site once it is a hub."""

    capacity: Any = None
    capacity_floor: Any = None
    degraded_probability: Any = None
    degraded_time: Any = None
    fixed_cost: Any = None
    repair_cost: Any = None
    fortify_cost: Any = None
    fortify_rate: Any = None
    candidate: Any = None
    handling_cost: Any = None
    open_cost: Any = None
    close_cost: Any = None


def _site_shares(value: Any) -> Any:
    if isinstance(value, dict):
        entries = {f"the value for {site!r} ": item for site, item in value.items()}
    elif isinstance(value, list):
        entries = {f"value {number} ": item for number, item in enumerate(value, 1)}
    else:
        entries = {"": value}
    for subject, item in entries.items():
        if fault := fault_in("failure_probability", item):
            raise ValueError(subject + fault)
    return value


# One number, a list in site order, or a table by site.
SiteShares = Annotated[Any, PlainValidator(_site_shares)]
