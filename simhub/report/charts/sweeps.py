"""How the results move with each swept value, and where the best design changes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simhub.base.text import number_text
from simhub.core.metrics import metric_named, recorded_among
from simhub.report.labels import METRIC_NAMES, all_of, percentage, quoted
from simhub.report.style import (
    MUTED,
    WHISKERS,
    Chart,
    key_designs,
    label_rows,
    literal,
    look,
    number_ticks,
    styled,
)
from simhub.report.sweep import GAP, Point, Sweep
from simhub.stats.estimate import Estimate

HEADLINE_METRICS = ("total_cost", "unserved_flow")
MOST_ROWS = 40


def other_metrics(sweep: Sweep) -> list[str]:
    """The metrics besides the headline ones that differ anywhere in the sweep."""

    def varies(metric: str) -> bool:
        found = (point.estimates.get((name, metric)) for point in sweep.points for name in sweep.names)
        return len({one.mean for one in found if one and math.isfinite(one.mean)}) > 1

    recorded = recorded_among(metric for point in sweep.points for _, metric in point.estimates)
    return [
        metric for metric in (*METRIC_NAMES, *recorded) if metric not in HEADLINE_METRICS and varies(metric)
    ]


@styled()
def trend(sweep: Sweep, key: str, centre: dict[str, Any], metrics: Sequence[str] = HEADLINE_METRICS) -> Chart:
    points = sweep.through(centre, key)
    if numeric := _is_numeric(sweep.levels[key]):
        points.sort(key=lambda point: point.values[key])
    values = [point.values[key] for point in points]
    held = sweep.keys.case({other: value for other, value in centre.items() if other != key})
    finding = _trend_finding(sweep, points, key, metrics)
    note = f"Here {held}. " if held else ""
    if any(point.estimates[point.best, "total_cost"].margin for point in points):
        note += WHISKERS
    if tuple(metrics) == HEADLINE_METRICS and len(sweep.names) > 1:
        # The designs' totals often lie too close to read apart.
        metrics = (metrics[0], GAP, *metrics[1:])
    chart = Chart(finding, 0.9 + 1.25 * len(metrics), note=note)
    panels = chart.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
    places = np.array(values if numeric else range(len(values)), float)
    for axes, metric in zip(panels, metrics, strict=True):
        for index, name in enumerate(sweep.names):
            found = [point.estimates.get((name, metric), Estimate(math.nan, None)) for point in points]
            means, below, above = np.array([(one.mean, *one.reach) for one in found]).T
            axes.vlines(places, means - below, means + above, color=look(index).colour, linewidth=1.2)
            axes.plot(places, means, marker=look(index).marker, **look(index).line)
        axes.set_title(literal(_title(sweep, metric, points[0].baseline), 52), pad=4)
        number_ticks(axes.yaxis, "%" if sweep.is_share(metric) else "", 4)
    _label_values(panels[-1], places, [sweep.value(key, point) for point in points], numeric)
    panels[-1].set_xlabel(_key_label(sweep, key))
    key_designs(chart, sweep.names)
    return chart


def _title(sweep: Sweep, metric: str, baseline: str) -> str:
    amounts = sweep.amounts
    if metric == GAP:
        return f"{amounts.money_label('Cost')}, against {quoted(baseline)}"
    name, unit = metric_named(metric).label, metric_named(metric).unit
    if unit == "money":
        return amounts.money_label(name)
    counted_in = {
        "flow": amounts.units.flow,
        "amount": amounts.units.flow,
        "time": amounts.units.time and amounts.time_label.lower(),
    }
    return f"{name} ({counted_in[unit]})" if counted_in.get(unit) and not sweep.is_share(metric) else name


def _key_label(sweep: Sweep, key: str) -> str:
    name = sweep.keys.names[key]
    return literal(name[0].upper() + name[1:], 50)


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _label_values(axes: Axes, places: Any, values: Sequence[str], numeric: bool) -> None:
    """A tick at each value that has room. Values that span a factor of 50 get a logarithmic axis."""
    spread = places
    if numeric and places[0] > 0 and places[-1] >= 50 * places[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
        spread = np.log(places)
    texts = [literal(value, max(8, 48 // len(values)) if not numeric else None) for value in values]
    room = np.ptp(spread) * (max(map(len, texts)) + 1) / 52
    shown = [0]
    for at in range(1, len(places)):
        if spread[at] - spread[shown[-1]] >= room:
            shown.append(at)
    axes.set_xticks(places[shown], [texts[at] for at in shown])


def _trend_finding(sweep: Sweep, points: list[Point], key: str, metrics: Sequence[str]) -> str:
    first, last, name, varied = points[0], points[-1], points[0].best, sweep.keys.names[key]
    if tuple(metrics) != HEADLINE_METRICS or len(sweep.names) == 1:
        metric = "unserved_flow" if "unserved_flow" in metrics else metrics[0]
        ends = [point.estimates.get((name, metric), Estimate(math.nan, None)) for point in (first, last)]
        start, end = (
            percentage(one.mean) if sweep.is_share(metric) else number_text(one.mean) for one in ends
        )
        return (
            f"With the {varied}, {METRIC_NAMES[metric].lower()} in {quoted(name)} goes from {start} to {end}"
        )
    clear = [point for point in points if not point.rivals]
    changes = [(one, other) for one, other in itertools.pairwise(clear) if one.best != other.best]
    if not clear:
        return f"No design is clearly the cheapest at any value of the {varied}"
    if not changes:
        where = all_of(len(points)) if len(clear) == len(points) else f"{len(clear)} of {len(points)}"
        return f"At {where} values of the {varied}, {quoted(clear[0].best)} is clearly the cheapest"
    one, other = changes[0]
    return (
        f"The cheapest design changes from {quoted(one.best)} to {quoted(other.best)} as the {varied} goes from "
        f"{sweep.value(key, one)} to {sweep.value(key, other)}{', and again later' * (len(changes) > 1)}"
    )


@styled()
def best_design(sweep: Sweep, centre: dict[str, Any]) -> Chart:
    across, *rest = sorted(sweep.levels, key=lambda key: -len(sweep.levels[key]))
    while len(rest) > 1 and math.prod(len(sweep.levels[key]) for key in rest) > MOST_ROWS:
        rest.pop()
    rest.sort(key=list(sweep.levels).index)
    columns, rows = sweep.levels[across], list(itertools.product(*(sweep.levels[key] for key in rest)))
    points = sweep.through(centre, across, *rest)
    note = "The design with the lowest total cost in each case. Hollow marks are designs that cannot be told apart."
    if held := sweep.keys.case({key: value for key, value in centre.items() if key not in (across, *rest)}):
        note += f" Here {held}."
    chart = Chart(_winners_finding(points), 0.8 + 0.2 * len(rest) + 0.2 * len(rows), note=note)
    axes = chart.subplots()
    cells = [
        (columns.index(one.values[across]), rows.index(tuple(map(one.values.get, rest)))) for one in points
    ]
    _mark_winners(axes, sweep.names, points, cells, len(columns))
    label_rows(axes, [",  ".join(map(sweep.keys.value, rest, row)) for row in rows])
    _label_values(
        axes, np.arange(len(columns)), [sweep.keys.value(across, one) for one in columns], numeric=False
    )
    axes.set(xlim=(-0.5, len(columns) - 0.5), xlabel=_key_label(sweep, across))
    axes.yaxis.grid(True)
    if rest:
        axes.set_title(
            "Rows: " + ",\n".join(literal(sweep.keys.names[key], 40) for key in rest),
            weight="normal",
            color=MUTED,
        )
    key_designs(chart, sweep.names, lines=False)
    return chart


def _mark_winners(
    axes: Axes, names: list[str], points: list[Point], cells: list[tuple[int, int]], columns: int
) -> None:
    marks: dict[tuple[str, bool], list[tuple[float, int]]] = {}
    for point, (column, row) in zip(points, cells, strict=True):
        tied = sorted([point.best, *point.rivals], key=names.index)
        step = min(0.035 * columns, 0.8 / len(tied))
        for place, name in enumerate(tied):
            marks.setdefault((name, len(tied) > 1), []).append(
                (column + step * (place - (len(tied) - 1) / 2), row)
            )
    size = min(8.0, 220 / columns)
    for (name, hollow), spots in marks.items():
        style = {"markersize": 0.75 * size, "mfc": "white"} if hollow else {"markersize": size}
        axes.plot(*np.array(spots).T, linestyle="", **look(names.index(name)).point | style)


def _winners_finding(points: list[Point]) -> str:
    winners = {point.best for point in points if not point.rivals}
    if len(winners) > 1:
        return "Which design is cheapest depends on the case"
    return (
        f"Only {quoted(winners.pop())} is ever clearly the cheapest"
        if winners
        else "No design is clearly the cheapest"
    )
