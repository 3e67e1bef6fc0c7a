"""The [designs.NAME] tables: a class per model, and one for a design that is given."""

import operator
import re
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    PrivateAttr,
    Tag,
    model_validator,
)

from simhub.base.errors import suggest
from simhub.base.user_code import Code
from simhub.core.design.design import Kind
from simhub.study.schema.base import Amount, Count, Positive, Seed, Share, Site, Table, site_id
from simhub.study.schema.calls import CallSettings
from simhub.study.schema.hub import SiteShares
from simhub.study.schema.network import ColumnName, FileName
from simhub.study.schema.rules import RuleSettings, SiteRules
from simhub.study.schema.solver import SolverSettings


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


class MultilevelKeys(RobustSettings):
    """The keys of `multilevel` that other tables also check."""

    backbone: Literal["tree", "complete"] = "tree"
    backups: Annotated[int, Field(ge=0)] = 1
    exceedance: SiteShares | None = None
    descent: bool = True

    @model_validator(mode="after")
    def _only_saica_does_without_descent(self) -> Self:
        if not self.descent and getattr(self, "method", None) != "saica":
            raise ValueError("""only method = "saica" can do without its descent. Leave out 'descent'.""")
        return self


def _hubs(value: Any) -> int | list[str]:
    if isinstance(value, int) and not isinstance(value, bool) and value >= 1:
        return value
    if isinstance(value, list) and value and all(isinstance(site_id(site), str) for site in value):
        sites = [site_id(site) for site in value]
        if repeated := [site for site in sites if sites.count(site) > 1]:
            raise ValueError(f"site {repeated[0]!r} is listed twice")
        return sites
    raise ValueError(f"must be a whole number from 1 up, or a list of sites, but is {value!r}")


Hubs = Annotated[Any, PlainValidator(_hubs)]
Backups = Annotated[int, Field(ge=0)]
_NO_BACKUPS = "multiple allocation uses every working hub already. Leave out 'backups'."


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class DesignColumnSettings(Table):
    """`columns` of a design's table: each a heading or a number."""

    site: ColumnName | None = None
    hub: ColumnName | None = None
    backups: Annotated[list[ColumnName], BeforeValidator(_listed)] | None = None
    fortified: ColumnName | None = None
    spokes: ColumnName | None = None

    def by_role(self) -> dict[str, str]:
        """As the readers know them."""
        named = {role: name for role, name in self if isinstance(name, str)}
        return named | {f"backup {number}": name for number, name in enumerate(self.backups or (), 1)}


class GivenDesign(SiteRules):
    """A design from a file. Its rules are checked, and not enforced."""

    file: str
    columns: DesignColumnSettings | None = None


class LaneColumnSettings(Table):
    """`columns` of a table of lanes: each a heading or a number."""

    origin: ColumnName | None = None
    destination: ColumnName | None = None
    capacity: ColumnName | None = None
    cost: ColumnName | None = None
    line: ColumnName | None = None
    via: ColumnName | None = None
    detour_cost: ColumnName | None = None
    detour_capacity: ColumnName | None = None

    def by_role(self) -> dict[str, str]:
        return self.model_dump(exclude_none=True)


class LaneDesign(Table):
    """A design from a table of lanes."""

    lanes: FileName
    hubs: list[Site] | None = None
    both_ways: bool = False
    capacity: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=True)]] | None = None  # by line or lane
    columns: LaneColumnSettings = Field(default_factory=LaneColumnSettings)


class ModelSettings(Table):
    """The keys that every model has. Its class variables say what a model sees and gives."""

    # Whether the design depends on shocks, links and the response, beyond the network, costs and hub values.
    sees_disruptions: ClassVar[bool] = False
    sees_periods: ClassVar[bool] = False  # and with them the risk scores, and how often links fail
    sees_failures: ClassVar[bool] = True  # the hubs' failure values
    kind: ClassVar[Kind] = "hubs"  # of the designs that it gives
    plans_loads: ClassVar[bool] = False  # it keeps each hub's expected load within its capacity

    model: str
    hubs: Hubs
    method: str = "auto"
    time_limit: Positive = 60.0
    evaluations: Count | None = None
    seed: Seed = 0


class ChainSettings(ModelSettings, RobustSettings, RuleSettings):
    """What the models that pick a chain per site share."""

    gap: Share = 0.0

    @model_validator(mode="after")
    def _gap_needs_a_bound(self) -> Self:
        if self.gap and self.method not in ("auto", "exact", "branch-and-bound"):
            raise ValueError(f"the method {self.method!r} cannot stop at a gap. Leave out 'gap'.")
        return self


class ClassicalSettings(ChainSettings, SolverSettings):
    """The hub median of O'Kelly (1987), for a day on which nothing fails."""

    sees_failures = False

    model: Literal["classical"]
    hubs: Hubs = None
    method: Literal["auto", "local-search", "exact", "branch-and-bound", "milp"] = "auto"
    allocation: Literal["single", "multiple"] = "single"
    backups: Backups = 0
    capacitated: bool = False

    @model_validator(mode="after")
    def _backups_need_chains(self) -> Self:
        if self.allocation == "multiple" and self.backups:
            raise ValueError(_NO_BACKUPS)
        return self


class SingleBackupSettings(ChainSettings, SolverSettings):
    """The model of Azizi (2019), in which one hub fails at a time."""

    model: Literal["single-backup"]
    method: Literal[
        "auto", "local-search", "exact", "branch-and-bound", "milp", "pso-v1", "pso-v2", "h-pso"
    ] = "auto"
    weight: Share = 0.5


class FortifiedSettings(ChainSettings, SolverSettings):
    """The model of Roghanian and Haghdoost (2019), which fortifies hubs within a budget."""

    model: Literal["fortified"]
    method: Literal["auto", "local-search", "exact", "branch-and-bound", "milp", "ga"] = "auto"
    budget: Amount | None = None
    capacitated: bool = False


class ExpectedCostSettings(ChainSettings):
    """Minimises the mean total cost under the study's own disruptions."""

    sees_disruptions = True

    model: Literal["expected-cost"]
    hubs: Hubs = None
    allocation: Literal["single", "multiple"] = "single"
    method: Literal["auto", "local-search", "exact", "branch-and-bound"] = "auto"
    backups: Backups = 2
    budget: Amount | None = None
    max_unserved: Share | None = None
    tail_weight: Share = 0.0
    samples: Annotated[int, Field(ge=1, le=50_000)] = 2000

    @model_validator(mode="after")
    def _backups_need_chains(self) -> Self:
        if self.allocation == "multiple" and self.backups and "backups" in self.model_fields_set:
            raise ValueError(_NO_BACKUPS)
        return self


class MultilevelSettings(ModelSettings, MultilevelKeys):
    """The model of Mohammadi et al. (2016), with levels of backups and a backbone."""

    plans_loads = True

    model: Literal["multilevel"]
    method: Literal["auto", "local-search", "exact", "saica"] = "auto"


class FacilityNetworkSettings(ModelSettings, RobustSettings, SolverSettings):
    """Opens facilities, and builds the links over which sites reach them."""

    kind = "facilities"
    sees_failures = False

    model: Literal["facility-network"]
    hubs: Hubs = None
    method: Literal["auto", "local-search", "milp"] = "auto"
    budget: Amount | None = None


class RiskRegretSettings(ModelSettings, SolverSettings):
    """Weighs cost against the regret of risky routes, over periods and scenarios."""

    kind = "planned"
    sees_periods = True
    sees_scenarios: ClassVar[bool] = True
    allocation: ClassVar[str] = "multiple"

    model: Literal["risk-regret"]
    hubs: Hubs = None
    method: Literal["auto", "local-search", "milp", "benders", "lagrangian", "relax-and-decompose"] = "auto"
    cuts: Literal["single", "multi", "pareto", "multi-pareto"] = "multi-pareto"
    risk_weight: Share = 0.4
    gap: Share = 0.0

    @model_validator(mode="after")
    def _cuts_need_benders(self) -> Self:
        if self.cuts != "multi-pareto" and self.method in ("local-search", "milp", "lagrangian"):
            raise ValueError(f"the method {self.method!r} makes no cuts. Leave out 'cuts'.")
        return self


class OwnModelSettings(CallSettings, ModelSettings):
    """A function of the user's own, from an `Evaluator` and the table's other keys to a design."""

    sees_disruptions = sees_periods = True
    sees_scenarios: ClassVar[bool] = True

    model: Literal["own"] = "own"
    hubs: Hubs = None

    _code: Any = PrivateAttr(None)
    _replications: int = PrivateAttr(0)

    def bound(self, code: Code, replications: int) -> Self:
        """With the function, and how many replications its evaluator simulates by default."""
        copy = self.model_copy()
        copy._code, copy._replications = code, replications
        return copy

    @property
    def code(self) -> Code:
        return cast(Code, self._code)

    @property
    def replications(self) -> int:
        return self._replications


# A new model needs a line here, and one in `simhub.optimize.solve.FAMILIES`.
DESIGN_TABLES: dict[str, type[Table]] = {
    "file": GivenDesign,
    "lanes": LaneDesign,
    "classical": ClassicalSettings,
    "single-backup": SingleBackupSettings,
    "fortified": FortifiedSettings,
    "expected-cost": ExpectedCostSettings,
    "multilevel": MultilevelSettings,
    "facility-network": FacilityNetworkSettings,
    "risk-regret": RiskRegretSettings,
    "own": OwnModelSettings,
}

GIVEN = ("file", "lanes")  # the keys that give a design, and name no model


def _kind(table: Any) -> str | None:
    if isinstance(table, Table):
        return getattr(table, "model", "lanes" if isinstance(table, LaneDesign) else "file")
    if not isinstance(table, dict):
        return None
    if "call" in table and str(table.get("model")) not in DESIGN_TABLES:
        return "own"
    return str(table["model"]) if "model" in table else next((key for key in GIVEN if key in table), None)


if TYPE_CHECKING:
    DesignSettings = GivenDesign | LaneDesign | ModelSettings
else:
    _TAGGED = (Annotated[table, Tag(name)] for name, table in DESIGN_TABLES.items())
    DesignSettings = Annotated[reduce(operator.or_, _TAGGED), Discriminator(_kind)]


def unknown_model(table: Any) -> str:
    """Why a design's table fits no model."""
    models = [name for name in DESIGN_TABLES if name not in (*GIVEN, "own")]
    if isinstance(table, dict) and "model" in table:
        return f"unknown model {table['model']!r}. {suggest(str(table['model']), models)}"
    return f"a design is a table with a 'model' ({', '.join(models)}), a 'file', 'lanes' or a 'call'"


def check_design_name(name: str) -> str:
    """A design's name becomes a file's name, on any system."""
    if not re.fullmatch(r"\w[\w .,+()=-]{0,59}", name) or name[-1] in " .":
        raise ValueError(
            f"{name!r} cannot name a file. Use up to 60 letters, digits, spaces and any of _.,+()=-, "
            "with a letter or digit first, and no space or full stop last."
        )
    if re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE):
        raise ValueError(f"{name!r} cannot name a file on Windows. Choose another name.")
    return name


DesignName = Annotated[str, AfterValidator(check_design_name)]
