"""The folder that a job other than `run` writes to. All is checked before the work, so none is done in vain."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simhub.base.atomic import write_text
from simhub.base.errors import InputError, SimhubError
from simhub.base.reporter import Reporter
from simhub.campaign import resuming
from simhub.campaign.design_store import DESIGN_STORE, keeping_designs, stored_design_files
from simhub.core.design.design import Design
from simhub.store.manifest import INNER_RUN, design_digest, has_manifest
from simhub.store.out_folder import OwnFiles, locked
from simhub.study.rule_checks import starts_of
from simhub.study.study import Study, cases_of

_ASKED = f"{DESIGN_STORE}/asked.json"


@contextmanager
def job_folder(folder: Path, reporter: Reporter) -> Iterator[OwnFiles]:
    """Designs are kept as they are found, until the job has ended well."""
    own = OwnFiles(folder, stored_design_files(folder))
    with locked(folder, reporter), keeping_designs(folder):
        own.remove_leftovers()
        yield own
        shutil.rmtree(folder / DESIGN_STORE, ignore_errors=True)


@contextmanager
def job_folder_with_run(
    folder: Path, study: Study, name: str, options: Mapping[str, Any], reporter: Reporter
) -> Iterator[OwnFiles]:
    """For a job that varies the design `name`, as its `options` say, and simulates what it finds in a run within.

    Its searches stay with that run, as one under a time limit may end elsewhere a second time.
    """
    run = folder / INNER_RUN
    earlier, own = resuming.earlier_manifest(run), OwnFiles(folder, run=INNER_RUN)
    asked = {"design": name, **options, "designs": _subject(study, name)}
    if earlier:
        _require_same_request(run, asked)
        resuming.require_same_world(run, earlier, study)
    with locked(folder, reporter), keeping_designs(run):
        own.remove_leftovers()
        try:
            yield own
        finally:
            if not earlier and has_manifest(run):
                with suppress(SimhubError):  # without it the run refuses another request itself, but later
                    write_text(run / _ASKED, json.dumps(asked))


def _subject(study: Study, name: str) -> dict[str, Any]:
    """The design and those that it starts from, as plain data."""
    case, subject = cases_of(study)[0], {}
    for one in (name, *starts_of(case.designs, name)):
        table, design = case.settings.designs.get(one), case.designs[one]
        subject[one] = {} if table is None else table.model_dump(exclude_defaults=True, exclude={"file"})
        if isinstance(design, Design):
            subject[one]["digest"] = design_digest(design)
    return subject


def _require_same_request(run: Path, asked: Mapping[str, Any]) -> None:
    try:
        before = dict(json.loads((run / _ASKED).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return
    if change := next(resuming.changed_keys(before, json.loads(json.dumps(asked))), None):
        key = change.partition(" was ")[0]
        what = f"{key.removesuffix('.digest')} has changed" if key.endswith(".digest") else change
        raise InputError(f"the folder holds a run of another study: {what}", str(run), resuming.NEW_FOLDER)
