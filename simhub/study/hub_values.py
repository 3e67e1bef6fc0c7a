"""Spreads the values of [hub] and [simulation.hub] over the sites."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simhub.core.arrays import Floats
from simhub.core.errors import InputError, suggest
from simhub.core.instance import HubValues
from simhub.study.files import Inputs
from simhub.study.keys import Places
from simhub.study.network_input import LoadedNetwork
from simhub.study.schema.hub import HubSettings, fault_in


def table_values(loaded: LoadedNetwork) -> HubValues:
    """The defaults, with the sites table's columns in their place."""
    size = len(loaded.network)
    defaults = asdict(HubValues.of(size))
    given = {
        key: np.where(np.isnan(column[:size]), defaults[key], column[:size])
        for key, column in loaded.columns.items()
    }
    return HubValues.of(size, **given)


def hub_values(
    settings: HubSettings,
    fallback: HubValues,
    loaded: LoadedNetwork,
    inputs: Inputs,
    places: Places,
    *table: str,
) -> HubValues:
    """`fallback`, changed wherever the study's `table` gives a value."""
    values = asdict(fallback)
    for key, value in settings:
        if value is None:
            continue
        place = places(*table, key)
        if isinstance(value, str):
            value, place = _read_values(value, key, inputs, place), f"{place} ({value})"
        values[key] = _spread(value, values[key], loaded, place)
    return HubValues.of(len(loaded.network), **values)


def _spread(value: Any, fallback: Floats, loaded: LoadedNetwork, place: str) -> Any:
    sites = loaded.network.sites
    if isinstance(value, list):
        sizes = sorted({len(sites), len(loaded.all_sites)})
        if len(value) not in sizes:
            cause = f"there are {len(value)} values for {' or '.join(map(str, sizes))} sites"
            raise InputError(
                cause, place, "Give one per site, or a table such as {default = 0.01, A = 0.05}."
            )
        return value[: len(sites)]
    if isinstance(value, dict):
        known = {*loaded.all_sites, "default"}
        for site in value:
            if site not in known:
                raise InputError(
                    f"unknown site {site!r}", place, suggest(site, [*loaded.all_sites, "default"])
                )
        return [value.get(site, value.get("default", old)) for site, old in zip(sites, fallback, strict=True)]
    return value


def _read_values(name: str, key: str, inputs: Inputs, place: str) -> list[float]:
    values = [float(word) for word in inputs.read_text(name, place).split()]
    for number, value in enumerate(values, 1):
        if fault := fault_in(key, value):
            raise InputError(f"{key} {fault}", f"{name}, value {number}")
    return values
