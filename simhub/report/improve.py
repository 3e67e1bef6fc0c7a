"""The files that `improve` writes beside its run."""

from pathlib import Path
from typing import Any

from simhub.base.reporter import Reporter
from simhub.campaign import resuming
from simhub.jobs.improve.job import IMPROVED, RUN, Improved, improve_design
from simhub.jobs.improve.record import COLUMNS
from simhub.report.export import csv_text, site_rows
from simhub.store.out_folder import OwnFiles
from simhub.study.design_file import design_text
from simhub.study.study import Study


def improve_into(
    study: Study,
    name: str,
    folder: Path,
    steps: int,
    kinds: Any,
    reporter: Reporter,
    workers: int | None = None,
) -> Improved:
    """A folder with other files in it, or with one of these that has been edited, is refused before any work."""
    resuming.earlier_manifest(folder / RUN)
    own = OwnFiles(folder, run=RUN)
    found = improve_design(study, name, folder, steps, kinds, reporter, workers)
    rows = found.changes.rows()
    files = {
        "changes.csv": csv_text(rows) if rows else ",".join(COLUMNS) + "\n",
        f"{IMPROVED}.json": design_text(found.design),
        f"{IMPROVED}.csv": csv_text(site_rows(found.design, found.world.instance.network)),
    }
    for file, text in files.items():
        own.write(folder / file, text)
    return found
