"""Planned routes and periods, against formulas worked out from the design itself."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from simhub import Design, InputError, design_table
from simhub.core.design.plan import PeriodPlan, Route
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.metrics import METRICS
from simhub.core.routing.router import Router
from simhub.core.world.periods import Period
from simhub.core.world.profile import Profile
from simhub.core.world.risk_scores import Factor, RiskScores, Score
from simhub.core.world.world import History, Outage, Response, SiteValues, World
from simhub.exact.expectation import expectation
from simhub.optimize.solve import solve
from simhub.simulate.scenario_simulator import simulator_for
from simhub.study.schema.designs import RiskRegretSettings
from tests.risk_cases import risky_world
from tests.toys import line_network
from tests.worlds import random_world

LINE = line_network({"AD": 10, "BD": 2}, {"A": 0, "B": 1, "C": 3, "D": 7})
ROUTES = (Route("A", "D", "B", "C", 0.75), Route("A", "D", "C", "C", 0.25), Route("B", "D", "B", "B"))
SPLIT = Design(["B", "C"], allocation="multiple", periods=[PeriodPlan(("B", "C"), ROUTES)])


def on_line(**hub):
    return Instance(LINE, Tariff(transfer=0.5, penalty_per_unit=100), HubValues.of(4, **hub))


@pytest.mark.parametrize(
    ("down", "links", "replan", "unserved", "transport", "rerouted"),
    [
        # A to D costs 6 through B and C, and 7 through either alone. B to D is planned at 6, though 5 is possible.
        ((), (), False, 0, 7.5 * 6 + 2.5 * 7 + 2 * 6, 0),
        ((), (), True, 0, 7.5 * 6 + 2.5 * 7 + 2 * 6, 0),
        (("B",), (), False, 9.5, 2.5 * 7, 0),
        (("B",), (), True, 2, 10 * 7, 7.5),
        ((), [("B", "C")], False, 7.5, 2.5 * 7 + 2 * 6, 0),
        ((), [("B", "C")], True, 0, 10 * 7 + 2 * 6, 7.5),
        (("A",), (), True, 10, 2 * 6, 0),
    ],
)
def test_a_split_pair_by_hand(down, links, replan, unserved, transport, rerouted):
    state = Router(on_line(), SPLIT, exposed=["A"], links_fail=True, replan=replan).price(down, None, links)
    found = state["unserved_flow"], state["transport_cost"], state["rerouted_flow"]
    assert found == pytest.approx((unserved, transport, rerouted))
    assert state.unserved_from.sum() == state.unserved_to[3] == pytest.approx(unserved)


def test_a_full_hub_sheds_only_the_routes_through_it():
    """B carries 7.5 of A's flow and 2 of its own, so half of each goes."""
    state = Router(on_line(), SPLIT).price(capacity={"B": 4.75})
    assert state.unserved_from == pytest.approx([3.75, 1, 0, 0])


@cache
def planned(seed):
    world = risky_world(seed, 5, horizon=12.0)
    return world, solve(world, RiskRegretSettings(model="risk-regret", hubs=3, risk_weight=0.3))


def closed_form(world, design):
    """Flow arrives if its route's hubs and link work, and so do its own ends where they are hubs."""
    lost, network = 0.0, world.instance.network
    for scenario in world.scenarios:
        for number, (period, plan) in enumerate(zip(world.periods, design.periods, strict=True)):
            safe = world.in_scenario(scenario).risk.safe(len(network), number)
            for route in plan.scenario_routes[scenario.name]:
                i, j, k, m = network.positions(route[:4])
                sites = network.positions(set(route[:4]) & set(plan.hubs))
                arrives = safe[sites, sites].prod() * (safe[k, m] if k != m else 1)
                flow = route.share * period.flow_scale * scenario.instance.network.flow[i, j]
                lost += scenario.probability * flow * (1 - arrives) / len(world.periods)
    return lost


@pytest.mark.parametrize("engine", ["snapshot", "simpy", "compiled"])
@pytest.mark.parametrize("seed", [1, 2])
def test_unserved_flow_matches_its_closed_form(seed, engine):
    world, design = planned(seed)
    count = 40_000 if engine == "snapshot" else 2000
    simulator = simulator_for(replace(world, snapshot=engine == "snapshot"), design, engine)
    outcome = simulator.run(range(count))
    lost = outcome.replications["unserved_flow"]
    assert lost.mean() == pytest.approx(closed_form(world, design), abs=4 * lost.std() / count**0.5)
    assert outcome.sites["unserved_from"].mean.sum() == pytest.approx(lost.mean())


@pytest.mark.parametrize("seed", [1, 2])
def test_the_exact_expectation_agrees_with_the_closed_form_and_with_enumeration(seed):
    world, design = planned(seed)
    exact = expectation(world, design)
    assert exact["unserved_flow"] == pytest.approx(closed_form(world, design))
    assert exact == pytest.approx(expectation(world, design, "enumeration"))


@pytest.mark.parametrize("engine", ["snapshot", "simpy"])
def test_replanning_never_loses_more(engine):
    world, design = planned(1)
    kept, replanned = (
        simulator_for(replace(world, response=Response(replan=replan)), design, engine).run(range(500))
        for replan in (False, True)
    )
    saved = kept.replications["unserved_flow"] - replanned.replications["unserved_flow"]
    assert saved.min() >= -1e-9
    assert saved == pytest.approx(replanned.replications["rerouted_flow"], abs=1e-9)
    assert saved.mean() > 0


def test_without_failures_the_simulated_cost_is_the_model_s():
    world, design = planned(1)
    safe = replace(world.instance, hub=replace(world.instance.hub, failure_probability=np.zeros(5)))
    exact = expectation(replace(world, instance=safe, risk=None), design)
    assert exact["total_cost"] == pytest.approx(design.solve.details["expected_cost"])


@pytest.mark.parametrize("engine", ["snapshot", "simpy"])
def test_logs_cover_the_horizon_and_shards_do_not_matter(engine):
    world, design = planned(2)
    simulator = simulator_for(world, design, engine)
    whole, part = simulator.run(range(30), log_below=30), simulator.run(range(20, 30))
    events = whole.events
    for metric in METRICS:
        averages = np.bincount(events["replication"], events[metric] * events["duration"]) / world.horizon
        assert averages == pytest.approx(whole.replications[metric])
        assert part.replications[metric] == pytest.approx(whole.replications[metric][20:], rel=1e-12)


def test_an_outage_across_two_periods_harms_only_where_the_site_is_used():
    """B is down from 3 to 7 of 10. It is the only hub until 5; afterwards it loses just its own flow, doubled."""
    design = Design(["B", "C"], allocation="multiple", periods=[PeriodPlan(("B",)), PeriodPlan(("C",))])
    world = World(on_line(), 10.0, outages=(Outage("B", 3.0, 4.0),), periods=(Period(), Period(2.0)))
    outcome = simulator_for(world, design).run(range(1))
    assert outcome.replications["unserved_flow"] == pytest.approx([(2 * 12 + 2 * 4) / 10])
    assert outcome.replications["offered_flow"] == pytest.approx([18])
    assert outcome.hubs["down_share"].mean == pytest.approx([0.2, 0])
    with pytest.raises(InputError, match="2 periods, but the study has 1"):
        simulator_for(replace(world, periods=()), design).run(range(1))


UNCHANGING = [
    ((), {}),
    (("shocks", "outages", "links"), {"warmup": 1.5}),
    (("capacity", "outages"), {"profile": Profile((1.0, 0.5, 2.0), 0.4)}),
    (("outages",), {"response": Response(repair_crews=1, reroute_delay=0.6)}),
    ((), {"site": SiteValues((0.1,) * 7, (2.0,) * 7)}),
    ((), {"history": History(3, 365, 0, ("1", "2"), (0.2, 1.0), (2.5, 1.5), ("", ""), replay=True)}),
    ((), {"history": History(3, 365, 0, ("1", "2"), (0.2, 1.0), (2.5, 1.5), ("", ""))}),
    (("shocks",), {"snapshot": True}),
]


@pytest.mark.parametrize(("features", "extra"), UNCHANGING)
def test_periods_that_change_nothing_change_no_replication(features, extra):
    world, design = random_world(1, *features)
    world, engine = replace(world, **extra), "snapshot" if "snapshot" in extra else "simpy"
    whole, split = (
        simulator_for(own, design, engine).run(range(5, 60))
        for own in (world, replace(world, periods=(Period(),) * 6))
    )
    for metric, values in whole.replications.items():
        assert split.replications[metric] == pytest.approx(values, rel=1e-9, abs=1e-9), metric
    assert split.hubs["down_share"].mean == pytest.approx(whole.hubs["down_share"].mean)


def test_only_a_hub_whose_score_changes_starts_afresh():
    """Repairs outlast the horizon, and B and C are down about half of the time. C's score moves a little."""
    risk = RiskScores(
        (Factor("f", 1, (0, 0), (1, 1)),),
        0,
        0,
        scores=(Score("f", 2, 2, 1, None, 1e-9, 1),),
        fail_links=False,
    )
    world = World(on_line(repair_time=1e9), 10.0, periods=(Period(),) * 3, risk=risk)
    for hub, changed in (("B", 0.0), ("C", 0.75)):
        lost = simulator_for(world, Design([hub], allocation="multiple")).run(range(2000)).replications
        in_part = (lost["unserved_flow"] > 0) & (lost["unserved_flow"] < 11)
        assert in_part.mean() == pytest.approx(changed, abs=4 * (changed * (1 - changed) / 2000) ** 0.5)


def test_a_site_has_one_history_whichever_other_hubs_a_period_has():
    world = World(on_line(failure_probability=0.3), 9.0, periods=(Period(),) * 3)
    plans = [PeriodPlan(("C",)), PeriodPlan(("B", "C")), PeriodPlan(("C",))]
    moving = simulator_for(world, Design(["B", "C"], allocation="multiple", periods=plans)).run(range(50))
    alone = simulator_for(replace(world, periods=()), Design(["C"], allocation="multiple")).run(range(50))
    assert moving.hubs["down_share"].mean[1] == pytest.approx(alone.hubs["down_share"].mean[0])


def test_the_exported_table_says_when_a_site_is_a_hub():
    design = Design(["B", "C"], allocation="multiple", periods=[PeriodPlan(("B", "C")), PeriodPlan(("C",))])
    assert list(design_table(design, LINE)["periods"]) == ["", "1", "1 2", ""]
