"""A model of the user's own: a function from an `Evaluator` to a `Design`."""

import json
from dataclasses import replace

from simhub.base.errors import InfeasibleError, InputError
from simhub.base.user_code import called_name, failure
from simhub.core.design.design import Design
from simhub.core.world.parts import require_same_periods
from simhub.core.world.scenario import keyed_seed
from simhub.core.world.world import World
from simhub.exact.expectation import NoValue
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.family import Family, SolveResult
from simhub.study.schema.designs import OwnModelSettings

# Where a design has no exact value, its objective is the mean of at most this many replications.
MOST_REPLICATIONS = 200


def _solve(world: World, settings: OwnModelSettings, budget: Budget) -> SolveResult:
    """What the function simulates has random numbers of its own, so a run judges it on others."""
    from simhub.simulate.evaluator import WorldEvaluator, evaluator_of

    def with_seed(use: str) -> World:
        return replace(world, seed=keyed_seed(use, world.seed))

    code, arguments = settings.code, json.loads(settings.argument_text)
    code.require_arguments("evaluator", arguments)
    try:
        design = code.function(evaluator_of(with_seed("own model"), settings.replications), **arguments)
    except (InfeasibleError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise failure(error, code.text, None) from error
    if not isinstance(design, Design):
        raise InputError(f"{code.text} returned {type(design).__name__}", fix="Return a simhub.Design.")
    judge = WorldEvaluator(with_seed("own model's objective"))
    try:
        design = replace(design, solve=None)  # which checks again what was changed in place
        _require_valid(world, design)
        judge.simulator(design)
    except InputError as error:
        where = f" ({error.place})" if error.place else ""
        raise InputError(
            f"{code.text} returned an invalid design{where}: {error.cause}", fix=error.fix
        ) from None
    details = {"no_bound": "a function gives none"}
    try:
        objective = judge.expected(design)["total_cost"]
    except NoValue:
        count = min(settings.replications, MOST_REPLICATIONS)
        objective = float(judge.simulate(design, range(count)).replications["total_cost"].mean())
        details["basis"] = f"a mean of {count:,} replications"
    return SolveResult(design, called_name(settings.call), objective, None, details)


def _require_valid(world: World, design: Design) -> None:
    network = world.instance.network
    design.check_against(network)
    require_same_periods(world, design)
    for hub, position in zip(design.hubs, network.positions(design.hubs), strict=True):
        if not world.instance.hub.candidate[position]:
            raise InputError(f"hub.candidate rules out the hub {hub!r}", fix="See evaluator.hub.candidate.")


OWN_MODEL = Family(_solve)
