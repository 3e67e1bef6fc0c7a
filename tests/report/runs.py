"""Small runs that the report's tests share, and a reader for the page."""

import warnings
from html.parser import HTMLParser

import numpy as np

import simhub
from simhub import Design, Network
from simhub.report.results import results_of
from simhub.report.summary.screen import screen
from tests.toys import line_network

AWKWARD = ["<img src=x onerror=alert(1)>", r"$\frac{1$", "[/red]", "{{7*7}}", "=1+1", "Şırnak"]
UNITS = {"time": "day", "flow": "parcels", "money": "€"}

# A sends 10 to B. Both designs carry it through H for 10 × (5 + 5) = 100; "backed" falls back on G, for 140.
LINE = line_network({"AB": 10}, {"A": 0, "H": 5, "B": 10, "G": 12})
BARE = Design(["H"], {"A": ["H"], "B": ["H"], "G": ["H"]})
BACKED = Design(["H", "G"], {"A": ["H", "G"], "B": ["H", "G"]})


def run(folder, settings, network=None, designs=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simhub.SimhubWarning)
        study = simhub.Study(settings, network=network, designs=designs)
        return simhub.run(study, folder, workers=1, report=False)


def line_run(folder, designs=None, cost=None, hub=None, sweep=None, tables=None, **simulation):
    """H is down a fifth of the time, and G costs 6 to keep open. Nothing else fails."""
    settings = {
        "cost": {"penalty_per_unit": 50} if cost is None else cost,
        "hub": {"failure_probability": {"default": 0, "H": 0.2}, "fixed_cost": {"default": 0, "G": 6}},
        "simulation": {"engine": "compiled", "horizon": 50, "replications": 400, **simulation},
        "sweep": sweep or {},
    }
    settings["hub"] |= hub or {}
    return run(folder, settings | (tables or {}), LINE, designs or {"bare": BARE, "backed": BACKED})


def what_if_run(folder, horizon=20, designs=None, **tables):
    """H is closed from day 1 to day 5, and nothing else happens. Flow waits for up to 3 days."""
    script = {
        "units": UNITS,
        "outage": [{"site": "H", "start": 1, "duration": 4}],
        "backlog": {"max_wait": 3, "catch_up": 0.5},
    }
    calm = {"failure_probability": 0}
    return line_run(folder, designs, hub=calm, tables=script | tables, horizon=horizon, replications=1)


def awkward_run(folder):
    """Every site has an awkward name, and the designs are of every kind that a map must show."""
    img, frac, red, braces, formula, turkish = AWKWARD
    spots = np.array([[28, 41], [33, 40], [27, 38], [35, 37], [40, 40], [42, 37.5]])
    cost = np.linalg.norm(spots[:, None] - spots, axis=2)
    network = Network(np.arange(36.0).reshape(6, 6), cost, AWKWARD, coordinates=spots, geographic=True)
    designs = {
        "_tree": Design(
            [img, frac, formula],
            {red: [img, frac], braces: [frac], turkish: []},
            fortified=[frac],
            links=[(img, frac), (frac, formula)],
        ),
        "multiple": Design([red, braces, turkish], allocation="multiple"),
    }
    settings = {
        "hub": {"failure_probability": 0.1, "fortify_cost": 5000, "fixed_cost": 200, "repair_cost": 900},
        "shock": [{"name": img, "sites": [red, turkish], "probability": 0.05, "duration": 2}],
        "simulation": {"engine": "compiled", "horizon": 60, "replications": 100},
    }
    return run(folder, settings, network, designs)


class Page(HTMLParser):
    """The report's tags, and its pieces of text inside and outside the figures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.prose, self.drawn, self.figures, self._inside = set(), [], [], 0, None
        self.feed(html)
        self.text = " ".join(" ".join(self.prose).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.figures += tag == "figure"
        if tag in ("svg", "style", "script"):
            self._inside = self._inside or tag

    def handle_endtag(self, tag):
        if tag == self._inside:
            self._inside = None

    def handle_data(self, data):
        if self._inside in (None, "svg"):
            (self.drawn if self._inside else self.prose).append(data)


def report_of(run, **options):
    return Page(run.report(**options).read_text(encoding="utf-8"))


def first_screen(run, **options):
    """Its words, without drawing the rest of the page."""
    found = screen(results_of(run, **options))
    cells = (
        f"{name} {' '.join(text for cell in row for text in cell if text)}"
        for name, row in found.table.rows.items()
    )
    sentences = (text for column in found.columns.values() for text in column)
    return " ".join([f"{found.headline}.", found.lead, *found.alerts, *cells, *sentences])


def verdict_of(run):
    return Page(run._repr_html_()).text
