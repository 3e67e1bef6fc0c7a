"""The look and the pieces that figures share, and text that matplotlib shows as it is.

with styled():
    chart = Chart("Backups halve the loss", height=3)
    chart.subplots().plot(x, y, label=literal(name), **look(0).line)
chart.titled().savefig("loss.svg")
"""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.ticker import Formatter, MaxNLocator

from simhub.base.text import printable, shorten

INK, MUTED, FAINT, GRID = "#1c2530", "#566270", "#9aa4af", "#e4e8ec"

# Apart under each kind of colour blindness. The first three also differ in lightness, for grey print.
COLOURS = ("#004488", "#ddaa33", "#11897b", "#88ccee", "#661133", "#cc5511", "#aa77dd", "#ddccbb")
_MARKERS = ("o", "s", "D", "^", "v", "P", "X")
_DASHES = ("-", (0, (5, 1.6)), (0, (1.4, 1.2)), (0, (6, 1.5, 1.2, 1.5)), (0, (3, 3)))

# In inches: a column of a report or a paper, and still legible on a phone.
WIDTH = 5.4

_SETTINGS: Any = {
    "font.family": ["sans-serif", "DejaVu Sans"],
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 10,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.facecolor": "white",
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "grid.color": GRID,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.8,
    "lines.markersize": 5.5,
    "hatch.linewidth": 0.6,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "figure.facecolor": "white",
    "savefig.dpi": 200,
    "svg.fonttype": "none",
}


@dataclass(frozen=True)
class Look:
    """A series has a marker and dashes of its own too, so that nothing rests on colour alone."""

    colour: str
    marker: str
    dashes: Any

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes}

    @property
    def point(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker}


def look(index: int) -> Look:
    return Look(COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)], _DASHES[index % len(_DASHES)])


def literal(text: str, limit: int | None = None) -> str:
    """Users' text as a label, cut to `limit` letters. Unescaped, a dollar sign would start a formula."""
    return shorten(printable(text), limit or len(printable(text))).replace("$", r"\$")


@contextmanager
def styled(**settings: Any) -> Iterator[None]:
    """Draw within this block, or decorate a function with it. It leaves matplotlib's settings as they were."""
    # Where our fonts lack a script, an SVG still holds the text, and its reader's fonts show it.
    with mpl.rc_context(_SETTINGS | settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


class Chart(Figure):
    """A figure that knows its finding, and a `note` on how to read it. It needs no pyplot, and so no screen."""

    def __init__(self, finding: str = "", height: float = 3.2, width: float = WIDTH, note: str = "") -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self.finding, self.note = finding, note
        self._laid_out: tuple[float, ...] = ()
        FigureCanvasAgg(self)  # whose one renderer remembers the size of each text

    @styled()
    def titled(self) -> Self:
        """Write the finding above the drawing, which keeps its size. A web page sets it as a heading instead."""
        width, height = self.get_size_inches()
        lines = textwrap.wrap(printable(self.finding), int(width * 10))
        self.set_size_inches(width, height + 0.19 * len(lines) + 0.08)
        self.suptitle("\n".join(map(literal, lines)), x=0.012, ha="left", size=11, weight="bold")
        return self

    def key(self, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
        """A legend under the drawing, in as many columns as fit."""
        width, height = self.get_size_inches()
        shown = [literal(label, int(width * 9)) for label in labels]
        in_one_row = sum(len(label) + 7 for label in shown) <= width * 14.5
        columns = len(shown) if in_one_row else max(1, int(width * 13.5 / (max(map(len, shown)) + 7)))
        self.set_size_inches(width, height + 0.22 * -(-len(shown) // columns) + 0.1)
        blank = [" "] * len(shown)  # matplotlib drops a label that starts with an underscore
        legend = self.legend(handles, blank, loc="outside lower center", ncols=columns, **options)
        for text, label in zip(legend.get_texts(), shown, strict=True):
            text.set_text(label)

    def lay_out(self) -> None:
        """Fit the axes to their labels without drawing, unless that was done at this size."""
        if (engine := self.get_layout_engine()) and self._laid_out != (size := tuple(self.get_size_inches())):
            engine.execute(self)
            self._laid_out = size

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def save(figure: Figure, target: Any, salt: str = "simhub") -> None:
    """Write an SVG with its text kept as text, and the same bytes for the same figure."""
    with styled(**{"svg.hashsalt": salt}):
        figure.savefig(target, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))


def svg_bytes(figure: Figure) -> bytes:
    save(figure, target := io.BytesIO())
    return target.getvalue()


class _Numbers(Formatter):
    """'250,000', '1.25 million', '0.5%': as many digits as tell the ticks apart, and never an offset."""

    def __init__(self, unit: str) -> None:
        self._unit = unit

    def __call__(self, value: float, position: int | None = None) -> str:
        return self.format_ticks([value])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        top = max(map(abs, values), default=0)
        steps = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
        scale, suffix = next((step for step in steps if top >= step[0]), (1, ""))
        texts = [f"{value / scale:,.8g}{suffix}" if abs(value) > top * 1e-12 else "0" for value in values]
        return [text.replace("-", "−") + self._unit for text in texts]


def number_ticks(axis: Axis, unit: str = "", count: int = 5) -> None:
    """A few round ticks with a grid, written as people write numbers."""
    axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_Numbers(unit))
    axis.grid(True)


# The longest label beside an axis, in letters.
LABEL = 28
WHISKERS = "Whiskers show the very likely range, and may be too short to see."


def label_rows(
    axes: Axes, labels: Sequence[str], places: Sequence[float] | None = None, lines: int = 1
) -> None:
    """Name the rows of a horizontal chart, the first on top. Each row has room for so many `lines` of text."""
    places = range(len(labels)) if places is None else places
    axes.set_yticks(places, [_fitted(label, lines) for label in labels], color=INK)
    axes.set_ylim(places[-1] + 0.65, places[0] - 0.65)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _fitted(label: str, lines: int) -> str:
    first, *rest = textwrap.wrap(label, LABEL - 4) or [""]
    if lines == 1 or not rest:
        return literal(label, LABEL)
    return f"{literal(first)}\n{literal(' '.join(rest), LABEL)}"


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
