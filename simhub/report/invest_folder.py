"""The files that `invest` writes."""

from pathlib import Path
from typing import Any

from simhub.base.reporter import Reporter
from simhub.campaign.job_folder import job_folder
from simhub.jobs.invest.job import Investment, checked_options, value_options
from simhub.report.export import csv_text
from simhub.report.invest import flat, option_rows, year_rows
from simhub.store.manifest import REPORT
from simhub.study.study import Study


def invest_into(
    study: Study,
    name: str,
    folder: Path,
    budget: Any,
    reporter: Reporter,
    workers: int | None = None,
    report: bool = True,
) -> Investment:
    """A folder with other files, or an edited one, is refused before any work."""
    options = checked_options(study, name, budget)
    with job_folder(folder, reporter) as own:
        found = value_options(options, name, budget, reporter, workers)
        own.write(folder / "options.csv", csv_text(flat(option_rows(found))))
        own.write(folder / "years.csv", csv_text(flat(year_rows(found))))
        if report:
            from simhub.report.invest_page import investment_page

            own.write(folder / REPORT, investment_page(found))
        else:
            (folder / REPORT).unlink(missing_ok=True)  # an earlier one of ours, which would now mislead
    return found
