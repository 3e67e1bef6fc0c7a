from typing import Annotated

import typer

from simhub.cli.options import AllowCode, Assignments, Out, StudyPath, Workers, load_study


def frontier(
    study: StudyPath,
    design: Annotated[str, typer.Option(metavar="NAME", help="The study's design to vary.")],
    out: Out,
    points: Annotated[int, typer.Option(metavar="N", min=2, help="How many settings to try.")] = 8,
    workers: Workers = None,
    assignments: Assignments = None,
    allow_code: AllowCode = False,
) -> None:
    """Trade cost against unserved flow, or against regret: design, simulate, tabulate and draw."""
    loaded = load_study(study, assignments, allow_code)

    from simhub.base.text import shorten
    from simhub.cli.progress import TerminalReporter
    from simhub.cli.terminal import say, say_aside, say_table, say_warning
    from simhub.jobs.frontier import regrets_along
    from simhub.report.frontier import finding, frontier_into
    from simhub.stats.verdict import cautions, held_out_notes

    with TerminalReporter() as reporter:
        steps, comparison = frontier_into(loaded, design, out, points, reporter, workers)
    traded = {"Regular cost": [f"{step.regular_cost:,.2f}" for step in steps]}
    if regrets := regrets_along(steps):
        traded = {
            regrets[0].cost_name: [f"{one.capped_cost:,.2f}" for one in regrets],
            "Largest regret": [f"{one.largest:.2%}" for one in regrets],
        }
    over, per = (comparison.world.horizon, " in all") if comparison.world.outages else (1.0, "")
    columns = {
        "Design": [step.name for step in steps],
        "Setting": [step.setting for step in steps],
        "Hubs": [shorten(" ".join(step.design.hubs), 40) for step in steps],
        **traded,
        "Fortification": [f"{step.fortification:,.2f}" for step in steps],
        "Unserved flow": [step.unserved.scaled(100).text("%") for step in steps],
        f"Total cost{per}": [step.total_cost.scaled(over).text() for step in steps],
        "Efficient": ["yes" if step.efficient else "no" for step in steps],
    }
    if not any(step.fortification for step in steps):
        del columns["Fortification"]
    say_table(list(columns), zip(*columns.values(), strict=True), left=(0, 1, 2))
    say()
    say(comparison.world.describe_replications(comparison.replications) + " ± gives a 95% interval.")
    say(comparison.world.instance.tariff.describe_penalty(comparison.world.units))
    if regrets and (doubt := regrets[-1].describe_doubt()):
        say(doubt)
    for note in held_out_notes(comparison):
        say(note)
    for caution in cautions(comparison):
        say_warning(caution)
    say(f"{finding(steps)}.")
    say_aside(f"The table, the figure and the run are in {out}")
