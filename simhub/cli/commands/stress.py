from typing import Annotated

import typer

from simhub.cli.options import (
    AllowCode,
    Assignments,
    Json,
    Severity,
    StudyPath,
    Xlsx,
    load_study,
    names_given,
)


def stress(
    study: StudyPath,
    duration: Annotated[float, typer.Option(metavar="D", help="How long each closure lasts.")] = 1.0,
    depth: Annotated[
        int, typer.Option(metavar="K", min=1, max=3, help="Add the worst sets of up to K hubs and links.")
    ] = 1,
    down: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Ask about these alone, closed together: sites, lines, passages, a link as A-B or a lane as A>B.",
        ),
    ] = None,
    severity: Severity = 1.0,
    lanes: Annotated[bool, typer.Option("--lanes", help="Close each lane on its own too.")] = False,
    as_json: Json = False,
    xlsx: Xlsx = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Close each site, link, line and passage in turn, and rank the closures by cost. It needs no probabilities."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.stress_table import show_stress, stress_sheets
    from simhub.cli.terminal import say_aside, say_json
    from simhub.jobs.stress.job import rows_of, stress_study
    from simhub.report.workbook import write_workbook

    with TerminalReporter() as reporter:
        stressed = stress_study(loaded, duration, depth, names_given(down, loaded), reporter, severity, lanes)
    if as_json:
        say_json(rows_of(stressed))
    else:
        show_stress(stressed, duration, severity)
    if xlsx:
        sheets = stress_sheets(stressed, duration, severity, reporter.warnings)
        say_aside(f"The workbook is {write_workbook(xlsx, sheets)}")
