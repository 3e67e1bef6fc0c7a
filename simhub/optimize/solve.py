"""Finds the design that a [designs.NAME] table asks for, and checks it before handing it over."""

import math
from collections.abc import Callable
from dataclasses import replace

from simhub.core.design import OPTIMALITY_GAP, Design, Solve, relative_gap
from simhub.core.errors import SimhubError
from simhub.core.jit import working_clock
from simhub.core.world import World
from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.methods.auto import auto
from simhub.optimize.methods.exact import exact
from simhub.optimize.methods.local_search import local_search
from simhub.optimize.methods.milp import milp
from simhub.optimize.models.classical import Classical
from simhub.optimize.models.single_backup import SingleBackup
from simhub.study.schema.designs import ModelSettings

MODELS: dict[str, Callable[..., ChainModel]] = {"classical": Classical, "single-backup": SingleBackup}
METHODS: dict[str, Callable[[ChainModel, Budget], Result]] = {
    "auto": auto,
    "exact": exact,
    "local-search": local_search,
    "milp": milp,
}


def solve(world: World, settings: ModelSettings) -> Design:
    started = working_clock()
    model = MODELS[settings.model](world.instance, settings)
    result = METHODS[settings.method](model, Budget.of(settings.time_limit, settings.evaluations))
    design = model.design(result.solution)
    objective = _recheck(model, design, result)
    bound = result.bound
    if bound is not None:
        # A floor above a real design's cost, by more than rounding, is a solver's mistake and proves nothing.
        bound = min(max(bound, 0.0), objective) if bound <= objective * (1 + OPTIMALITY_GAP) + 1e-12 else None
    gap = relative_gap(objective, bound)
    proven = gap is not None and gap <= OPTIMALITY_GAP
    seconds = round(working_clock() - started, 3)
    record = Solve(
        settings.model, result.method, "optimal" if proven else "feasible", objective, bound, seconds
    )
    return replace(design, solve=record)


def _recheck(model: ChainModel, design: Design, result: Result) -> float:
    fault, objective = model.broken_rule(design), model.recheck(design)
    rounding = 1e-12 * float(model.instance.penalty.sum())
    if not fault and not math.isclose(objective, result.solution.cost, rel_tol=1e-8, abs_tol=rounding):
        fault = f"it costs {objective!r}, not {result.solution.cost!r}"
    if fault:
        raise SimhubError(
            f"the design from the method {result.method!r} failed its recheck: {fault}",
            fix="This is a fault in simhub. Please report it, with the study.",
        )
    return objective
