from typing import Annotated

import typer

from simhub.cli.options import Assignments, Out, StudyPath, Workers, load_study


def run(
    study: StudyPath,
    out: Out,
    workers: Workers = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler to simulate on, as tcp://HOST:PORT."),
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Design, simulate and compare. Run again, it resumes."""
    loaded = load_study(study, assignments)

    from simhub.campaign.runner import run_study
    from simhub.cli.progress import TerminalReporter
    from simhub.cli.results import show_run
    from simhub.cli.terminal import say_aside

    with TerminalReporter() as reporter:
        finished = run_study(loaded, out, reporter, workers, scheduler)
    show_run(finished)
    say_aside(f"The results are in {out}")
