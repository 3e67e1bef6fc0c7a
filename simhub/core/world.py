"""What the simulator sees: an instance, the disruptions that reach it, and the operator's response."""

from dataclasses import dataclass
from typing import Literal

from simhub.core.instance import Instance


@dataclass(frozen=True)
class SpellShape:
    """How spell lengths spread about their mean. `cv` is their standard deviation over that mean."""

    distribution: Literal["exponential", "lognormal", "weibull", "fixed"] = "exponential"
    cv: float = 1.0


EXPONENTIAL = SpellShape()


@dataclass(frozen=True)
class Spells:
    """The shapes of hubs' and links' up and down spells, and of hubs' degraded spells."""

    up: SpellShape = EXPONENTIAL
    down: SpellShape = EXPONENTIAL
    degraded: SpellShape = EXPONENTIAL


@dataclass(frozen=True)
class Outage:
    """A site is down, or limited to `capacity`, at a stated time."""

    site: str
    start: float
    duration: float
    capacity: float | None = None


@dataclass(frozen=True)
class Shock:
    """One on/off process that strikes many sites."""

    name: str
    sites: tuple[str, ...]
    probability: float
    duration: float
    hit_probability: float = 1.0
    capacity_left: float = 0.0
    spell: SpellShape = EXPONENTIAL


@dataclass(frozen=True)
class LinkValues:
    """What holds for every link between two hubs."""

    failure_probability: float = 0.0
    repair_time: float = 1.0


@dataclass(frozen=True)
class Response:
    repair_crews: int | None = None
    reroute_delay: float = 0.0
    overflow: Literal["shed", "backup"] = "shed"


@dataclass(frozen=True, eq=False)
class World:
    instance: Instance
    horizon: float = 365.0
    seed: int = 0
    outages: tuple[Outage, ...] = ()
    shocks: tuple[Shock, ...] = ()
    link: LinkValues = LinkValues()
    spells: Spells = Spells()
    response: Response = Response()
    warmup: float = 0.0

    def exposed_sites(self) -> set[str]:
        """The sites that can be down without being hubs."""
        scripted = {outage.site for outage in self.outages if outage.capacity is None}
        return scripted.union(*(shock.sites for shock in self.shocks if shock.capacity_left == 0))
