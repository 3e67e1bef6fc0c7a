import gc
from typing import Annotated

import typer

from simhub.cli.clock import CLOCK
from simhub.cli.options import RunPath


def report(
    run: RunPath,
    baseline: Annotated[
        str | None, typer.Option(metavar="NAME", help="The design to compare with. By default, the first.")
    ] = None,
    case: Annotated[
        int | None,
        typer.Option(metavar="N", help="The case of a sweep to show in full. By default, the middle."),
    ] = None,
) -> None:
    """Write RUN/report.html, one page that opens offline."""
    # Imports and figures make many objects and little garbage: the collector took a tenth of the time.
    gc.set_threshold(100_000)

    from simhub.api import Run
    from simhub.cli.terminal import say, say_warning

    opened = Run(run)
    if not opened.complete:
        say_warning("The run is unfinished, so the report shows the results so far.")
    with CLOCK.stage("Drawing the report"):
        say(str(opened.report(case=case, baseline=baseline)))
