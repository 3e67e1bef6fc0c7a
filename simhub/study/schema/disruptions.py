"""The tables that say what goes wrong, how the operator responds, and how the flow waits and varies."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from simhub.study.schema.base import Amount, Count, Moment, Positive, Share, Site, Table, is_number
from simhub.study.schema.hub import SiteSettings
from simhub.study.schema.network import Conditions, FileName, Separator

Severity = Annotated[float, Field(gt=0, le=1)]


class SpellSettings(Table):
    """The distribution of one kind of spell's lengths."""

    distribution: Literal["exponential", "lognormal", "weibull", "fixed"] = "exponential"
    cv: Annotated[float, Field(ge=0.001, le=10)] | None = None

    @model_validator(mode="after")
    def _spread_where_free(self) -> Self:
        free = self.distribution in ("lognormal", "weibull")
        if free and self.cv is None:
            raise ValueError(
                f"{self.distribution} spells need a cv, their standard deviation over their mean. "
                f'Write {{distribution = "{self.distribution}", cv = 2}}.'
            )
        if not free and self.cv is not None:
            raise ValueError(f"{self.distribution} spells take no cv. Name lognormal or weibull, or drop it.")
        return self


def _named(value: Any) -> Any:
    return {"distribution": value} if isinstance(value, str) else value


Spell = Annotated[SpellSettings, BeforeValidator(_named)]


class SpellsSettings(Table):
    """[simulation.spells]: a distribution for each kind of spell."""

    up: Spell = Field(default_factory=SpellSettings)
    down: Spell = Field(default_factory=SpellSettings)
    degraded: Spell = Field(default_factory=SpellSettings)


class OutageSettings(Table):
    """[[outage]]: a site, a passage, a line or lanes, closed or limited at a stated time."""

    site: Site | None = None
    via: Site | None = None
    line: Site | None = None
    lane: Annotated[list[Site], Field(min_length=2, max_length=2)] | None = None
    start: Moment
    duration: Positive
    capacity: Amount | None = None
    severity: Severity | None = None

    @model_validator(mode="after")
    def _one_thing_struck_in_one_way(self) -> Self:
        given = [key for key in ("site", "via", "line", "lane") if getattr(self, key) is not None]
        if not given:
            raise ValueError(
                "the key 'site' is missing. For a design of lanes, via, line or lane will do too."
            )
        if len(given) > 1:
            raise ValueError(
                f"an outage strikes one thing, but has {' and '.join(given)}. Give each its own."
            )
        if self.capacity is not None and self.severity is not None:
            raise ValueError("'capacity' and 'severity' both say what is left. Give one of them.")
        if self.capacity is not None and self.via is not None:
            raise ValueError(
                "a passage has no capacity of its own. Give the share that is closed, as 'severity'."
            )
        return self


class ShockSettings(Table):
    """[[shock]]: one random cause that strikes several sites."""

    name: Annotated[str, Field(min_length=1)] = "shock"
    sites: Annotated[list[Site], Field(min_length=1)] | None = None
    center: Site | None = None
    radius: Amount | None = None
    probability: Share
    duration: Positive = 1.0
    hit_probability: Share = 1.0
    capacity_left: Share = 0.0
    severity: Severity | None = None
    spell: Spell = Field(default_factory=SpellSettings)

    @model_validator(mode="after")
    def _one_reach(self) -> Self:
        given = [key for key in ("sites", "center", "radius") if getattr(self, key) is not None]
        if given not in (["sites"], ["center", "radius"]):
            found = " and ".join(given) or "none of them"
            raise ValueError(f"a shock needs either sites, or center and radius, but has {found}")
        if self.capacity_left and self.severity is not None:
            raise ValueError("'capacity_left' and 'severity' both say what is left. Give one of them.")
        return self


class ClosureSettings(SiteSettings):
    """[site]: how any site closes, whether or not it is a hub."""

    severity: Severity | None = None

    def rates(self) -> SiteSettings:
        return SiteSettings(**{key: getattr(self, key) for key in SiteSettings.model_fields})


class LinkSettings(Table):
    """[link]: how the links between hubs, and lanes, fail."""

    failure_probability: Share = 0.0
    repair_time: Positive = 1.0
    time_between_failures: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None

    @property
    def gives_failures(self) -> bool:
        return "failure_probability" in self.model_fields_set or self.time_between_failures is not None

    @model_validator(mode="after")
    def _one_way_to_fail(self) -> Self:
        if (up := self.time_between_failures) is not None:
            if "failure_probability" in self.model_fields_set:
                raise ValueError(
                    "'failure_probability' and 'time_between_failures' both say how often a link fails. "
                    "Give one of them."
                )
            vars(self)["failure_probability"] = self.repair_time / (up + self.repair_time)
        return self


class ResponseSettings(Table):
    """[response]: crews, the delay in rerouting, and what becomes of excess flow."""

    repair_crews: Count | None = None
    reroute_delay: Amount = 0.0
    overflow: Literal["shed", "backup"] = "shed"
    replan: bool = False
    routing: Literal["chains", "least-cost"] | None = None
    reach: Literal["chain", "any"] | None = None
    diversion_cost: Amount | None = None

    @model_validator(mode="after")
    def _least_cost_stands_alone(self) -> Self:
        if self.routing == "least-cost" and self.overflow == "backup":
            raise ValueError(
                "least-cost routing already uses what room there is, so 'overflow' adds nothing. Drop it."
            )
        if self.routing == "least-cost" and self.reroute_delay:
            raise ValueError(
                "'reroute_delay' is a wait for the next hub of a chain, which least-cost routing has not."
            )
        return self


class BacklogSettings(Table):
    """[backlog]: flow that cannot be carried waits before it is lost."""

    max_wait: Amount
    catch_up: Amount = 0.5
    late_after: Amount = 0.0
    cost: Amount = 0.0


class ProfileSettings(Table):
    """[profile]: how the flow varies over time."""

    factors: list[float] | str
    step: Positive | None = None
    # How to read a file.
    column: str | None = None
    dates: Literal["day-first", "month-first"] | None = None

    @field_validator("factors", mode="before")
    @classmethod
    def _numbers_or_file(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value
        if not isinstance(value, list) or not value:
            raise ValueError(f"must be a list of numbers or the name of a file, but is {value!r}")
        for number, factor in enumerate(value, 1):
            if not (is_number(factor) and 0 <= factor < math.inf):
                raise ValueError(f"factor {number} must be a finite number, 0 or more, but is {factor!r}")
        if not any(value):
            raise ValueError("every factor is 0, so there would be no flow")
        return value


class HistorySettings(Table, serialize_by_alias=True):
    """The keys from `columns` on are those of `simhub fit`, and are checked as its options are."""

    file: FileName
    since: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None
    strikes: Literal["site", "hub"] = "site"
    replay: bool = False
    severity: Severity | None = None
    folds: Annotated[int, Field(ge=0, le=100)] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    dates: str | None = None
    unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    separator: Separator | None = None
    where: Conditions | None = None
    inclusive_end: bool | None = None

    @model_validator(mode="after")
    def _folds_hold_something_out(self) -> Self:
        if self.folds == 1:
            raise ValueError(
                "one fold would leave no event to design on. Give folds = 2 or more, or 0 for none."
            )
        return self
