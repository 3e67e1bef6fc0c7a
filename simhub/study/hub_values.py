"""Spreads the values of [site], [hub] and [simulation.hub], and a design's `exceedance`, over the sites."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simhub.base.errors import InputError
from simhub.base.text import count_of
from simhub.core.instance import HubValues, Instance
from simhub.core.world.world import SiteValues
from simhub.study.keys import Places
from simhub.study.network_input import LoadedNetwork
from simhub.study.readers.grid import label, quoted
from simhub.study.readers.pairs import nearest
from simhub.study.readers.per_site import read_per_site
from simhub.study.readers.source import Reading
from simhub.study.schema.designs import ModelSettings
from simhub.study.schema.hub import SiteSettings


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
    settings: SiteSettings,
    fallback: HubValues,
    loaded: LoadedNetwork,
    reading: Reading,
    places: Places,
    *table: str | int,
) -> HubValues:
    """`fallback`, changed wherever the study's `table` gives a value."""
    values, sites = asdict(fallback), loaded.network.sites
    for key, value in settings:
        place = places(*table, key)
        if isinstance(value, str):
            file = read_per_site(value, place, key, reading, sites, set(loaded.listed))
            unused = (
                key == "failure_probability"
                and "repairtime" in file.headings
                and settings.repair_time is None
            )
            if unused and (fallback.repair_time == 1).all():
                reading.warn(
                    place, f'the repair times in this file are not used. Add repair_time = "{value}".'
                )
            if isinstance(file.values, dict) and key != "candidate":
                left = {
                    site: old for site, old in zip(sites, values[key], strict=True) if site not in file.values
                }
                _warn_of_missing(left, key, value, reading)
            value, place = file.values, f"{place} ({value})"
            if isinstance(value, list):
                value = _by_site(value, loaded, place)
            elif key == "repair_time" and {"outages", "estimates"} <= set(file.headings):
                # `simhub fit` wrote this file, in days.
                value = {site: days * loaded.day for site, days in value.items()}
        elif isinstance(value, dict | list):
            value = site_values(value, loaded, place)
        if isinstance(value, dict):
            value = [value.get(site, old) for site, old in zip(sites, values[key], strict=True)]
        if value is not None:
            values[key] = value
    return HubValues.of(len(sites), **values)


def _warn_of_missing(left: dict[str, float], key: str, file: str, reading: Reading) -> None:
    """`left` has the sites that the file misses, with the values that they keep."""
    if not left:
        return
    kept = " to ".join(dict.fromkeys(f"{end:g}" for end in (min(left.values()), max(left.values()))))
    if np.isnan(list(left.values())).any():
        kept = "the values that they have outside this scenario"
    never = ", and never fail" if key == "failure_probability" and kept == "0" else ""
    reading.warn(
        file,
        f"there is no {key} for {count_of(len(left), 'site')} ({quoted(list(left))}). Such sites get {kept}{never}. "
        "A row for the site 'default' would set it.",
    )


def site_values(value: list[Any] | dict[str, Any], loaded: LoadedNetwork, place: str) -> dict[str, Any]:
    """A list in site order, or a table that may have a default, as a value for each site that it covers."""
    return _by_site(value, loaded, place) if isinstance(value, list) else _with_default(value, loaded, place)


def _by_site(values: list[Any], loaded: LoadedNetwork, place: str) -> dict[str, Any]:
    orders = {len(sites): sites for sites in (loaded.listed, loaded.all_sites, loaded.network.sites)}
    if len(values) not in orders:
        cause = f"there are {len(values)} values for {' or '.join(map(str, sorted(orders)))} sites"
        raise InputError(cause, place, "Give one per site, or a table such as {default = 0.01, A = 0.05}.")
    return dict(zip(orders[len(values)], values, strict=True))


def _with_default(table: dict[str, Any], loaded: LoadedNetwork, place: str) -> dict[str, Any]:
    known, sites = {*loaded.listed, "default"}, loaded.network.sites
    values = {site if site in known else label(site): value for site, value in table.items()}
    for site in values:
        if site not in known:
            raise InputError(f"unknown site {site!r}", place, nearest(site, [*loaded.listed, "default"]))
    if "default" not in values:
        return values
    if "default" in sites and not values.keys() >= set(sites):
        cause = "'default' could mean the site of that name, or every site that is not listed"
        raise InputError(cause, place, "List every site, or rename that one.")
    return dict.fromkeys(sites, values["default"]) | values


def read_closures(
    table: SiteSettings | None, loaded: LoadedNetwork, reading: Reading, places: Places
) -> SiteValues:
    if table is None:
        return SiteValues()
    values = hub_values(table, HubValues.of(len(loaded.network)), loaded, reading, places, "site")
    if table.failure_probability is None:
        reading.warn(places("site"), "no site ever closes, because there is no failure_probability.")
    if not values.failure_probability.any():
        return SiteValues()
    return SiteValues(tuple(values.failure_probability.tolist()), tuple(values.repair_time.tolist()))


def with_exceedance_by_site(
    table: ModelSettings, instance: Instance, loaded: LoadedNetwork, place: str
) -> ModelSettings:
    """A list or a table becomes a list in the network's order. It must cover each site that may be a hub."""
    given, sites = getattr(table, "exceedance", None), instance.network.sites
    if not isinstance(given, list | dict):
        return table
    by_site = site_values(given, loaded, place)
    candidates = [site for site, allowed in zip(sites, instance.hub.candidate, strict=True) if allowed]
    possible = table.hubs if isinstance(table.hubs, list) else candidates
    if missing := [site for site in possible if site not in by_site]:
        fix = "Give every site that may be a hub, or add a default, as in {default = 0.1, A = 0.05}."
        raise InputError(f"there is no exceedance for {quoted(missing)}", place, fix)
    return table.model_copy(update={"exceedance": [float(by_site.get(site, 1.0)) for site in sites]})
