"""Redraws docs/demo.svg from the demo: `python -m analysis.readme_figure`."""

import io
import tempfile

import simhub
from analysis.common import ROOT
from simhub import figures
from simhub.report.style import save

POINTS_PER_INCH, GUTTER = 72, 24


def side_by_side(charts):
    """One SVG with a white ground, which a dark page needs."""
    parts, left = [], GUTTER / 2
    for chart in charts:
        save(chart, text := io.StringIO())
        svg = text.getvalue()
        parts.append(
            f'<g transform="translate({left:g} 8)">{svg[svg.index("<defs>") : svg.rindex("</svg>")]}</g>'
        )
        left += chart.get_figwidth() * POINTS_PER_INCH + GUTTER
    width, height = left - GUTTER / 2, max(chart.get_figheight() for chart in charts) * POINTS_PER_INCH + 16
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'viewBox="0 0 {width:g} {height:g}" width="{width:g}pt" height="{height:g}pt">\n'
        f'<rect width="100%" height="100%" fill="white"/>\n{"".join(parts)}\n</svg>\n'
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        run = simhub.run(ROOT / "scenarios/demo.toml", folder, report=False)
        drawing = side_by_side([figures.design_map(run, "reliable"), figures.loss_tail(run)])
    (ROOT / "docs/demo.svg").write_text(drawing, encoding="utf-8")


if __name__ == "__main__":
    main()
