"""Prints designs and comparisons."""

from collections.abc import Mapping
from typing import Any

from simhub.analyze.comparison import Comparison
from simhub.analyze.estimate import Estimate
from simhub.analyze.verdict import cautions, fortification_notes, verdict
from simhub.campaign.run import Run, case_record, comparisons
from simhub.cli.terminal import say, say_table, say_warning
from simhub.core.design import Design
from simhub.core.text import count_of


def describe_case(number: int, values: Mapping[str, Any]) -> str:
    return f"Case {number}: " + ", ".join(f"{key} = {value}" for key, value in values.items())


def show_designs(designs: Mapping[str, Design]) -> None:
    rows = []
    for name, design in designs.items():
        hubs = " ".join(design.hubs) if len(design.hubs) <= 10 else count_of(len(design.hubs), "hub")
        solve = design.solve
        found = (
            ("given", "", "") if solve is None else (solve.model, f"{solve.objective:,.2f}", solve.describe())
        )
        rows.append((name, hubs, *found))
    say_table(("Design", "Hubs", "Model", "Objective", "Status"), rows, left=(0, 1, 2, 4))


def show_run(run: Run, baseline: str | None = None) -> None:
    for comparison in comparisons(run, baseline):
        record = case_record(run, comparison.case)
        if record["values"]:
            say(describe_case(comparison.case, record["values"]))
        show_designs(comparison.designs)
        say()
        _show_comparison(comparison)
        say()


def _show_comparison(comparison: Comparison) -> None:
    def row(name: str, table: Mapping[tuple[str, str], Estimate], signed: bool) -> list[str]:
        share = comparison.share(table[name, "unserved_flow"]).text("%", signed)
        return [
            name,
            share,
            *(table[name, cost].text("", signed) for cost in ("rerouting_cost", "total_cost")),
        ]

    headers = ("Unserved flow", "Rerouting cost", "Total cost")
    say_table(("Design", *headers), (row(name, comparison.estimates, False) for name in comparison.designs))
    if others := [name for name in comparison.designs if name != comparison.baseline]:
        say()
        rows = (row(name, comparison.differences, True) for name in others)
        say_table((f"Minus {comparison.baseline}", *headers), rows)
    say()
    say(
        f"Costs are per unit of time, averaged over a horizon of {comparison.world.horizon:g} in "
        f"{count_of(comparison.replications, 'replication')}. ± gives a 95% interval; a figure without is exact."
    )
    say(comparison.world.instance.tariff.describe_penalty())
    for note in fortification_notes(comparison):
        say(note)
    for caution in cautions(comparison):
        say_warning(caution)
    say()
    say(f"Verdict: {verdict(comparison)}")
