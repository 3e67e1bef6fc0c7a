"""Lanes, partial closures and least-cost routing in the simulator, together with its other features."""

from collections import deque
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import simhub
from simhub import Design
from simhub.core.design.lanes import Target
from simhub.core.routing import planner
from simhub.core.world.profile import Profile
from simhub.core.world.quantities import with_quantities
from simhub.core.world.world import Backlog, LinkValues, Outage, Response, Shock, SiteValues, World
from simhub.exact.expectation import expectation
from simhub.simulate.by_state import intervals
from simhub.simulate.simulator import Simulator
from simhub.simulate.timeline import causes_of
from simhub.study.study import cases_of
from tests.core.plain_lanes import random_lanes
from tests.lane_studies import NAMED, first_row, outage, study
from tests.simulate.backlog.stepping import fair_shares
from tests.toys import line_network, random_design, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    ("struck", "cost"),
    [
        ({"site": "H"}, 435),
        ({"site": "H", "severity": 0.6}, 45),
        ({"site": "H", "capacity": 4}, 45),
        ({"site": "K", "severity": 0.25}, 33 + 98),
        ({"via": "P"}, 33 + 5),
        ({"via": "P", "severity": 0.5}, 33 + 2),
        ({"line": "M"}, 435),
        ({"line": "M", "severity": 0.5}, 33 + 8),
        ({"lane": ["K", "B"]}, 25 + 400),
        ({"lane": ["H", "B"], "capacity": 4}, 45),
    ],
)
def test_an_outage_of_anything_costs_what_its_state_does_by_hand(tmp_path, engine, struck, cost):
    own = study(tmp_path, NAMED, outage=outage(**struck), simulation={"engine": engine})
    assert first_row(own, tmp_path).total_cost == approx(0.8 * 33 + 0.2 * cost)
    assert simhub.Evaluator(own).expected(cases_of(own)[0].designs["today"])["total_cost"] == approx(
        0.8 * 33 + 0.2 * cost
    )


def test_a_run_has_each_hubs_and_lanes_loads(tmp_path):
    run = simhub.run(study(tmp_path, outage=outage(site="H")), tmp_path / "run", report=False)
    lanes, hubs = run.lanes(), run.hubs().set_index("site")
    columns = ["capacity", "regular_load", "mean_load", "peak_load", "full_share"]
    expected = [[12, 10, 8, 10, 0], [12, 10, 8, 10, 0], [10, 0, 1.2, 6, 0], [10, 4, 5.2, 10, 0.2]]
    assert lanes[columns].to_numpy() == approx(np.array(expected))
    assert hubs.loc["K", columns[1:4]].tolist() == approx([4, 5.2, 10])
    assert run.manifest["format"] == 2 and run.replications().failures[0] == 1
    events = run.events()
    assert events[["event", "unserved_flow"]].to_numpy().tolist() == [
        ["start", 0],
        ["outage", 4],
        ["outage_end", 0],
    ]


def test_where_causes_overlap_the_worst_holds_and_an_unlimited_site_keeps_a_share_of_the_moments_load(
    tmp_path,
):
    """At half the flow H usually carries 5, of which it keeps 2. The other 3 go through K."""
    outages = [*outage(site="H", severity=0.6), *outage(site="H", severity=0.2)]
    own = study(tmp_path, outage=outages, profile={"factors": [0.5, 1.5], "step": 5})
    low, high = 5 * 2.5 + 2 * 2, 12 * 2.5 + 3 * 4.5 + 6 * 2
    assert first_row(own, tmp_path).total_cost == approx(0.5 * low + 0.2 * 3 * 2 + 0.5 * high)


def _random_world(seed, kind):
    random = np.random.default_rng(seed)
    if kind == "lanes":
        instance, design = random_lanes(random, 5)
        instance = with_quantities(
            instance, {"failure_probability": np.full(5, 0.1), "repair_cost": np.full(5, 3.0)}
        )
    else:
        instance = random_instance(random, 5, capacity=np.where(random.random(5) < 0.5, 70, np.inf))
        design = random_design(random, instance.network, 2)
    sites = instance.network.sites
    shock = Shock("storm", sites[:2], 0.2, 2.0, 0.7, severity=0.6, passages=("P",))
    response = (
        Response(routing="least-cost", reach="any", diversion_cost=0.3) if kind == "diverting" else Response()
    )
    site = SiteValues((0, 0, 0.2, 0, 0.1), (1.5,) * 5, 0.5)
    return World(
        instance, 30.0, seed, (Outage(sites[3], 4.0, 6.0, None, 0.3),), (shock,), response=response, site=site
    ), design


@pytest.mark.parametrize("kind", ["lanes", "chains", "diverting"])
def test_simulated_means_are_the_exact_ones_within_four_standard_errors(kind):
    world, design = _random_world(1, kind)
    rows, exact = (
        Simulator(world, design, "compiled").run(range(300)).replications,
        expectation(world, design),
    )
    assert exact["unserved_flow"] > 0
    for metric, value in exact.items():
        assert rows[metric].mean() == approx(value, abs=4 * rows[metric].std() / 300**0.5 + 1e-9), metric


def test_each_lane_fails_on_its_own(tmp_path):
    """With one of the two lanes A→B down the other takes over, so flow is lost only while both are."""
    own = study(
        tmp_path,
        "from,to,cost\nA,B,1\nA,B,2\nB,A,1\n",
        "from,to,flow\nA,B,10\n",
        link={"failure_probability": 0.3},
    )
    evaluator, design = simhub.Evaluator(own), cases_of(own)[0].designs["today"]
    assert evaluator.expected(design)["unserved_flow"] == approx(0.9)
    lost = evaluator.simulate(design, 400).unserved_flow
    assert lost.mean() == approx(0.9, abs=4 * lost.sem())


@pytest.mark.parametrize("seed", range(4))
def test_asking_state_by_state_gives_what_the_kernels_do(seed):
    """A partial closure after the horizon changes nothing but the way in which the rest is priced."""
    random = np.random.default_rng(seed)
    instance = random_instance(random, 7, capacity=random.uniform(90, 250, 7), repair_cost=2)
    design = random_design(random, instance.network, 3, ["complete", "tree"][seed % 2])
    world = World(instance, 40.0, seed, link=LinkValues(0.05, 2), site=SiteValues((0.05,) * 7, (2.0,) * 7))
    world = replace(world, profile=Profile((1.2, 0.0, 0.7), 3.0) if seed > 1 else None)
    world = replace(world, backlog=Backlog(3, 0.6, 1, 2), warmup=9.0) if seed % 3 else world
    late = Outage(design.hubs[0], 99.0, 1.0, None, 0.5)
    expected, found = (
        Simulator(replace(world, outages=own), design).run(range(5), 2) for own in ((), (late,))
    )
    for table in ("replications", "events"):
        pd.testing.assert_frame_equal(
            *(pd.DataFrame(getattr(one, table)) for one in (found, expected)), atol=1e-8
        )
    for key, moments in expected.moments.items():
        assert found.moments[key].mean == approx(moments.mean, abs=1e-8), key


def _stepped(simulator, replication, step):
    """The slow twin: dated parcels for every pair, moved on by a small step at a time."""
    world, router = simulator.world, simulator.router
    backlog, demand, element = world.backlog, router.demand, causes_of(simulator.processes).element
    changes = simulator.source.transitions(np.array([replication]))
    queues, totals = [deque() for _ in demand.flow], np.zeros(3)
    for begin, end, _, harm in intervals(changes, element, 0, 0.0, world.horizon):
        plan = router.plan(router.state_of(dict(harm)))
        carried = np.bincount(plan.paths.pair, plan.flow, len(queues))
        part = plan.flow / carried[plan.paths.pair]
        uses = np.zeros((len(queues), len(plan.capacity) + 1))
        np.add.at(uses, (plan.paths.pair[:, None], plan.paths.resources), part[:, None])
        unit = np.bincount(plan.paths.pair, part * plan.paths.unit_cost, len(queues))
        for now, span in ((at, min(step, end - at)) for at in np.arange(begin, end, step)):
            waits = np.array([bool(queue) for queue in queues]) | (plan.unserved > 0)
            asked = backlog.catch_up * demand.flow * waits * (carried > 0)
            served = carried + asked * fair_shares(
                asked, uses[:, :-1], np.maximum(plan.capacity - plan.loads, 0)
            )
            for pair, queue in enumerate(queues):
                queue.append([now, demand.flow[pair] * span])
                room = served[pair] * span
                while queue and (room > 1e-12 or now - queue[0][0] >= backlog.max_wait):
                    taken = min(room, queue[0][1])
                    room, queue[0][1], totals[1] = (
                        room - taken,
                        queue[0][1] - taken,
                        totals[1] + taken * unit[pair],
                    )
                    if queue[0][1] < 1e-12 or now - queue[0][0] >= backlog.max_wait:
                        totals[0] += queue.popleft()[1]
            totals[2] += span * sum(amount for queue in queues for _, amount in queue)
    return totals / world.horizon


@pytest.mark.parametrize(("seed", "kind"), [(2, "lanes"), (4, "lanes"), (3, "diverting")])
def test_with_a_backlog_it_agrees_with_the_slow_twin(seed, kind):
    world, design = _random_world(seed, kind)
    line = Outage("ring", 2.0, 3.0, target=Target("line", ("ring",)))
    world = replace(world, horizon=12.0, outages=(*world.outages, line), backlog=Backlog(1.5, 0.8))
    simulator = Simulator(world, design)
    row = simulator.run(range(1)).replications
    found = [row[metric][0] for metric in ("unserved_flow", "transport_cost", "backlog")]
    assert min(found) > 0
    assert found == approx(_stepped(simulator, 0, 0.01), rel=0.015)


def test_tied_plans_give_the_same_tables_whatever_the_workers_the_shards_or_resuming(tmp_path, monkeypatch):
    ring = "".join(f"{one},{other},6,1\n" for one, other in ("AH", "HB", "AK", "KB", "HK", "AG", "GB"))
    flows = "from,to,flow\nA,B,10\nB,A,7\nH,G,5\nK,G,4\n"
    tables = {
        "hub": {"failure_probability": 0.2},
        "designs": {"today": {"lanes": "lanes.csv", "both_ways": True}},
    }
    own = study(tmp_path, f"from,to,capacity,cost\n{ring}", flows, simulation={"replications": 12}, **tables)
    whole = simhub.run(own, tmp_path / "whole", workers=1, report=False)
    monkeypatch.setattr("simhub.campaign.workload.MOST_ROWS", 3)
    planner._solved.clear()
    simhub.run(own.set({"simulation.replications": 6}), tmp_path / "cut", workers=2, report=False)
    cut = simhub.run(own, tmp_path / "cut", workers=1, report=False)
    assert len(list((cut.path / "replications").iterdir())) == 4
    for table in ("replications", "events"):
        pd.testing.assert_frame_equal(getattr(cut, table)(), getattr(whole, table)(), check_exact=True)


def test_lanes_go_through_scenarios_periods_snapshots_and_sweeps(tmp_path):
    """Half the flow fits through K when H is down: 5 at 4.5 and 2 at 2."""
    scenarios = [{"name": "half", "scale": {"flow": 0.5}}, {"name": "usual"}]
    hub = {"failure_probability": {"H": 1.0}}
    tables = {
        "hub": hub,
        "scenarios": scenarios,
        "periods": {"count": 2},
        "sweep": {"simulation.engine": ["simpy", "snapshot"]},
    }
    run = simhub.run(
        study(tmp_path, simulation={"replications": 8}, **tables), tmp_path / "run", workers=1, report=False
    )
    rows = run.replications()
    assert rows.total_cost.tolist() == approx(rows.scenario.map({"half": 26.5, "usual": 435}).tolist())
    assert run.lanes(0).regular_load.tolist() == approx([7.5, 7.5, 0, 3])


LOG = "site,start,end,closed\nH,2020-01-02,2020-01-04,60%\nP,2020-01-06,2020-01-07,\nH,2020-01-03,2020-01-05,100%\n"


def test_a_replayed_log_has_each_rows_severity_and_may_name_a_passage(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    history = {
        "file": "log.csv",
        "from": "2020-01-01",
        "to": "2020-01-11",
        "replay": True,
        "inclusive_end": False,
    }
    own = study(tmp_path, NAMED, history=history | {"columns": {"severity": "closed"}, "severity": 0.5})
    assert first_row(own, tmp_path).total_cost == approx((45 + 2 * 435 + 35 + 6 * 33) / 10)


def test_grades_are_not_taken_for_percentages(tmp_path):
    (tmp_path / "log.csv").write_text(LOG.replace("60%", "2").replace("100%", "3"))
    with pytest.raises(simhub.InputError, match="look like grades"):
        simhub.check(study(tmp_path, NAMED, history={"file": "log.csv", "columns": {"severity": "closed"}}))


def test_fit_refuses_a_column_of_severities(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    with pytest.raises(simhub.InputError, match="whole closure"):
        simhub.fit(tmp_path / "log.csv", columns={"severity": "closed"})


def test_fresh_years_keep_an_events_severities_and_draw_a_lone_outages_from_the_log(tmp_path):
    """A site is its own hub here, so it loses just the share that is closed. Mild outages are three times as long."""
    day, rows = pd.Timestamp("2010-01-01"), []
    for number in range(40):
        rows.append(("A", 90 * number, [3, 1][number % 2], [20, 100][number % 2], ""))
        rows += [
            (site, 90 * number + 40, 1, share, f"storm {number}") for site, share in (("B", 30), ("C", 70))
        ]
    log = pd.DataFrame(rows, columns=["site", "start", "duration (days)", "closed %", "event"])
    log.assign(start=day + pd.to_timedelta(log.start, "D")).to_csv(tmp_path / "log.csv", index=False)
    network, design = line_network({"AA": 1, "BB": 1, "CC": 1}, {"A": 0, "B": 1, "C": 2}), Design(list("ABC"))
    history = {"file": "log.csv", "from": "2010-01-01", "to": "2019-11-10"}
    lost = []
    for columns in ({}, {"severity": "closed %"}):
        own = simhub.Study({"history": history | {"columns": columns}}, network=network, folder=tmp_path)
        lost.append(
            Simulator(cases_of(own)[0].world, design, "compiled").run(range(1500)).sites["unserved_from"].mean
        )
    # Each of about 6,000 lone outages of A is whole with a chance of a quarter. B and C have a few lone ones too.
    assert lost[1] / lost[0] == approx([0.75 * 0.2 + 0.25, 0.3, 0.7], abs=0.025)


def test_the_ports_log_at_a_severity_of_three_quarters_loses_three_quarters(data):
    tables = {
        "network": {"sites": data / "ports/sites.csv"},
        "history": {"file": data / "ports/closures.csv", "replay": True},
    }
    whole = simhub.Study(tables)
    design = Design(whole.network.sites)
    lost = [
        simhub.Evaluator(one).simulate(design, 1).unserved_flow[0]
        for one in (whole, whole.set({"history.severity": 0.75}))
    ]
    assert lost[0] > 0 and lost[1] == approx(0.75 * lost[0], rel=1e-12)


@pytest.mark.parametrize(
    ("overflow", "allocation"), [("shed", "single"), ("backup", "single"), ("shed", "multiple")]
)
def test_expected_cost_counts_partial_closures_as_the_exact_value_does(overflow, allocation):
    network = random_instance(np.random.default_rng(0), 5).network
    tables = {
        "hub": {"failure_probability": 0.05, "capacity": {"1": 90, "2": 80}},
        "site": {"failure_probability": {"1": 0.2, "3": 0.3, "4": 0.1}, "severity": 0.7},
        "response": {"overflow": overflow},
        "designs": {
            "best": {"model": "expected-cost", "hubs": 2, "evaluations": 20, "allocation": allocation}
        },
    }
    own = simhub.Study(tables, network=network)
    design = simhub.design(own)["best"]
    assert design.solve.objective == approx(simhub.Evaluator(own).expected(design)["total_cost"], rel=1e-9)
    assert (
        simhub.Evaluator(own.set({"site.severity": 1})).expected(design)["total_cost"]
        > design.solve.objective
    )


@pytest.mark.parametrize("method", ["controls", "importance"])
def test_variance_reduction_keeps_the_means_of_lanes_that_close_in_part(tmp_path, method):
    """Within four standard errors, which are two margins."""
    own = study(
        tmp_path,
        NAMED,
        site={"failure_probability": {"H": 0.02, "K": 0.01}, "severity": 0.8},
        link={"failure_probability": 0.004},
        shock=[{"sites": ["P", "K"], "probability": 0.01, "hit_probability": 0.5, "severity": 0.5}],
        simulation={"replications": 3000, "engine": "compiled", "variance_reduction": method},
    )
    exact = simhub.Evaluator(own).expected(cases_of(own)[0].designs["today"])
    run = simhub.run(own, tmp_path / "run", workers=1, report=False)
    rows = run.compare().set_index("metric")
    for metric in ("unserved_flow", "rerouted_flow", "total_cost"):
        row = rows.loc[metric]
        assert row["mean"] == approx(exact[metric], abs=row.ci_high - row.ci_low, rel=1e-9)
    into_b = run.lanes().query("destination == 'B'")
    width = (into_b.mean_load_ci_high - into_b.mean_load_ci_low).sum()
    assert width < 0.2 and into_b.mean_load.sum() == approx(14 - exact["unserved_flow"], abs=width)
