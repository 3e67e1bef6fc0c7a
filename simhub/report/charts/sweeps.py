"""How the results move with each swept value, and where the best design changes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simhub.analyze.estimate import Estimate
from simhub.report.charts.parts import key_designs, label_rows
from simhub.report.labels import METRIC_NAMES, SHARES, case_text, percentage, value_text
from simhub.report.style import GRID, MUTED, Chart, literal, look, number_ticks, styled
from simhub.report.sweep import Point, Sweep

HEADLINE_METRICS = ("total_cost", "unserved_flow")
MOST_ROWS = 40


def other_metrics(sweep: Sweep) -> list[str]:
    """The metrics besides the headline ones that differ anywhere in the sweep."""

    def varies(metric: str) -> bool:
        found = (point.estimates.get((name, metric)) for point in sweep.points for name in sweep.names)
        return len({one.mean for one in found if one and math.isfinite(one.mean)}) > 1

    return [metric for metric in METRIC_NAMES if metric not in HEADLINE_METRICS and varies(metric)]


@styled()
def trend(sweep: Sweep, key: str, centre: dict[str, Any], metrics: Sequence[str] = HEADLINE_METRICS) -> Chart:
    points = sweep.through(centre, key)
    if numeric := _is_numeric(sweep.levels[key]):
        points.sort(key=lambda point: point.values[key])
    values = [point.values[key] for point in points]
    held = case_text({other: value for other, value in centre.items() if other != key})
    finding = _trend_finding(sweep, points, key, metrics)
    note = f"{f'With {held}. ' if held else ''}Whiskers are 95% intervals, and may be too short to see."
    chart = Chart(finding, 0.6 + (1.6 if len(metrics) <= 2 else 1.15) * len(metrics), note=note)
    panels = chart.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
    places = np.array(values if numeric else range(len(values)), float)
    for axes, metric in zip(panels, metrics, strict=True):
        for index, name in enumerate(sweep.names):
            found = [point.estimates.get((name, metric), Estimate(math.nan, None)) for point in points]
            means, margins = np.array([(one.mean, one.margin or 0) for one in found]).T
            axes.vlines(places, means - margins, means + margins, color=look(index).colour, linewidth=1.2)
            axes.plot(places, means, marker=look(index).marker, **look(index).line)
        axes.set_title(METRIC_NAMES[metric], pad=4)
        number_ticks(axes.yaxis, "%" if metric in SHARES else "", 4)
    _label_values(panels[-1], places, values, numeric)
    panels[-1].set_xlabel(literal(key, 60))
    key_designs(chart, sweep.names)
    return chart


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _label_values(axes: Axes, places: Any, values: Sequence[Any], numeric: bool) -> None:
    """A tick at each value that has room. Values that span a factor of 50 get a logarithmic axis."""
    spread = places
    if numeric and places[0] > 0 and places[-1] >= 50 * places[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
        spread = np.log(places)
    texts = [
        literal(value_text(value), max(8, 48 // len(values)) if not numeric else None) for value in values
    ]
    room = np.ptp(spread) * (max(map(len, texts)) + 1) / 52
    shown = [0]
    for at in range(1, len(places)):
        if spread[at] - spread[shown[-1]] >= room:
            shown.append(at)
    axes.set_xticks(places[shown], [texts[at] for at in shown])


def _trend_finding(sweep: Sweep, points: list[Point], key: str, metrics: Sequence[str]) -> str:
    first, last, name = points[0], points[-1], points[0].best
    if tuple(metrics) != HEADLINE_METRICS or len(sweep.names) == 1:
        metric = "unserved_flow" if "unserved_flow" in metrics else metrics[0]
        ends = [point.estimates.get((name, metric), Estimate(math.nan, None)) for point in (first, last)]
        start, end = (percentage(one.mean) if metric in SHARES else one.text() for one in ends)
        return f"Across {key}, {METRIC_NAMES[metric].lower()} in {name} goes from {start} to {end}"
    clear = [point for point in points if not point.rivals]
    changes = [(one, other) for one, other in itertools.pairwise(clear) if one.best != other.best]
    if not clear:
        return f"No design is clearly the cheapest at any {key}"
    if not changes:
        where = (
            f"every {key}" if len(clear) == len(points) else f"{len(clear)} of {len(points)} values of {key}"
        )
        return f"{clear[0].best} is the cheapest at {where}"
    one, other = changes[0]
    return (
        f"The cheapest design changes from {one.best} to {other.best} between {key} = "
        f"{value_text(one.values[key])} and {value_text(other.values[key])}{', and again later' * (len(changes) > 1)}"
    )


@styled()
def best_design(sweep: Sweep, centre: dict[str, Any]) -> Chart:
    across, *rest = sorted(sweep.levels, key=lambda key: -len(sweep.levels[key]))
    while len(rest) > 1 and math.prod(len(sweep.levels[key]) for key in rest) > MOST_ROWS:
        rest.pop()
    columns, rows = sweep.levels[across], list(itertools.product(*(sweep.levels[key] for key in rest)))
    points = sweep.through(centre, across, *rest)
    held = case_text({key: value for key, value in centre.items() if key not in (across, *rest)})
    note = "Each mark is a case, and shows the design with the lowest total cost." + f" With {held}." * bool(
        held
    )
    winners = {point.best for point in points if not point.rivals}
    finding = "Which design is cheapest depends on the case"
    if len(winners) < 2:
        finding = (
            f"No design clearly beats {winners.pop()}" if winners else "No design is clearly the cheapest"
        )
    chart = Chart(finding, 0.8 + 0.2 * len(rest) + 0.2 * len(rows), note=note)
    axes = chart.subplots()
    size = min(9.0, 220 / len(columns))
    for (index, name), tied in itertools.product(enumerate(sweep.names), (False, True)):
        own = [point.values for point in points if point.best == name and bool(point.rivals) == tied]
        x, y = (
            [columns.index(one[across]) for one in own],
            [rows.index(tuple(map(one.get, rest))) for one in own],
        )
        axes.plot(x, y, linestyle="", markersize=size, mfc="white" if tied else None, **look(index).point)
    label_rows(axes, [",  ".join(map(value_text, row)) for row in rows])
    _label_values(axes, np.arange(len(columns)), columns, numeric=False)
    axes.set(xlim=(-0.5, len(columns) - 0.5), xlabel=literal(across, 50))
    if rest:
        axes.set_title("Rows: " + ",\n".join(literal(key, 40) for key in rest), weight="normal", color=MUTED)
    axes.yaxis.grid(True, color=GRID)
    handles = [Line2D([], [], linestyle="", **look(index).point) for index in range(len(sweep.names))]
    hollow = Line2D([], [], linestyle="", marker="o", color=MUTED, mfc="white")
    tie = [hollow] * any(point.rivals for point in points)
    chart.key([*handles, *tie], [*sweep.names, *["Hollow: too close to call"] * len(tie)])
    return chart
