import json
from typing import Annotated

import typer

from simhub.base.errors import InputError, suggest
from simhub.cli.options import RunPath


def export(
    run: RunPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The design to print.")],
    case: Annotated[int | None, typer.Option(metavar="N", help="Its case, in a sweep.")] = None,
    geojson: Annotated[bool, typer.Option("--geojson", help="Print GeoJSON, for a mapping program.")] = False,
) -> None:
    """Print a design as CSV, with a row per site or lane, or as GeoJSON."""
    from simhub.cli.terminal import say_file
    from simhub.report.export import csv_text, design_geojson, design_rows
    from simhub.store.folder import RunFolder

    opened = RunFolder(run)
    if case is None and (last := len(opened.manifest["cases"]) - 1):
        raise InputError(
            "the run is a sweep, with designs for each case", "--case", f"Give one from 0 to {last}."
        )
    designs, network = opened.designs(case or 0), opened.network(case or 0)
    if design not in designs:
        raise InputError(f"the run has no design {design!r}", "--design", suggest(design, designs))
    if geojson:
        say_file(json.dumps(design_geojson(designs[design], network)) + "\n")
    else:
        say_file(csv_text(design_rows(designs[design], network)))
