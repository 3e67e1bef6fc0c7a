"""manifest.json: what a run was made from, and whether it is complete."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from simhub.campaign.atomic import write_text
from simhub.campaign.stored_world import json_text
from simhub.core.errors import InputError
from simhub.core.version import __version__
from simhub.study.study import Study, cases_of, input_hashes, settings_of

FORMAT = 1
FILE = "manifest.json"
_PACKAGES = ("numpy", "scipy", "numba", "simpy", "pyomo", "highspy", "pyarrow")


def new_manifest(study: Study, warnings: Sequence[str]) -> dict[str, Any]:
    cases = cases_of(study)
    return {
        "format": FORMAT,
        "complete": False,
        "study": settings_of(study).model_dump(exclude_none=True),
        "inputs": input_hashes(study),
        "cases": [
            {
                "case": case.number,
                "values": case.values,
                "designs": list(case.designs),
                "engine": case.settings.simulation.engine,
                "replications": case.settings.simulation.replications,
            }
            for case in cases
        ],
        "warnings": list(warnings),
        "versions": {
            "simhub": __version__,
            "python": platform.python_version(),
            **{package: version(package) for package in _PACKAGES},
        },
    }


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / FILE, json_text(manifest))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / FILE
    if not path.is_file():
        raise InputError(
            f"not a run folder: it has no {FILE}", str(folder), "Name the folder given to --out."
        )
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        stored, _ = manifest["format"], manifest["versions"]["simhub"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError("the file is damaged, or is not simhub's", str(path)) from None
    if stored != FORMAT:
        raise InputError(f"this simhub reads format {FORMAT}, not {stored!r}", str(path), "Upgrade simhub.")
    return dict(manifest)
