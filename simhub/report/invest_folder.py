"""The files that `invest` writes."""

from pathlib import Path
from typing import Any

from simhub.base.reporter import Reporter
from simhub.campaign.job_folder import job_folder
from simhub.jobs.invest.job import Investment, checked_options, value_options
from simhub.report.export import csv_text
from simhub.report.invest import assumptions, findings, flat, headline, method, option_rows, year_rows
from simhub.report.workbook import PERCENT, Sheet, workbook_bytes, write_workbook
from simhub.store.manifest import REPORT
from simhub.study.study import Study

WORKBOOK = "investment.xlsx"


def invest_into(
    study: Study,
    name: str,
    folder: Path,
    budget: Any,
    reporter: Reporter,
    workers: int | None = None,
    report: bool = True,
    xlsx: Path | None = None,
) -> Investment:
    """A folder with other files, or an edited one, is refused before any work."""
    options = checked_options(study, name, budget)
    with job_folder(folder, reporter) as own:
        found = value_options(options, name, budget, reporter, workers)
        own.write(folder / "options.csv", csv_text(flat(option_rows(found))))
        own.write(folder / "years.csv", csv_text(flat(year_rows(found))))
        own.write(folder / WORKBOOK, workbook_bytes(sheets := _sheets(found)))
        if report:
            from simhub.report.invest_page import investment_page

            own.write(folder / REPORT, investment_page(found))
        else:
            (folder / REPORT).unlink(missing_ok=True)  # an earlier one of ours, which would now mislead
        if xlsx is not None:
            write_workbook(xlsx, sheets, own)
    return found


def _sheets(found: Investment) -> list[Sheet]:
    options, years, money = flat(option_rows(found)), flat(year_rows(found)), found.world.units.money
    summary = [
        {
            "Options": row["options"],
            "Capex" + f" ({money})" * bool(money): row["capex"],
            "Net present value" + f" ({money})" * bool(money): row["npv"],
            "Very likely above": row["npv_ci_low"],
            "And below": row["npv_ci_high"],
            "Chance it pays": row["chance_pays"],
            "Pays back in year": row["payback_year"],
            "Recommended": row["recommended"],
        }
        for row in sorted(options, key=lambda row: -row["npv"])
    ]
    notes = [
        " ".join(findings(found)),
        " ".join(method(found)),
        *(f"Warning: {text}" for text in found.warnings),
    ]
    return [
        Sheet("Summary", summary, formats={"Chance it pays": PERCENT}, title=headline(found), notes=notes),
        Sheet("Options", options, formats={"chance_pays": PERCENT}),
        Sheet("Years", years),
        Sheet("Assumptions", [{"What": what, "Assumed": text} for what, text in assumptions(found)]),
    ]
