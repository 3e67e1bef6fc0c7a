from typing import Annotated

import typer

from simhub.cli.options import AllowCode, Assignments, Json, Out, StudyPath, Workers, Xlsx, load_study


def invest(
    study: StudyPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The study's design that is in place today.")],
    out: Out,
    budget: Annotated[float | None, typer.Option(metavar="B", help="The most capex in all.")] = None,
    as_json: Json = False,
    xlsx: Xlsx = None,
    workers: Workers = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")] = False,
) -> None:
    """Value each option over years of growing flow, and say what to buy and when."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.terminal import say, say_aside, say_json, say_table
    from simhub.report.invest import findings, headline, method, option_rows, option_table
    from simhub.report.invest_folder import invest_into

    with TerminalReporter() as reporter:
        found = invest_into(loaded, design, out, budget, reporter, workers, not no_report, xlsx)
    if as_json:
        say_json(option_rows(found))
    else:
        say_table(*option_table(found, letters=True), left=(0, 6))
        say()
        say(" ".join([headline(found), *findings(found)]))
        say(" ".join(method(found)))
    say_aside(
        f"The tables{' and the workbook' if no_report else ', the workbook and the report'} are in {out}"
    )
    if xlsx:
        say_aside(f"The workbook is {xlsx}")
