from typing import Annotated

import typer

from simhub.cli.options import AllowCode, RunPath


def replay(
    run: RunPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The design to follow.")],
    replication: Annotated[int, typer.Option(metavar="K", help="Its number, from 0. It need not be logged.")],
    case: Annotated[int | None, typer.Option(metavar="N", help="The case, in a sweep.")] = None,
    allow_code: AllowCode = False,
) -> None:
    """Tell one replication's story, event by event."""
    from simhub.cli.replay_text import tell
    from simhub.cli.results import describe_case
    from simhub.cli.terminal import say, say_warning
    from simhub.jobs.replay import replay_of
    from simhub.store.folder import RunFolder, case_record

    opened, number = RunFolder(run), case or 0
    found = replay_of(opened, design, replication, number, allow_code)
    for warning in found.warnings:
        say_warning(warning)
    if values := case_record(opened, number)["values"]:
        say(describe_case(number, values) + (" (--case picks another)" if case is None else ""))
    for line in tell(found, design, replication):
        say(line)
