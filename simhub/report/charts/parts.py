"""Pieces that several charts share."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simhub.report.style import INK, Chart, literal, look

# The longest label beside an axis, in letters.
LABEL = 28


def label_rows(axes: Axes, labels: Sequence[str], places: Sequence[float] | None = None) -> None:
    """Name the rows of a horizontal chart, the first on top."""
    places = range(len(labels)) if places is None else places
    axes.set_yticks(places, [literal(label, LABEL) for label in labels], color=INK)
    axes.set_ylim(places[-1] + 0.65, places[0] - 0.65)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def key_designs(chart: Chart, names: Sequence[str], lines: bool = True, markers: bool = True) -> None:
    handles = [
        Line2D(
            [],
            [],
            color=look(index).colour,
            marker=look(index).marker if markers else "",
            linestyle=look(index).dashes if lines else "",
        )
        for index in range(len(names))
    ]
    chart.key(handles, names)
