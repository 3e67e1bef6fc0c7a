"""The price of robustness, in a sentence and a figure."""

from collections.abc import Sequence

from simhub.core.regrets import Regrets
from simhub.report.style import Chart, look, number_ticks, styled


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
