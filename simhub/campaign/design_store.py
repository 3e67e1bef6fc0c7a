"""Keeps the outcome of each search, under a digest of its inputs, so that a later attempt need not repeat it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from simhub.base.arrays import Floats
from simhub.base.atomic import write_text
from simhub.base.errors import InputError
from simhub.base.version import build
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.common.family import ScenarioModel, Shared, SolveResult
from simhub.store.manifest import design_digest
from simhub.store.worlds import json_text, world_record
from simhub.study.design_file import design_text, parse_design
from simhub.study.schema.designs import ModelSettings, OwnModelSettings
from simhub.study.schema.rules import RuleSettings

DESIGN_STORE = ".simhub-solved"

_current: ContextVar[Path | None] = ContextVar("design store", default=None)
Found = TypeVar("Found")


def stored_design_files(folder: Path) -> list[str]:
    return [f"{DESIGN_STORE}/{path.name}" for path in (folder / DESIGN_STORE).glob("*")]


@contextmanager
def keeping_designs(folder: Path) -> Iterator[None]:
    """Within this, every search that this thread starts is kept in `folder`, however deep in a job it is."""
    token = _current.set(folder / DESIGN_STORE)
    try:
        yield
    finally:
        _current.reset(token)


def current_store() -> Path | None:
    return _current.get()


def search_key(*inputs: Any) -> str:
    """`inputs` are plain data. Another build may search otherwise, so it shares no key with this one."""
    return hashlib.sha256(json_text([build(), *inputs]).encode()).hexdigest()[:24]


def settings_record(settings: ModelSettings) -> list[Any]:
    if isinstance(settings, OwnModelSettings):
        return [settings.model_dump(), settings.code.digest, settings.replications]
    start = settings.start_design if isinstance(settings, RuleSettings) else None
    return [settings.model_dump(), start and design_text(replace(start, solve=None))]


def kept(
    key: str, search: Callable[[], Found], write: Callable[[Found], str], read: Callable[[str], Found]
) -> Found:
    """What an earlier attempt found under this key, or else what `search` finds now."""
    if (store := current_store()) is None:
        return search()
    path = store / f"{key}.json"
    with suppress(OSError, ValueError, TypeError, InputError):  # missing or damaged
        return read(path.read_text(encoding="utf-8"))
    write_text(path, write(found := search()))
    return found


def kept_design(world: World, settings: ModelSettings, search: Callable[[], Design]) -> Design:
    key = search_key(world_record(world), *settings_record(settings))
    return kept(key, search, design_text, lambda text: parse_design(text, key))


class KeptScenarioModel:
    """A `ScenarioModel` whose searches are kept, for a job that makes many of them before it has a design."""

    def __init__(self, model: ScenarioModel, world: World, settings: ModelSettings) -> None:
        self._model, self._key = model, search_key(world_record(world), *settings_record(settings))

    def alone(self, scenario: int, budget: Budget) -> SolveResult:
        key = search_key(self._key, scenario)
        return kept(
            key, lambda: self._model.alone(scenario, budget), _text, lambda text: SolveResult(*_fields(text))
        )

    def together(self, criterion: Criterion, starts: Sequence[Design], budget: Budget) -> Shared:
        asked = criterion.kind, criterion.max_regret, criterion.optima.tolist()
        key = search_key(self._key, *asked, [design_digest(start) for start in starts])
        return kept(
            key,
            lambda: self._model.together(criterion, starts, budget),
            _text,
            lambda text: Shared(*_fields(text)),
        )

    def costs(self, design: Design) -> Floats:
        return self._model.costs(design)

    def adapt(self, design: Design, budget: Budget) -> tuple[Design, Floats]:
        return self._model.adapt(design, budget)


def _text(outcome: SolveResult | Shared) -> str:
    return json.dumps([outcome.design and design_text(outcome.design), *outcome[1:]])


def _fields(text: str) -> list[Any]:
    design, *rest = json.loads(text)
    return [design and parse_design(design, DESIGN_STORE), *rest]
