import shlex
from pathlib import Path
from typing import Annotated

import typer

from simhub.cli.terminal import say


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    lanes: Annotated[
        bool, typer.Option("--lanes", help="Write a study of a network of lanes instead.")
    ] = False,
) -> None:
    """Write studies with sample tables, to replace with your own."""
    from simhub.jobs import init as starter

    study = starter.init(folder, lanes)
    fresh, today, results, better = (
        shlex.quote(str(path))
        for path in (study, folder / "today.toml", folder / "results", folder / "better")
    )
    if lanes:
        say(
            f"Wrote a study to {folder}, with synthetic tables: sites.csv, flows.csv, lanes.csv and closures.csv."
        )
        say(f"  simhub stress {fresh}")
        say(f"  simhub respond {fresh} --design today --down Kiel")
        say(f"  simhub run {fresh} --out {results}")
        return
    say(
        f"Wrote two studies to {folder}, with synthetic tables: sites.csv, flows.csv, today.csv and outages.csv."
    )
    say("To design networks and compare them:")
    say(f"  simhub check {fresh}")
    say(f"  simhub run {fresh} --out {results}")
    say("To start from the network in today.csv:")
    say(f"  simhub stress {today} --duration 3")
    say(f"  simhub improve {today} --design today --out {better}")
