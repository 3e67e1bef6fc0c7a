from dataclasses import replace

import numpy as np
import pytest

from simhub import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world.profile import Profile
from simhub.core.world.world import Backlog, LinkValues, SiteValues
from simhub.stats.zero_variance import constant_metrics
from tests.worlds import BACKED_UP, line_world, random_world, simulate


@pytest.mark.parametrize("seed", range(40))
def test_what_is_called_constant_never_varies(seed):
    random = np.random.default_rng(seed)
    features = [
        name for name in ("any", "tree", "shocks", "capacity", "links", "outages") if random.random() < 0.4
    ]
    world, design = random_world(seed, *features, hubs=4)
    chains = {site: chain[:1] for site, chain in design.chains.items()}
    design = replace(design, chains=chains, fortified=design.hubs[: random.choice([0, 4])])
    rows = simulate(world, design, 300, "compiled")
    for metric in constant_metrics(world, design):
        assert rows[metric] == pytest.approx(rows[metric][0], rel=1e-12), metric


def test_a_cycle_in_a_split_backbone_allows_detours():
    design = Design(list("AHKB"), links=[("A", "H"), ("H", "K"), ("A", "K")])
    world = line_world(link=LinkValues(0.2, 1))
    assert np.ptp(simulate(world, design, 20)["rerouted_flow"]) > 0
    assert "rerouted_flow" not in constant_metrics(world, design)


@pytest.mark.parametrize(("floor", "constant"), [(0.7, True), (0.69, False)])
def test_degradation_that_cannot_bind_leaves_everything_exact(floor, constant):
    """K carries all 7 units."""
    world = line_world({"capacity": 10, "capacity_floor": floor, "degraded_probability": 0.5})
    assert (constant_metrics(world, BACKED_UP) == set(REPLICATION_METRICS)) == constant


def test_a_peak_can_make_a_degradation_bind():
    """K carries 7 units, and 14 at the peak."""
    hub = {"capacity": 20, "capacity_floor": 0.5, "degraded_probability": 0.5}
    assert "unserved_flow" in constant_metrics(line_world(hub), BACKED_UP)
    world = line_world(hub, profile=Profile((1.0, 2.0)))
    assert np.ptp(simulate(world, BACKED_UP, 20)["unserved_flow"]) > 0
    assert "unserved_flow" not in constant_metrics(world, BACKED_UP)


@pytest.mark.parametrize(
    "extra",
    [
        {"profile": Profile((1.0, 3.0)), "snapshot": True},
        {"profile": Profile((1.0, 3.0))},
        {"backlog": Backlog(0.0, cost=1.0)},
        {"backlog": Backlog(2.0, late_after=2.0)},
        {"backlog": Backlog(2.0, cost=1.0)},
        {"site": SiteValues((0.1, 0, 0, 0), (1,) * 4)},
    ],
)
@pytest.mark.parametrize("hub", [{}, {"capacity": 10}, {"failure_probability": 0.2}])
def test_constancy_with_profiles_backlogs_and_closing_sites(extra, hub):
    world = line_world(hub, horizon=20, **extra)
    rows = simulate(world, BACKED_UP, 200, "snapshot" if world.snapshot else "compiled")
    constant = constant_metrics(world, BACKED_UP)
    assert [metric for metric in constant if np.ptp(rows[metric]) > 1e-9] == []
    assert ("total_cost" in constant) == (np.ptp(rows["total_cost"]) == 0)
