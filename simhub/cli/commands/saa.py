from typing import Annotated

import typer

from simhub.cli.options import AllowCode, Assignments, Json, StudyPath, load_study


def saa(
    study: StudyPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The study's design to solve.")],
    size: Annotated[int, typer.Option(metavar="N", help="Scenarios in each sample.")] = 25,
    samples: Annotated[int, typer.Option(metavar="N", help="How many samples to solve.")] = 20,
    reference: Annotated[
        int, typer.Option(metavar="N", help="Fresh scenarios to judge the design on.")
    ] = 1000,
    as_json: Json = False,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Estimate what a design loses by planning for a sample of scenarios, not for them all."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.cli.progress import TerminalReporter
    from simhub.cli.terminal import say, say_json, say_table
    from simhub.jobs.saa import approximate_design

    with TerminalReporter() as reporter:
        found = approximate_design(loaded, design, size, samples, reference, reporter)
    if as_json:
        say_json(found.record())
        return
    for number, hubs in enumerate(found.hubs, 1):
        say(f"Hubs{f' in period {number}' * (len(found.hubs) > 1)}: {' '.join(hubs)}")
    say()
    value = found.stochastic_value
    rows = [
        (f"Lower: the optima of {samples:,} samples of {size:,}", found.lower.text()),
        (f"Upper: these hubs on {found.reference:,} fresh scenarios", found.upper.text()),
        ("Optimality gap", found.gap.text()),
        ("Value of the stochastic solution", "unbounded" if value is None else value.text()),
    ]
    say_table((found.objective.capitalize(), "Estimate"), rows, left=(0,))
    say()
    say("± gives a 95% interval. The true optimum lies between the two estimates, but for that noise.")
    if value is None:
        say("The design for the mean values cannot meet its constraints in some of the scenarios.")
    if not found.is_mean:
        say(
            f"A worst case grows with the sample: each figure is for the worst of {size:,} scenarios, on average."
        )
