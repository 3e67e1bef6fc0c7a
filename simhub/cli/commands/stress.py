import csv
from typing import Annotated

import typer

from simhub.cli.options import Assignments, Json, StudyPath, load_study


def stress(
    study: StudyPath,
    duration: Annotated[float, typer.Option(metavar="D", help="How long each closure lasts.")] = 1.0,
    depth: Annotated[
        int, typer.Option(metavar="K", min=1, max=3, help="Add the worst sets of up to K hubs and links.")
    ] = 1,
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Ask about these sites alone, closed together. A link is A-B."),
    ] = None,
    as_json: Json = False,
    assignments: Assignments = None,
) -> None:
    """Close each hub, site and link in turn, and rank the closures by cost. It needs no probabilities."""
    loaded = load_study(study, assignments)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.stress_table import show_stress
    from simhub.cli.terminal import say_json
    from simhub.jobs.stress.job import rows_of, stress_study
    from simhub.study.site_names import ids_by_name

    named = None
    if down is not None:
        sites = {*loaded.network.sites, *ids_by_name(loaded.network)}
        named = [name for text in down for name in ([text] if text in sites else _names(text))]
    with TerminalReporter() as reporter:
        stressed = stress_study(loaded, duration, depth, named, reporter)
    if as_json:
        say_json(rows_of(stressed))
    else:
        show_stress(stressed, duration)


def _names(text: str) -> list[str]:
    """A name that holds a comma stands in double quotes."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]
