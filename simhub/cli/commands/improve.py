from typing import Annotated

import typer

from simhub.cli.options import AllowCode, Assignments, Json, Out, StudyPath, Workers, Xlsx, load_study


def improve(
    study: StudyPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The study's design to start from.")],
    out: Out,
    steps: Annotated[int, typer.Option(metavar="N", min=1, help="The most changes to make.")] = 10,
    changes: Annotated[
        str | None,
        typer.Option(metavar="KINDS", help="Some of backup,primary,hub,fortify. All by default."),
    ] = None,
    as_json: Json = False,
    xlsx: Xlsx = None,
    workers: Workers = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")] = False,
) -> None:
    """Find the few changes to a design that pay most, in order."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.results import show_improvements
    from simhub.cli.terminal import say_aside, say_json
    from simhub.report.improve import improve_into
    from simhub.report.write import write_report

    with TerminalReporter() as reporter:
        found = improve_into(loaded, design, out, steps, changes, reporter, workers)
    if as_json:
        say_json(found.changes.rows())
    else:
        show_improvements(found.changes, found.world)
    say_aside(f"The changes, the improved design and the run are in {out}")
    if xlsx:
        from simhub.report.improve import write_improved_workbook

        say_aside(f"The workbook is {write_improved_workbook(xlsx, found, out, reporter.warnings)}")
    if not no_report:
        say_aside(f"The report is {write_report(found.run)}")
