"""How a backlog builds up and clears."""

import numpy as np
from matplotlib.axes import Axes

from simhub.base.arrays import Floats
from simhub.base.errors import InputError
from simhub.report.charts.history import occasion, why_no_timeline
from simhub.report.labels import quoted, to_digits
from simhub.report.results import Results
from simhub.report.style import GRID, Chart, key_designs, literal, number_ticks, styled

# Times, and the amount that waits at each. It is linear between them.
Curve = tuple[Floats, Floats]

# A backlog under this share of its peak counts as cleared.
_CLEAR = 1e-9


@styled()
def backlog(results: Results) -> Chart:
    """A what-if is shown whole. Otherwise the view closes in on the baseline's largest backlog in the timeline."""
    if not results.has_backlog:
        raise InputError(
            "no flow waits in this run", str(results.run.path), "Add a [backlog] table to the study."
        )
    if (worst := results.traces.worst_logged) is None:
        raise InputError(f"there is no backlog to draw: {why_no_timeline(results)}", str(results.run.path))
    curves = {name: _curve(results, name, worst) for name in results.names}
    name = max(
        curves, key=lambda name: (name == results.baseline and curves[name][1].any(), curves[name][1].max())
    )
    begin, peak, end = _worst_spell(curves[name])
    horizon, amounts = results.world.horizon, results.amounts
    room = 0.15 * ((end or horizon) - begin)
    view = (max(begin - room, 0), min((end or horizon) + room, horizon))
    note = "What waits is carried once there is room again, or lost when it has waited too long."
    if results.scripted:
        view, note = (0, horizon), f"The grey band is the disruption. {note}"
    elif view != (0, horizon):
        note = f"This is the stretch around that backlog. {note}"
    chart = Chart(_finding(results, name, curves[name][1].max(), peak, end), 2.9, note=note)
    axes = chart.subplots()
    for name, curve in curves.items():
        axes.plot(*_within(curve, *view), **results.look(name).line)
    if results.scripted:
        _shade_outages(axes, results)
    axes.set(
        xlim=view, xlabel=amounts.time_label, ylabel=literal(f"Waiting ({amounts.units.flow or 'units'})", 34)
    )
    axes.set_ylim(bottom=0)
    number_ticks(axes.yaxis, count=4)
    key_designs(chart, results.names, markers=False)
    return chart


def _curve(results: Results, name: str, replication: int) -> Curve:
    curve = results.again(name, replication).curve
    assert curve is not None
    return curve["time"], curve["backlog"]


def _worst_spell(curve: Curve) -> tuple[float, float, float | None]:
    """When the largest backlog begins, first peaks and ends. The end is None if the horizon comes first."""
    time, waiting = curve
    top = int(np.argmax(waiting >= waiting.max() * (1 - _CLEAR)))
    clear = np.flatnonzero(waiting <= _CLEAR * waiting[top])
    before, after = clear[clear < top], clear[clear > top]
    end = float(time[after[0]]) if len(after) else None
    return float(time[before[-1]]) if len(before) else 0.0, float(time[top]), end


def _within(curve: Curve, begin: float, end: float) -> Curve:
    time, waiting = curve
    kept = slice(max(int(np.searchsorted(time, begin)) - 1, 0), int(np.searchsorted(time, end, "right")) + 1)
    return time[kept], waiting[kept]


def _shade_outages(axes: Axes, results: Results) -> None:
    for outage in results.world.outages:
        axes.axvspan(outage.start, outage.start + outage.duration, color=GRID, linewidth=0, zorder=0)


def _finding(results: Results, name: str, most: float, peak: float, end: float | None) -> str:
    if not most:
        return f"{occasion(results)}, nothing has to wait"
    text = f"the backlog of {quoted(name)} reaches {results.amounts.quantity(most)}"
    if results.scripted:  # the first screen counts the recovery, from reopening
        return f"T{text[1:]}"
    fate = "has not cleared by the end"
    if end is not None:
        fate = f"clears {results.world.units.time_text(to_digits(end - peak, 2))} later"
    return f"{occasion(results)}, {text}, and {fate}"
