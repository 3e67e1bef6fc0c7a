"""The keys that choose the solver of a model's MILP."""

import re
from typing import Any, NamedTuple

from pydantic import model_validator

from simhub.study.schema.base import Table


class MilpSolver(NamedTuple):
    """A solver by its name in Pyomo, with options of its own."""

    name: str = "highs"
    options: dict[str, Any] | None = None


HIGHS = MilpSolver()


class SolverSettings(Table):
    """Mixed into the settings of each model that has the method `milp`, which either key implies."""

    solver: str | None = None
    solver_options: dict[str, Any] | None = None

    @model_validator(mode="before")
    @classmethod
    def _implies_milp(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("solver") is table.get("solver_options") is None:
            return table
        if (method := table.get("method", "auto")) not in ("auto", "milp"):
            key = "solver" if table.get("solver") is not None else "solver_options"
            raise ValueError(
                f"""{key!r} is for method = "milp", but the method is {method!r}. Leave one out."""
            )
        options = table.get("solver_options")
        for name, value in options.items() if isinstance(options, dict) else ():
            if not re.fullmatch(r"[A-Za-z][\w./-]*", name) or not isinstance(value, str | int | float):
                raise ValueError(
                    f"a solver's option is a word with a number or text, not {name!r} = {value!r}"
                )
        return table | {"method": "milp"}


def solver_of(settings: object) -> MilpSolver:
    if not isinstance(settings, SolverSettings):
        return HIGHS
    return MilpSolver(HIGHS.name if settings.solver is None else settings.solver, settings.solver_options)
