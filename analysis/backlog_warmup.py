"""What doubling the default warm-up of a backlog changes: python -m analysis.backlog_warmup

A longer warm-up draws other histories, whose noise would hide its effect. So both runs follow the same histories
here, and the shorter one starts them halfway through the longer one's warm-up, with its queues empty.
"""

from dataclasses import replace

import numpy as np

import simhub
from analysis.common import ROOT, print_table
from simhub.base.moments import Moments
from simhub.core.metrics import metrics_among
from simhub.core.routing.access_router import price_state
from simhub.simulate.simulator import Simulator
from simhub.simulate.timeline import after_warmup
from simhub.stats.estimate import margins
from simhub.study.study import cases_of

REPLICATIONS = 2000
STUDY = ROOT / "scenarios/demo.toml"


class Later:
    """A source that follows only the last `warmup` of another simulator's warm-up."""

    def __init__(self, longer, warmup):
        self.longer, self.skipped = longer, longer.world.warmup - warmup
        self.processes, self.expected_changes = longer.processes, longer.expected_changes

    def transitions(self, replications):
        causes = sum(len(process.effects) for process in self.processes)
        return after_warmup(self.longer.source.transitions(replications), self.skipped, causes)


def later(longer, warmup):
    world = replace(longer.world, warmup=warmup)
    return Simulator(world, longer.router.design, "compiled", lambda _: Later(longer, warmup))


def table_of(simulator):
    rows = simulator.run(range(REPLICATIONS)).replications
    return np.column_stack([rows[name] for name in metrics_among(rows)])


def rows():
    study = simhub.Study.load(STUDY, {"designs": {"design": {"model": "classical", "hubs": 4, "backups": 1}}})
    design = simhub.design(study)["design"]
    busiest = max(price_state(cases_of(study)[0].instance, design).routed_load.values())
    for label, limit in ("unlimited", {}), ("95% used", {"capacity": busiest / 0.95}):
        for down in (0.02, 0.05):
            for horizon in (30, 365):
                hub = {"failure_probability": down, "repair_time": 2, **limit}
                world = cases_of(
                    study.set({"hub": hub, "backlog.max_wait": 3, "simulation.horizon": horizon})
                )[0].world
                doubled = Simulator(replace(world, warmup=2 * world.warmup), design, "compiled")
                values = table_of(doubled)
                margin = margins(Moments.of(values))
                varies = margin > 1e-9 * abs(values.mean(axis=0))
                moves = (
                    abs((table_of(later(doubled, own)) - values).mean(axis=0)) for own in (world.warmup, 0.0)
                )
                ratios = (f"{(move[varies] / margin[varies]).max():.3f}" for move in moves)
                yield label, down, horizon, f"{world.warmup:g}", *ratios


if __name__ == "__main__":
    headers = (
        "Capacity",
        "Share of time down",
        "Horizon",
        "Default warm-up",
        "Largest move, in margins",
        "From none",
    )
    print_table(headers, rows())
