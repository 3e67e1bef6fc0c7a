"""How bad it can get, and how well that is known."""

import numpy as np
from matplotlib.ticker import FuncFormatter, NullLocator

from simhub.base.text import count_of
from simhub.report.labels import percentage, quoted
from simhub.report.results import Results
from simhub.report.style import Chart, key_designs, number_ticks, styled
from simhub.stats.tail import TAIL


@styled()
def loss_tail(results: Results) -> Chart:
    cvar = {name: results.comparison.cvar[name, "unserved_flow"] * results.percent for name in results.names}
    trial = results.amounts.trial
    span = f" Each lasts {results.world.units.time_text(results.world.horizon)}." if trial == "run" else ""
    note = (
        f"Of {count_of(results.count, f'simulated {trial}')}.{span} The markers show the average of the worst "
        f"{TAIL:.0%}. A curve further left is safer."
    )
    if not all(results.comparison.tails[name, "unserved_flow"].trusted for name in results.names):
        note += " Few were that bad, so the markers are rough."
    chart = Chart(_tail_finding(cvar, trial), 3.1, note=note)
    axes, floor, right = chart.subplots(), min(50 / results.count, 0.5), 0.0
    if results.weighted:  # which reaches far smaller chances
        curves = (results.traces.exceedance[name].curve()[1] for name in results.names)
        floor = min([floor, *(max(chances[0], 1e-8) for chances in curves if chances[0])])
    for name in results.names:
        levels, chances = results.traces.exceedance[name].curve()
        levels, chances, look = 100 * levels, np.maximum(100 * chances, floor), results.look(name)
        axes.plot(levels, chances, drawstyle="steps-post", **look.line)
        height = chances[max(int(np.searchsorted(levels, cvar[name])) - 1, 0)]
        axes.vlines(cvar[name], floor, height, color=look.colour, linewidth=0.8)
        axes.plot(cvar[name], height, markersize=8.5, mec="white", zorder=3, clip_on=False, **look.point)
        right = max(right, levels[-1])
    axes.set(yscale="log", ylim=(floor, 130), xlim=(0, 1.03 * right or 1))
    axes.set(xlabel=f"Share of flow lost in one {trial}", ylabel="Chance of losing more than that")
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:.8f}".rstrip("0").rstrip(".") + "%")
    )
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.grid(True)
    number_ticks(axes.xaxis, "%")
    key_designs(chart, results.names)
    return chart


def _tail_finding(cvar: dict[str, float], trial: str) -> str:
    most, least = max(cvar, key=cvar.__getitem__), min(cvar, key=cvar.__getitem__)
    if not cvar[most]:
        return f"No simulated {trial} lost any flow"
    text = f"In the worst {TAIL:.0%} of {trial}s, {quoted(least)} loses {percentage(cvar[least])} of its flow"
    return text if most == least else f"{text} and {quoted(most)} {percentage(cvar[most])}"


@styled()
def convergence(results: Results) -> Chart:
    note = "Each line is the mean of the replications so far, within its 95% interval."
    if results.world.history:
        note += " The bands leave out what the log leaves uncertain."
    if results.comparison.held_out:
        note += " A fitted design's line is in sample."
    chart = Chart(_settling_finding(results), 3.9, note=note)
    panels = chart.subplots(2, sharex=True)
    for name, trace in results.traces.settling.items():
        look, counts = results.look(name), trace.counts
        for axes, mean, margin in zip(
            panels, np.array(trace.means).T, np.array(trace.margins).T, strict=True
        ):
            low = np.maximum(mean - margin, 0)
            axes.fill_between(counts, low, mean + margin, color=look.colour, alpha=0.16, linewidth=0)
            axes.plot(counts, mean, marker=look.marker, markevery=[-1], **look.line)
    for axes, label, unit in zip(panels, ("Flow lost", "Total cost"), ("%", ""), strict=True):
        axes.set_ylabel(label)
        number_ticks(axes.yaxis, unit, 4)
    panels[0].set_ylim(bottom=0)
    panels[1].set(xlabel="Replications", xscale="log")
    powers = [10**power for power in range(12) if counts[0] <= 10**power <= results.count / 3]
    ticks = [*(powers[:: 1 + len(powers) // 5] or {int(counts[0])} - {results.count}), results.count]
    panels[1].set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    panels[1].xaxis.set_minor_locator(NullLocator())
    chart.align_ylabels()
    key_designs(chart, results.names)
    return chart


def _settling_finding(results: Results) -> str:
    totals = [results.comparison.estimates[name, "total_cost"] for name in results.names]
    replications = count_of(results.count, "replication")
    if all(total.exact for total in totals):
        return "Nothing is left to chance, so the figures are exact"
    if not all(total.trusted for total in totals):
        return f"After {replications}, the estimates have not yet settled"
    widest = max(100 * (total.margin or 0) / (total.mean or 1) for total in totals)
    return f"After {replications}, every total cost is known to within {percentage(widest)}"
