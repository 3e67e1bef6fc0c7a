"""Decides whether a folder holds an earlier attempt at the same study, and what can be taken from it."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from simhub.base.atomic import partial_path
from simhub.base.errors import InputError
from simhub.campaign.designing import CaseDesigns
from simhub.core.design.design import Design
from simhub.store import manifest
from simhub.store.ledger import Ledger
from simhub.store.manifest import design_digest, design_path, require_unedited
from simhub.store.out_folder import LOCK, require_free, require_writable
from simhub.study.design_file import read_design

Manifest = dict[str, Any]

# Designs wait here, under a digest of their inputs, from the moment that they are found.
DESIGN_STORE = ".simhub-solved"

_MAY_CHANGE = {"simulation.replications", "simulation.precision"}
_NEW_FOLDER = "Nothing was changed. Name a new folder, or undo the change."


def earlier_manifest(folder: Path) -> Manifest | None:
    """None for a folder that is free to take. One that is neither that nor a run is refused. Writes nothing."""
    require_writable(folder)
    if not manifest.has_manifest(folder):
        require_free(folder, {LOCK, partial_path(Path(manifest.FILE)).name, *stored_design_files(folder)})
        return None
    try:
        return manifest.read_manifest(folder)
    except InputError as error:
        fix = "Nothing was changed. Name a new or empty folder."
        raise InputError(error.cause, error.place, fix) from None


def stored_design_files(folder: Path) -> list[str]:
    return [f"{DESIGN_STORE}/{path.name}" for path in (folder / DESIGN_STORE).glob("*")]


def require_same_study(folder: Path, old: Manifest, new: Manifest, ledger: Ledger) -> None:
    if changes := [*_study_changes(old, new)] or [*_case_changes(old, new)][:1]:
        more = f"; and {len(changes) - 5} more" if len(changes) > 5 else ""
        cause = f"the folder holds a run of another study: {'; '.join(changes[:5])}{more}"
        raise InputError(cause, str(folder), _NEW_FOLDER)
    for record in new["cases"]:
        if record["replications"] < (held := ledger.reach(record["case"])):
            cause = f"simulation.replications is {record['replications']:,}, but the run has {held:,} already"
            raise InputError(
                cause, str(folder), "Nothing was changed. Ask for as many, or name a new folder."
            )


def stored_designs(folder: Path, old: Manifest) -> dict[tuple[int, str], Design]:
    """The run's designs, but for those that are missing or unreadable."""
    designs = {}
    for record in old["cases"]:
        for name, digest in record["design_digests"].items():
            path = design_path(folder / "designs", name, record["case"], bool(record["values"]))
            try:
                designs[record["case"], name] = design = read_design(path)
            except InputError:
                continue
            require_unedited(design, digest, path)
    return designs


def require_same_designs(folder: Path, old: Manifest, designs: CaseDesigns) -> None:
    """A search under a time limit may end elsewhere a second time."""
    for record in old["cases"]:
        for name, digest in record["design_digests"].items():
            if design_digest(designs[record["case"]][name]) != digest:
                path = design_path(folder / "designs", name, record["case"], bool(record["values"]))
                cause = "this design is lost, and optimising again found another"
                raise InputError(cause, str(path), "Restore the file, or name a new folder.")


def _study_changes(old: Manifest, new: Manifest) -> Iterator[str]:
    if (was := old["versions"]["simhub"]) != (now := new["versions"]["simhub"]):
        yield f"simhub was version {was} and is now {now}"
        return
    before, after = dict(_flat(old["study"])), dict(_flat(new["study"]))
    for key in before | after:
        if key not in _MAY_CHANGE and before.get(key) != after.get(key):
            yield f"{key} was {_shown(before.get(key))} and is now {_shown(after.get(key))}"
    for name, digest in old["inputs"].items():
        if new["inputs"].get(name, digest) != digest:
            yield f"the file {name} has changed"


def _case_changes(old: Manifest, new: Manifest) -> Iterator[str]:
    """What the keys' values do not show: their order, and objects passed from Python."""
    for before, after in zip(old["cases"], new["cases"], strict=True):
        if before["values"] != after["values"]:
            yield "the keys of [sweep] are in another order"
        if before["designs"] != after["designs"]:
            yield f"the designs were {', '.join(before['designs'])} and are now {', '.join(after['designs'])}"
        if before["world_digest"] != after["world_digest"]:
            yield "the network or its hub values have changed"
        for name, digest in after["design_digests"].items():
            if before["design_digests"].get(name) != digest:
                yield f"the design {name!r} has changed"


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = {str(index): item for index, item in enumerate(value)}
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _shown(value: Any) -> str:
    text = "not given" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."
