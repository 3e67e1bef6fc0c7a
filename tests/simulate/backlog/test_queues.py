"""Flow that waits: known answers, the slow twin, and what must hold on any timeline."""

from dataclasses import replace

import numpy as np
import pytest

from simhub import Design, Network
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.metrics import BACKLOG_METRICS
from simhub.core.world.profile import Profile
from simhub.core.world.world import Backlog, Outage, SiteValues, World
from simhub.simulate.backlog import pair_routes
from simhub.simulate.simulator import Simulator
from tests.simulate.backlog.stepping import stepped
from tests.toys import line_network
from tests.worlds import assert_mean, random_world, simulate

ONE_HUB = Design(["H"], {"A": ["H"], "B": ["H"]})
CLOSED = (Outage("H", 1, 4),)
ENGINES = ("simpy", "compiled")
FEATURES = [
    ("sites",),
    ("capacity", "throughput", "sites"),
    ("capacity", "degrading", "outages"),
    ("capacity", "tree", "shocks", "delay"),
    ("capacity", "overflow", "shocks", "sites"),
    ("capacity", "overflow", "any", "links", "crews"),
    ("capacity", "multiple", "links", "sites"),
]


def one_pair(hub=None, **world):
    """A sends 10 a day to B through H. A unit costs 2 to carry, and 10 to lose."""
    network = line_network({"AB": 10}, {"A": 0, "H": 1, "B": 2})
    return World(
        Instance(network, Tariff(1, 1, 1, penalty_per_unit=10), HubValues.of(3, **hub or {})), **world
    )


def waiting_world(seed, *features, sites=6):
    """`random_world` with a backlog, a profile and a warm-up, and any of: sites, degrading, delay, crews.

    `throughput` is the load under which a pair and its reverse share a queue.
    """
    world, design = random_world(seed, *features, sites=sites)
    random, instance = np.random.default_rng(seed), world.instance
    if "throughput" in features:
        instance = replace(instance, load="throughput")
    if "degrading" in features:
        some = {"degraded_probability": np.full(sites, 0.4), "capacity_floor": np.full(sites, 0.3)}
        instance = replace(instance, hub=replace(instance.hub, **some))
    world = replace(
        world,
        instance=instance,
        warmup=1.0,
        backlog=Backlog(random.uniform(0.4, 1), random.uniform(0.3, 1.5), random.uniform(0.05, 0.3), cost=3),
        profile=Profile(tuple(random.permutation([0, 0.6, 1, 1.4]).tolist()), 0.5),
        site=SiteValues((0.15,) * sites, (0.6,) * sites) if "sites" in features else SiteValues(),
        response=replace(
            world.response,
            reroute_delay=0.3 * ("delay" in features),
            repair_crews=1 if "crews" in features else None,
        ),
    )
    return world, design


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("capacity, empty_on, backlog, late", [(np.inf, 11, 8.25, 60), (12, 20, 15, 120)])
def test_a_closure_of_four_days_by_hand(engine, capacity, empty_on, backlog, late):
    """The queue holds 30 on day 4 and loses a day's flow. It then drains by 5 a day, or by the 2 that are spare.

    Units are late until 10 are left: for 4 days at 15 a day, or for 10 days at 12.
    """
    world = one_pair({"capacity": capacity}, horizon=20, outages=CLOSED, backlog=Backlog(3, 0.5, 1, cost=2))
    outcome = Simulator(world, ONE_HUB, engine).run(range(1), log_below=1)
    expected = {
        "unserved_flow": 10 / 20,
        "peak_unserved_flow": 10,
        "longest_unserved_spell": 1,
        "peak_backlog": 30,
        "longest_backlog_spell": empty_on - 1,
        "backlog": backlog,
        "late_flow": late / 20,
        "total_cost": (190 * 2 + 10 * 10) / 20 + 2 * backlog,
    }
    assert {name: outcome.replications[name][0] for name in expected} == pytest.approx(expected, rel=1e-12)
    course = np.interp(
        [1, 4, 5, (5 + empty_on) / 2, empty_on], outcome.curve["time"], outcome.curve["backlog"]
    )
    assert course == pytest.approx([0, 30, 30, 15, 0])
    assert outcome.events["backlog"][:2] == pytest.approx([0, (45 + 30) / 4])


@pytest.mark.parametrize("engine", ENGINES)
def test_one_failing_hub_is_a_two_state_fluid_queue(engine):
    down, repair, wait, catch_up = 0.1, 2, 3, 0.5
    failing = down / ((1 - down) * repair)
    decay = 1 / repair - failing / catch_up
    full = np.exp(-decay * wait)
    whole = 1 / failing + repair * full + (1 + 1 / catch_up) * (1 - full) / decay
    held = (1 + 1 / catch_up) * (1 - full * (1 + decay * wait)) / decay**2 + wait * repair * full
    assert (repair * full / whole, held / whole) == pytest.approx((0.026021, 0.347659), abs=1e-6)
    hub = {"failure_probability": down, "repair_time": repair}
    rows = simulate(one_pair(hub, warmup=21, backlog=Backlog(wait, catch_up)), ONE_HUB, 4000, engine)
    assert_mean(rows["unserved_flow"], 10 * repair * full / whole)
    assert_mean(rows["backlog"], 10 * held / whole)


def test_a_closure_exactly_as_long_as_the_longest_wait_loses_nothing():
    world = one_pair(horizon=20, warmup=0.7, outages=(Outage("H", 0.1, 0.3),), backlog=Backlog(0.3))
    row = simulate(world, ONE_HUB, 1)
    assert (row["unserved_flow"], row["peak_unserved_flow"]) == (0, 0)


def test_what_is_lost_in_a_peak_is_what_arrived_a_longest_wait_before():
    """Days 0 to 3 bring 10, 30, 20 and 5. Closed throughout, with a wait of 2, the first two days' flow is lost."""
    profile, outages = Profile((1, 3, 2, 0.5)), (Outage("H", 0, 9),)
    row = simulate(one_pair(horizon=4, outages=outages, profile=profile, backlog=Backlog(2)), ONE_HUB, 1)
    assert [
        row[name][0] for name in ("unserved_flow", "peak_unserved_flow", "peak_backlog", "transport_cost")
    ] == (pytest.approx([40 / 4, 30, 50, 0], abs=1e-12))


@pytest.mark.parametrize("engine", [*ENGINES, "snapshot"])
def test_a_profile_without_a_backlog_loses_the_peaks(engine):
    """Of a horizon of 5, three days bring 5 and two bring 20, of which 8 do not fit."""
    world = one_pair({"capacity": 12}, horizon=5, profile=Profile((0.5, 2)), snapshot=engine == "snapshot")
    outcome = Simulator(world, ONE_HUB, engine).run(range(2000))
    assert_mean(outcome.replications["offered_flow"], 55 / 5)
    assert_mean(outcome.replications["unserved_flow"], 16 / 5)
    assert outcome.hubs["overloaded_share"].mean == pytest.approx(
        outcome.replications["unserved_flow"].mean() / 8
    )
    assert not outcome.replications.keys() & set(BACKLOG_METRICS)


@pytest.mark.parametrize("seed", range(2 * len(FEATURES)))
def test_the_slow_twin_agrees(seed):
    """Its error is a few steps' flow, and a step is 1/600 of the horizon. Lateness is judged to a step too."""
    world, design = waiting_world(seed, *FEATURES[seed % len(FEATURES)])
    simulator = Simulator(world, design)
    outcome, (twin, lost) = simulator.run(range(1)), stepped(simulator, 0, step=0.005)
    flow, price = world.instance.network.total_flow, twin["transport_cost"] + twin["penalty_cost"]
    assert twin["backlog"] > 0.01 * flow
    for name, value in twin.items():
        allowed = (
            0.004 * (price if "cost" in name else flow) * (3 if name in ("late_flow", "peak_backlog") else 1)
        )
        assert outcome.replications[name][0] == pytest.approx(value, abs=allowed), name
    assert outcome.sites["unserved_from"].mean == pytest.approx(lost.sum(axis=1), abs=0.002 * flow)
    assert outcome.sites["unserved_to"].mean == pytest.approx(lost.sum(axis=0), abs=0.002 * flow)


def with_unit_costs(world, cost, **tariff):
    instance = world.instance
    network = Network(instance.network.flow, cost, instance.network.sites)
    return replace(world, instance=replace(instance, network=network, tariff=Tariff(**tariff)))


@pytest.mark.parametrize("seed", range(4 * len(FEATURES)))
def test_flow_is_served_lost_or_waiting_and_waits_no_longer_than_allowed(seed):
    """Every route costs 1 a unit here, so the transport cost is the flow served."""
    world, design = waiting_world(seed, *FEATURES[seed % len(FEATURES)])
    world = with_unit_costs(
        replace(world, horizon=12), np.ones((6, 6)), collection=1, transfer=0, distribution=0
    )
    outcome = Simulator(world, design).run(range(20), log_below=20)
    rows, log, curve = outcome.replications, outcome.events, outcome.curve
    growth = curve["backlog"][curve["time"] == 12] - curve["backlog"][curve["time"] == 0]
    assert rows["transport_cost"] + rows["unserved_flow"] + growth / 12 == pytest.approx(rows["offered_flow"])
    for name in ("offered_flow", "unserved_flow", "total_cost", "backlog", "late_flow", "waiting_cost"):
        assert np.bincount(log["replication"], log["duration"] * log[name]) / 12 == pytest.approx(rows[name])
    ages = np.linspace(0, world.backlog.max_wait, 2001)[1::2]
    recent = world.profile.at(curve["time"][:, None] - ages).mean(axis=1) * world.backlog.max_wait
    assert (curve["backlog"] <= (recent + 0.003) * world.instance.network.total_flow).all()
    too_late = replace(world.backlog, late_after=world.backlog.max_wait)
    assert (
        rows["late_flow"].any()
        and not simulate(replace(world, backlog=too_late), design, 20)["late_flow"].any()
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_hub_carries_more_than_its_capacity(seed):
    """Only collection at one hub costs anything, so the transport cost is that hub's load."""
    world, design = waiting_world(seed, "capacity", "sites", *["overflow"][: seed % 2])
    world = replace(world, horizon=30, instance=replace(world.instance, load="collected"))
    small = replace(world.instance.hub, capacity=world.instance.hub.capacity / 2)
    world, fullest = replace(world, instance=replace(world.instance, hub=small)), 0.0
    for hub in world.instance.network.positions(design.hubs):
        cost = np.tile(np.arange(6) == hub, (6, 1)).astype(float)
        metered = with_unit_costs(world, cost, collection=1, transfer=0, distribution=0)
        loads = Simulator(metered, design).run(range(20), log_below=20).events["transport_cost"]
        fullest = max(fullest, loads.max() / small.capacity[hub])
    assert fullest == pytest.approx(1, abs=1e-9)


def assert_same_tables(found, expected):
    for part in ("replications", "events"):
        for name, column in getattr(expected, part).items():
            wanted = (
                pytest.approx(column, rel=1e-9, abs=1e-9, nan_ok=True)
                if column.dtype == float
                else list(column)
            )
            assert list(getattr(found, part)[name]) == wanted, (part, name)
    for name, moments in (expected.sites | expected.hubs).items():
        assert (found.sites | found.hubs)[name].mean == pytest.approx(moments.mean, abs=1e-9), name


@pytest.mark.parametrize("seed", range(2 * len(FEATURES)))
def test_without_any_wait_the_tables_are_those_without_a_backlog(seed):
    world, design = waiting_world(seed, *FEATURES[seed % len(FEATURES)])
    plain = replace(world, backlog=None, profile=None)
    expected = Simulator(plain, design).run(range(30), log_below=5)
    found = Simulator(replace(plain, backlog=Backlog(0, cost=5)), design).run(range(30), log_below=5)
    assert_same_tables(found, expected)
    assert not any(found.replications[name].any() for name in BACKLOG_METRICS)


def test_neither_the_engine_nor_the_cache_nor_the_other_replications_matter(monkeypatch):
    world, design = waiting_world(3, "capacity", "overflow", "links", "sites", "degrading")
    expected = Simulator(world, design, "simpy").run(range(40)).replications
    monkeypatch.setattr(pair_routes, "slot_count", lambda *_: 2)
    found = Simulator(world, design, "compiled").run(range(30, 40)).replications
    assert all((found[name] == column[30:]).all() for name, column in expected.items())
