"""The [network], [cost] and [units] tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from simhub.base.errors import suggest
from simhub.core.units import DAYS_IN, TimeUnit, Units
from simhub.study.readers.delimited import check_separator
from simhub.study.readers.encodings import check_encoding
from simhub.study.readers.row_filter import conditions
from simhub.study.schema.base import Amount, Count, Positive, Table
from simhub.study.schema.hub import HubSettings


class LinksSettings(Table):
    """`network.links`: the links that a facility network may build."""

    file: Annotated[str, Field(min_length=1)] | None = None
    columns: dict[Literal["origin", "destination", "build_cost", "link_cost"], str] | None = None
    nearest: Count | None = None
    build_rate: Amount | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.nearest is None):
            raise ValueError(
                "give either a 'file' of links, or 'nearest' to link each site to so many others"
            )
        if self.nearest and self.columns:
            raise ValueError("'columns' is only for a 'file'")
        if self.nearest and self.build_rate is None:
            raise ValueError("'nearest' needs 'build_rate': a link's build cost over its unit cost")
        return self


def _links_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


Links = Annotated[LinksSettings, BeforeValidator(_links_table)]


TABLES = ("flows", "costs", "sites")
_ROLES = (
    *("origin", "destination", "flow", "cost", "site", "name", "latitude", "longitude", "x", "y", "demand"),
    "penalty",
    *HubSettings.model_fields,
)


def _known_roles(columns: dict[str, str]) -> dict[str, str]:
    for role in columns:
        if role not in _ROLES:
            raise ValueError(f"unknown key {role!r}. {suggest(role, _ROLES, 'The keys here are')}")
    return columns


def _period(value: object) -> str | float:
    if isinstance(value, str) and value in DAYS_IN:
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and 1e-9 <= value <= 1e12:
        return float(value)
    raise ValueError(f"expected {', '.join(map(repr, DAYS_IN))} or a positive number, but it is {value!r}")


def _by_number(column: object) -> object:
    """The readers know the third column as "#3"."""
    if not isinstance(column, int) or isinstance(column, bool):
        return column
    if column < 1:
        raise ValueError("columns are numbered from 1")
    return f"#{column}"


ColumnName = Annotated[str, BeforeValidator(_by_number)]
FileName = Annotated[str, Field(min_length=1)]
Separator = Annotated[str, AfterValidator(check_separator)]
Conditions = Annotated[dict[str, list[str]], BeforeValidator(conditions)]


class NetworkSettings(Table):
    """[network]: where the flows, costs and sites come from, and how to read them."""

    file: FileName | None = None
    example: Literal["us25"] | None = None
    flows: FileName | None = None
    costs: FileName | None = None
    sites: FileName | None = None
    links: Links | None = None
    columns: Annotated[dict[str, ColumnName], AfterValidator(_known_roles)] | None = None
    where: Conditions | None = None
    origins: Literal["rows", "columns"] | None = None
    count_rows: bool = False
    separator: Separator | None = None
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal["."] | None = None
    first_matrix: Literal["flows", "costs"] | None = None
    positive_longitude: Literal["east", "west"] | None = None
    flow_per: Annotated[str | float, BeforeValidator(_period)] | None = None
    first: Count | None = None
    cost_scale: Positive = 1.0
    normalize_flow: bool = False
    flow_scale: Positive | None = None
    load: Literal["throughput", "collected", "inbound"] = "throughput"

    @property
    def sources(self) -> list[str]:
        """The keys that name a network or a part of one."""
        return [key for key in ("file", "example", *TABLES) if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.sources) > 1 and self.sources[0] not in TABLES:
            raise ValueError(f"give only one of {self.sources[0]!r} and {self.sources[1]!r}")
        if self.first_matrix and not self.file:
            raise ValueError("'first_matrix' is only for a 'file' that holds both flows and costs")
        for key in ("count_rows", "thousands"):
            if getattr(self, key) and not self.flows:
                raise ValueError(f"{key!r} is only for a table that is named as 'flows'")
        if self.count_rows and (self.thousands or "flow" in (self.columns or {})):
            raise ValueError(
                "'count_rows' reads no column of flows, so leave out 'columns.flow' and 'thousands'"
            )
        if self.flow_per and self.normalize_flow:
            raise ValueError(
                "'normalize_flow' makes the total flow 1 whatever 'flow_per' is, so give only one"
            )
        return self


class CostSettings(Table):
    """A factor left out comes from the network's file if it has one, and otherwise from `Tariff`."""

    collection: Amount | None = None
    transfer: Amount | None = None
    distribution: Amount | None = None
    penalty_factor: Amount | None = None
    penalty_per_unit: Amount | None = None
    amortize_over: Positive | None = None


def _one_plain_line(name: str) -> str:
    if not name.isprintable() or not name.strip():
        raise ValueError('give a name in printable letters, such as "parcels" or "€"')
    return name.strip()


UnitName = Annotated[str, Field(max_length=30), AfterValidator(_one_plain_line)]


class UnitsSettings(Table):
    """[units]: the names of time, flow and money."""

    time: TimeUnit | None = None
    flow: UnitName | None = None
    money: UnitName | None = None

    def units(self, converted: bool = False) -> Units:
        """`converted` says that the study turns dates or periods into units of time, which are then days by default."""
        return Units(self.time or ("day" if converted else None), self.flow or "", self.money or "")
