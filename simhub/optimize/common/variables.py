"""Pyomo variables that the models know by sites' positions, and users by their ids."""

from collections.abc import Iterable, Sequence
from typing import Any

from simhub.base.errors import InputError


def site_variables(
    model: Any, sites: Sequence[str], name: str, keys: Iterable[Any], domain: Any
) -> dict[Any, Any]:
    """Add these entries to the variable `name`, and return them by key. A key is a position, or a tuple of them."""
    import pyomo.environ as pyo

    if model.component(name) is None:
        model.add_component(name, pyo.Var(pyo.Set(dimen=None), domain=domain, dense=False))
    variable, found = model.component(name), {}
    for key in keys:
        index = tuple(sites[at] for at in key) if isinstance(key, tuple) else sites[key]
        variable.index_set().add(index)
        found[key] = variable[index]
    return found


def is_set(variable: Any) -> bool:
    """Whether a binary variable is 1."""
    if variable.value is None:
        raise InputError(f"{variable.name} has no value", "formulation", "Solve the model first.")
    return bool(variable.value > 0.5)
