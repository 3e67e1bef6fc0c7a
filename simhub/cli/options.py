"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simhub.cli.clock import CLOCK

if TYPE_CHECKING:
    from simhub.study.study import Study

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="The folder that `simhub run` wrote.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, at full precision.")]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers", metavar="N", min=1, help="Processes to use. A long job takes every core by default."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a value of the study. May be repeated."),
]


def load_study(path: Path, assignments: list[str] | None) -> "Study":
    """The study with all its files read, so that its faults show before the slow imports."""
    from simhub.study.keys import parse_assignments
    from simhub.study.study import Study, cases_of

    study = Study.load(path, parse_assignments(assignments or []))
    with CLOCK.stage("Reading the study's files"):
        cases_of(study)
    return study
