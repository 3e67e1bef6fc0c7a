from pathlib import Path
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


def respond(
    study: StudyPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The design whose flow is planned.")],
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="What is closed: sites, lines, passages, or lanes as A>B."),
    ] = None,
    severity: Severity = 1.0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables here, as CSV.")] = None,
    as_json: Json = False,
    xlsx: Xlsx = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Plan for a closure: what to send where, what is lost, and which capacity is worth most."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.terminal import say, say_aside, say_json
    from simhub.report.respond import reply_sentences, write_reply, write_reply_workbook

    with TerminalReporter() as reporter:
        reply = write_reply(loaded, design, names_given(down, loaded), severity, out, reporter)
    if as_json:
        say_json(reply.routes)
    else:
        for sentence in reply_sentences(reply):
            say(sentence)
    if xlsx:
        say_aside(f"The workbook is {write_reply_workbook(xlsx, reply, out, reporter.warnings)}")
    if out is not None:
        say_aside(f"The tables are in {out}")
    elif not (as_json or xlsx) and reply.routes:
        say_aside("--out DIR writes every route and load.")
