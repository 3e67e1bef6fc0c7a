"""Keeps each case's world in the run folder, so that the run stands without its input files."""

import hashlib
import json
import math
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from simhub.campaign.atomic import write_text, writing
from simhub.campaign.ledger import REPAIR
from simhub.core.access_links import NO_LINKS, CandidateLinks
from simhub.core.errors import InputError
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.network import Network
from simhub.core.world import World


def json_text(content: Any) -> str:
    """Strict JSON, which has no infinity: that is written as the text "inf"."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return "inf" if value == math.inf else value

    return json.dumps(finite(content), ensure_ascii=False, allow_nan=False, indent=1) + "\n"


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def world_record(world: World) -> dict[str, Any]:
    """The world as plain data, with its network named by a digest."""
    instance = world.instance
    hub = {field.name: getattr(instance.hub, field.name) for field in fields(HubValues)}
    return {
        "network": instance.network.digest[:16],
        "load": instance.load,
        "tariff": asdict(instance.tariff),
        "hub": {
            key: values[0].item() if len(set(values)) == 1 else values.tolist() for key, values in hub.items()
        },
        **({"candidate_links": instance.candidate_links.record()} if instance.candidate_links else {}),
        **{name: TypeAdapter(kind).dump_python(getattr(world, name)) for name, kind in _PLAIN.items()},
    }


def write_worlds(folder: Path, worlds: Sequence[World]) -> None:
    """The world of each case in turn. A network that cases share is stored once."""
    for digest, network in {
        world.instance.network.digest: world.instance.network for world in worlds
    }.items():
        labels = json.dumps(
            {"sites": network.sites, "names": network.names, "geographic": network.geographic}
        )
        arrays: dict[str, Any] = {"flow": network.flow, "cost": network.cost, "labels": np.array(labels)}
        if network.coordinates is not None:
            arrays["coordinates"] = network.coordinates
        with writing(folder / "networks" / f"{digest[:16]}.npz") as partial, partial.open("wb") as file:
            np.savez(file, **arrays)
    for case, world in enumerate(worlds):
        write_text(folder / "worlds" / f"{case}.json", json_text(world_record(world)))


def read_world(folder: Path, case: int, digest: str, networks: dict[str, Network]) -> World:
    """`networks` holds those already read, which cases share."""
    path = folder / "worlds" / f"{case}.json"
    try:
        if text_digest(text := path.read_text(encoding="utf-8")) != digest:
            raise ValueError("it is not as it was written")
        record = json.loads(text)
        if record["network"] not in networks:
            path = folder / "networks" / f"{record['network']}.npz"
            with np.load(path) as arrays:
                labels, coordinates = json.loads(arrays["labels"].item()), arrays.get("coordinates")
                networks[record["network"]] = Network(
                    arrays["flow"], arrays["cost"], coordinates=coordinates, **labels
                )
        network = networks[record["network"]]
        hub = HubValues.of(
            len(network), **{key: np.array(value, float) for key, value in record["hub"].items()}
        )
        links = CandidateLinks.of(record["candidate_links"]) if "candidate_links" in record else NO_LINKS
        instance = Instance(network, Tariff(**record["tariff"]), hub, record["load"], candidate_links=links)
        plain = {
            name: TypeAdapter(kind).validate_python(record[name])
            for name, kind in _PLAIN.items()
            if name in record
        }
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the file is missing or damaged ({error})", str(path), REPAIR) from None
    return World(instance, **plain)


_PLAIN: dict[str, Any] = {field.name: field.type for field in fields(World) if field.name != "instance"}
