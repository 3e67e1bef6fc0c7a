"""Small studies on the line network, and the shipped examples."""

import runpy

import numpy as np

from analysis.common import ROOT
from simhub import Evaluator, Study
from tests.worlds import BACKED_UP, LINE

EXAMPLES = ROOT / "scenarios/workbench"


def example(name):
    return runpy.run_path(EXAMPLES / f"{name}.py")[name]


def line_study(*processes, given=None, **tables):
    """A process is a function, or its table."""
    tables |= {"simulation": {"horizon": 20, "replications": 6} | tables.get("simulation", {})}
    if processes:
        tables["process"] = [one if isinstance(one, dict) else {"call": one} for one in processes]
    settings = {"cost": {"transfer": 0.5, "penalty_per_unit": 10}, **tables}
    return Study(settings, network=LINE, designs={"mine": BACKED_UP} if given is None else given)


def rows_of(*processes, **tables):
    return Evaluator(line_study(*processes, **tables)).simulate(BACKED_UP)


def scripted(sim, outages):
    """Does what these [[outage]] tables would."""

    def hold(site, start, duration, capacity=None):
        yield sim.env.timeout(start - sim.env.now)
        with sim.closed(site) if capacity is None else sim.limit(site, capacity):
            yield sim.env.timeout(duration)

    yield sim.env.all_of([sim.env.process(hold(**outage)) for outage in outages])


def assert_alike(one, other):
    """In the numbers that both have, but for rounding."""
    shared = [name for name in one.select_dtypes("number") if name in other]
    np.testing.assert_allclose(one[shared], other[shared], rtol=1e-9, atol=1e-9)
