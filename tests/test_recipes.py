"""Follows each recipe of docs/architecture.md with a toy."""

from functools import cached_property
from itertools import combinations, product
from typing import Literal

import numpy as np
import pytest
from pytest import approx

import simhub
from simhub.core import metrics
from simhub.core.design.design import Design
from simhub.core.routing.access_router import price_state
from simhub.core.world.world import Backlog, World, metrics_of
from simhub.disrupt import hazards
from simhub.disrupt.states.regimes import regimes_of
from simhub.exact.expectation import expectation
from simhub.optimize import solve
from simhub.optimize.chain import family
from simhub.optimize.chain.state_model import StateModel
from simhub.simulate.simulator import Simulator
from simhub.study.schema.designs import ChainSettings
from tests.toys import random_instance
from tests.worlds import BACKED_UP, LINE, assert_mean, line_world, simulate


class CoinSettings(ChainSettings):
    model: Literal["coin"] = "coin"


class Coin(StateModel):
    """Half the time, the hub that comes first among the sites is down. Nobody has a backup."""

    @cached_property
    def states(self):
        return np.array([[False] * self.hub_count, [True] + [False] * (self.hub_count - 1)])

    @cached_property
    def options(self):
        return np.arange(self.hub_count).reshape(-1, 1)

    def weights(self, hub_sets):
        return np.full((len(hub_sets), 2), 0.5)


def test_a_new_model_gets_the_methods_and_a_true_reason_for_the_one_that_it_lacks(monkeypatch):
    monkeypatch.setitem(solve.FAMILIES, "coin", family._family(Coin, None))
    instance = random_instance(np.random.default_rng(0), 5)
    sites, costs = instance.network.sites, []
    for hubs in combinations(sites, 2):
        spokes = [site for site in sites if site not in hubs]
        for chosen in product(hubs, repeat=3):
            design = Design(hubs, {site: [hub] for site, hub in zip(spokes, chosen, strict=True)})
            costs.append(
                np.mean([price_state(instance, design, down)["total_cost"] for down in ((), hubs[:1])])
            )
    found = solve.solve(World(instance), CoinSettings(hubs=2)).solve
    assert (found.status, found.objective) == ("optimal", approx(min(costs)))
    with pytest.raises(simhub.InputError, match="none is known for this objective"):
        solve.solve(World(instance), CoinSettings(hubs=2, method="branch-and-bound"))


def test_a_new_metric_is_stored_and_compared_and_is_no_backlog_metric(monkeypatch, tmp_path):
    monkeypatch.setitem(
        metrics.ALL_METRICS, "callouts", metrics.Metric("callouts", "Call-outs", "count", False)
    )
    columns = Simulator._columns

    def with_callouts(*arguments):
        return (own := columns(*arguments)) | {"callouts": 2.0 * own["failures"]}

    monkeypatch.setattr(Simulator, "_columns", with_callouts)
    assert "callouts" in metrics_of(line_world()) and "backlog" not in metrics_of(line_world())
    assert {"callouts", "backlog"} <= set(metrics_of(line_world(backlog=Backlog(0))))
    tables = {
        "hub": {"failure_probability": 0.2},
        "backlog": {"max_wait": 0},
        "simulation": {"replications": 50},
    }
    study = simhub.Study(tables, network=LINE, designs={"it": BACKED_UP})
    rows = simhub.run(study, tmp_path, workers=1, report=False).compare().set_index("metric")
    for column in ("mean", "ci_low", "ci_high"):
        assert rows[column]["callouts"] == approx(2 * rows[column]["failures"])
    assert rows.ci_low["callouts"] < rows.ci_high["callouts"]


def add_hazard(monkeypatch, **timing):
    fog = hazards.Hazard("fog", ("fog_end", "fog"), ("fog", "K"), ("K",), on_time=2.0, **timing)
    logged = hazards._logged
    monkeypatch.setattr(hazards, "_logged", lambda world: (*logged(world), fog))


@pytest.mark.parametrize("engine", ["simpy", "compiled", "snapshot"])
def test_a_new_disruption_reaches_every_engine_and_model(monkeypatch, engine):
    add_hazard(monkeypatch, probability=0.25)
    world, at = line_world(horizon=20, snapshot=engine == "snapshot"), LINE.position("K")
    # Every pair has an end at K, or at B, which has no other hub.
    assert expectation(world, BACKED_UP)["unserved_flow"] == approx(0.25 * 7)
    assert_mean(simulate(world, BACKED_UP, 2000, engine)["unserved_flow"], 0.25 * 7)
    assert regimes_of(world).hub_down[0, at] == approx(0.25)
    assert hazards.as_hub_failures(world).instance.hub.failure_probability[at] == approx(0.25)


def test_snapshots_refuse_a_new_disruption_at_a_stated_time(monkeypatch):
    add_hazard(monkeypatch, probability=1.0, start=3.0)
    with pytest.raises(simhub.InputError, match="snapshot engine cannot simulate 'fog'"):
        Simulator(line_world(snapshot=True), BACKED_UP, "snapshot")
