"""The table and the figure of a frontier."""

from collections.abc import Sequence
from pathlib import Path

from simhub.base.reporter import Reporter
from simhub.campaign.job_folder import job_folder_with_run
from simhub.core.regrets import Regrets
from simhub.jobs.frontier import FIGURE, TABLE, Step, regrets_along, subject_of, trace_frontier
from simhub.report.export import csv_text
from simhub.report.style import FAINT, Chart, look, number_ticks, styled, svg_bytes
from simhub.stats.comparison import Comparison
from simhub.study.study import Study


def price_finding(records: Sequence[Regrets]) -> str:
    """`records` go from no cap to the tightest."""
    first, last = records[0], records[-1]
    if last.largest >= first.largest:
        return f"The design without a cap also has the least regret found: at most {first.largest:.2%}"
    price = last.capped_cost / (first.capped_cost or 1) - 1
    return (
        f"The largest regret falls from {first.largest:.2%} to {last.largest:.2%}, "
        f"for {price:+.2%} in {first.cost_name.lower()}"
    )


@styled()
def price_chart(records: Sequence[Regrets]) -> Chart:
    chart = Chart(price_finding(records))
    axes = chart.subplots()
    spots = [(100 * record.largest, record.capped_cost) for record in records]
    axes.step(*zip(*sorted(spots), strict=True), where="post", linewidth=1, marker="o", color=look(0).colour)
    for number, spot in enumerate(spots, 1):
        axes.annotate(str(number), spot, xytext=(5, 5), textcoords="offset points")
    axes.set_xlabel("Largest regret over the scenarios")
    axes.set_ylabel(f"{records[0].cost_name}, as planned")
    axes.margins(0.08)
    number_ticks(axes.xaxis, "%")
    number_ticks(axes.yaxis)
    return chart


def frontier_into(
    study: Study, name: str, folder: Path, points: int, reporter: Reporter, workers: int | None = None
) -> tuple[list[Step], Comparison]:
    """A folder that holds the same frontier is taken up again, unless its table or figure has been edited."""
    subject_of(study, name)
    with job_folder_with_run(folder, study, name, {"points": points}, reporter) as own:
        steps, comparison = trace_frontier(study, name, folder, points, reporter, workers)
        own.write(folder / TABLE, csv_text(step.row() for step in steps))
        own.write(folder / FIGURE, svg_bytes(frontier_chart(steps).titled()))
    return steps, comparison


def finding(steps: Sequence[Step]) -> str:
    if regrets := regrets_along(steps):
        return price_finding(regrets)
    cheapest = min(steps, key=lambda step: (step.fortification, step.regular_cost, step.unserved.mean))
    safest = min(steps, key=lambda step: (step.unserved.mean, step.fortification, step.regular_cost))
    before, after = (step.unserved.scaled(100).text("%") for step in (cheapest, safest))
    if safest.unserved.mean == cheapest.unserved.mean:
        return f"The cheapest design also leaves the least flow unserved: {before}"
    price = f"{safest.regular_cost / (cheapest.regular_cost or 1) - 1:+.1%} in regular cost"
    if extra := safest.fortification - cheapest.fortification:
        price += f" and {extra:,.6g} in fortification"
    return f"Unserved flow goes from {before} to {after}, for {price}"


@styled()
def frontier_chart(steps: Sequence[Step]) -> Chart:
    """Against regular cost, or against fortification where that is what the steps spend."""
    if regrets := regrets_along(steps):
        return price_chart(regrets)
    fortifying = any("budget" in step.setting for step in steps) and any(step.fortification for step in steps)
    chart = Chart(finding(steps))
    axes, line = chart.subplots(), []
    for number, step in enumerate(steps, 1):
        spot = step.fortification if fortifying else step.regular_cost, 100 * step.unserved.mean
        colour = look(0).colour if step.efficient else FAINT
        axes.errorbar(
            *spot, yerr=[[100 * side] for side in step.unserved.reach], fmt="o", color=colour, capsize=2
        )
        axes.annotate(str(number), spot, xytext=(5, 5), textcoords="offset points")
        line += [spot] * step.efficient
    axes.plot(*zip(*sorted(line), strict=True), linewidth=1, **look(0).line)
    axes.set_xlabel("Fortification, paid once" if fortifying else "Regular cost, with everything working")
    axes.set_ylabel("Unserved flow, with 95% interval")
    axes.margins(0.08)
    axes.set_ylim(bottom=0)
    number_ticks(axes.xaxis)
    number_ticks(axes.yaxis, "%")
    return chart
