from typing import Annotated

import typer

from simhub.cli.options import Json, RunPath


def compare(
    run: RunPath,
    baseline: Annotated[
        str | None, typer.Option(metavar="NAME", help="The design to subtract. By default, the first.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a run's estimates, and paired differences from a baseline."""
    from simhub.analyze.verdict import cautions
    from simhub.campaign.run import Run, comparisons
    from simhub.cli.results import show_run
    from simhub.cli.terminal import say_json, say_warning

    opened = Run(run)
    if not opened.complete:
        say_warning("The run is unfinished, so these are the results so far.")
    for warning in opened.manifest["warnings"]:
        say_warning(warning)
    if not as_json:
        show_run(opened, baseline)
        return
    rows = []
    for comparison in comparisons(opened, baseline):
        rows += comparison.rows()
        for caution in cautions(comparison):
            say_warning(caution)
    say_json(rows)
