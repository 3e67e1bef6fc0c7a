"""Solves a Pyomo model with a solver that a study names. CBC and GLPK are tested, and the others are not."""

import logging
import math
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simhub.base.errors import InputError, suggest
from simhub.optimize.common.budget import Budget
from simhub.study.schema.solver import MilpSolver

# Each one's option for the relative gap, whose default is too loose for a proof. Those of CBC and GLPK are 0.
_GAPS = {"gurobi": "MIPGap", "cplex": "mipgap", "xpress": "miprelstop"}
# These start whichever program their options name, or send the model away.
_LAUNCHERS = ("asl", "py")
# Pyomo reads the bound of an unfinished search from a log, which has about six digits.
_PRINTED = 1e-5


def solver_named(name: str) -> Any:
    """Pyomo would take a name that it does not know for a program to run, so that is refused."""
    import pyomo.environ as pyo

    known = sorted(one for one in pyo.SolverFactory if not one.startswith("_") and one not in _LAUNCHERS)
    if name not in known:
        usual = (
            suggest(name, known)
            if suggest(name, known).endswith("?")
            else 'Name one such as "cbc" or "glpk".'
        )
        raise InputError(f"Pyomo knows no solver {name!r}", fix=usual)
    with _quiet():
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            fix = "Install it where Pyomo finds it, or leave out 'solver' to use HiGHS."
            raise InputError(f"the solver {name!r} is not installed", fix=fix)
    return solver


def solve_with(chosen: MilpSolver, model: Any, budget: Budget) -> tuple[bool, float]:
    """Whether the variables hold a feasible solution, and the bound, as in `MilpOutcome`."""
    from pyomo.opt import TerminationCondition as Ended

    solver, family = solver_named(chosen.name), chosen.name.removeprefix("appsi_").partition("_")[0]
    if budget.seconds_left <= 0:
        return False, -math.inf
    options = ({_GAPS[family]: 1e-8} if family in _GAPS else {}) | (chosen.options or {})
    seconds = math.ceil(budget.seconds_left)  # GLPK takes whole ones
    try:
        with _quiet():
            if chosen.name.endswith("_persistent"):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False, timelimit=seconds, options=options)
    except subprocess.TimeoutExpired:
        return False, -math.inf
    except Exception as error:
        fix = "Check solver_options, and that it solves mixed-integer models."
        raise InputError(f"the solver {chosen.name!r} failed: {error}", fix=fix) from None
    _require_options_taken(chosen, getattr(solver, "_log", None) or "")
    ended = results.solver.termination_condition
    if ended == Ended.infeasible:
        # CBC says the same when its time runs out in preprocessing.
        return False, math.inf if budget.seconds_left > 0 else -math.inf
    stopped = ended in (Ended.feasible, Ended.maxTimeLimit, Ended.maxEvaluations, Ended.maxIterations)
    solved = (stopped or ended == Ended.optimal) and _loaded(model, results)
    bound = results.problem.lower_bound
    if not (stopped or solved) or not isinstance(bound, int | float) or not math.isfinite(bound):
        return solved, -math.inf
    if ended == Ended.optimal:
        # With a gap to stop at, CBC calls its solution optimal, and Pyomo then gives that as the bound.
        loose = any(
            word in key.casefold() for key in chosen.options or () for word in ("gap", "ratio", "allow")
        )
        return solved, -math.inf if loose and family == "cbc" else bound
    if (
        solved and bound >= results.problem.upper_bound
    ):  # it is the solution's value again, and proves nothing
        return solved, -math.inf
    return solved, bound - _PRINTED * abs(bound)


def _loaded(model: Any, results: Any) -> bool:
    """A solver that found no solution in time may hand back that of its relaxation."""
    import pyomo.environ as pyo

    if not len(results.solution):
        return False
    with _quiet():
        model.solutions.load_from(results, default_variable_value=0)
    values = (one.value or 0.0 for one in model.component_data_objects(pyo.Var) if one.is_integer())
    return all(abs(value - round(value)) < 1e-4 for value in values)


def _require_options_taken(chosen: MilpSolver, log: str) -> None:
    """CBC goes on without an option that it does not know."""
    for name in chosen.options or ():
        if f"No match for {name} " in log:
            raise InputError(f"the solver {chosen.name!r} has no option {name!r}", fix="Mend solver_options.")


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo prints what is then raised or returned anyway."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
