"""The table and the figure of a backtest."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from simhub.base.reporter import Reporter
from simhub.campaign.job_folder import job_folder
from simhub.jobs.backtest import Backtest, run_backtest
from simhub.report.export import csv_text
from simhub.report.style import Chart, look, number_ticks, styled, svg_bytes
from simhub.study.study import Study

TABLE, FIGURE = "backtest.csv", "backtest.svg"
_PANELS = {"unserved_flow": "Flow lost in the year", "peak_unserved_flow": "Flow lost at the worst moment"}
_MOST_LABELS = 8


def backtest_into(study: Study, split: Any, folder: Path | None, reporter: Reporter) -> Backtest:
    if folder is None:
        return run_backtest(study, split, reporter)
    with job_folder(folder, reporter) as own:
        found = run_backtest(study, split, reporter)
        own.write(folder / TABLE, csv_text(found.rows()))
        own.write(folder / FIGURE, svg_bytes(backtest_chart(found).titled()))
    return found


@styled()
def backtest_chart(found: Backtest) -> Chart:
    """For each year and design: the band as a bar, the predicted mean as a line in it, and what happened as a mark."""
    chart, names = Chart(found.band_finding(), height=4.4), list(found.designs)
    years, width = np.arange(len(found.years)), 0.7 / len(names)
    for axes, (metric, title) in zip(chart.subplots(len(_PANELS), sharex=True), _PANELS.items(), strict=True):
        for index, name in enumerate(names):
            actual, mean, low, high = (
                np.array(found.checks[name, metric]).T * 100 / (found.world.offered_flow or 1)
            )
            at, own = years + (index + 0.5) * width - 0.35, look(index)
            axes.bar(at, high - low, 0.8 * width, low, color=own.colour, alpha=0.25, linewidth=0)
            axes.hlines(mean, at - 0.4 * width, at + 0.4 * width, color=own.colour)
            axes.plot(at, actual, linestyle="none", clip_on=False, **own.point)
        axes.set_title(title)
        axes.set_ylim(bottom=0)
        number_ticks(axes.yaxis, "%", 4)
    step = -(-len(years) // _MOST_LABELS)
    labels = [year.label.replace("-01-01", "").replace(" (", "\n(") for year in found.years]
    axes.set_xticks(years[::step], labels[::step], fontsize=10 if len(years[::step]) <= 5 else 7)
    axes.set_xlabel("Marks: what happened. Lines: the predicted mean. Bars: 5% to 95%.")
    chart.key([Line2D([], [], linestyle="none", **look(index).point) for index in range(len(names))], names)
    return chart
