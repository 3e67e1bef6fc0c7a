"""The files that `improve` writes beside its run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simhub.base.errors import whole_number
from simhub.base.reporter import Reporter
from simhub.campaign.job_folder import job_folder_with_run
from simhub.jobs.improve.changes import KINDS
from simhub.jobs.improve.job import IMPROVED, Improved, checked_kinds, improve_design
from simhub.jobs.improve.record import COLUMNS
from simhub.jobs.one_design import case_with_design
from simhub.report.export import csv_text, site_rows
from simhub.store.manifest import INNER_RUN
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
    """A folder with other files, an edited one or another result is refused before any work."""
    case_with_design(study, name, "a design is improved")
    options = {"steps": whole_number(steps, "steps"), "changes": sorted(checked_kinds(kinds) or KINDS)}
    with job_folder_with_run(folder, study, name, options, reporter) as own:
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


def write_improved_workbook(path: Path, found: Improved, folder: Path, warnings: Sequence[str]) -> Path:
    from simhub.report.run_sheets import run_sheets
    from simhub.report.workbook import write_workbook

    own = OwnFiles.around(path, folder, INNER_RUN)
    return write_workbook(path, run_sheets(found.run, warnings=warnings), own)
