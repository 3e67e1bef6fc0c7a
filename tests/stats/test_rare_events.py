"""What a run may miss, against hand calculations on one lane of 1,000 units with hubs H0, H1 and H2."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simhub import Design, Network
from simhub.core.instance import HubValues, Instance, Tariff
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world.world import Backlog, History, LinkValues, Outage, Shock, SiteValues, World
from simhub.exact.expectation import cheap_expectation
from simhub.stats.comparison import compare_case
from simhub.stats.estimate import Estimate
from simhub.stats.interactions import Interactions
from simhub.stats.precision import Precision
from simhub.stats.rare_events import RareEvents
from simhub.stats.verdict import Verdict, cautions, verdict_text
from tests.worlds import simulate

SITES = ["a", "b", "H0", "H1", "H2"]
FLOW = np.zeros((5, 5))
FLOW[0, 1], FLOW[2, 1] = 1000, 1
TIGHT = Estimate(1.0, 1e-12)


def backed_up(backups):
    chain = SITES[2 : 3 + backups]
    return Design(chain, {site: chain for site in SITES if site not in chain})


DESIGNS = {"one": backed_up(1), "two": backed_up(2)}


def lane(probability=1e-3, **world):
    hub = HubValues.of(5, failure_probability=probability, repair_time=1, fixed_cost=0.3, repair_cost=1)
    return World(Instance(Network(FLOW, 1 - np.eye(5), SITES), Tariff(penalty_per_unit=1000), hub), **world)


def block_of(world, count=1000):
    tables = {name: simulate(world, design, count, "compiled") for name, design in DESIGNS.items()}
    return {name: np.column_stack([own[m] for m in REPLICATION_METRICS]) for name, own in tables.items()}


@pytest.fixture(scope="module")
def blind():
    """The first seed whose run never has H0 and H1 down together."""
    for seed in range(20):
        if (block := block_of(world := lane(seed=seed)))["one"][:, 1].max() < 0.1:
            return world, block


APART = Design(["H0", "H1", "H2"], {"a": ["H1"], "b": ["H2"]})
SOMETIMES = SiteValues((0, 0, 0, 1e-3, 0), (1,) * 5)


@pytest.mark.parametrize(
    ("world", "design", "label", "rate", "lost"),
    [
        # Down together for q² of the time, at the start or when either fails: 1 + 365 × 2 times q².
        (lane(), backed_up(1), "H0 and H1 down together", 731e-6, 1e-3),
        (lane(), backed_up(2), "H0, H1 and H2 down together", 1096e-9, 1e-6),
        (lane([0, 0, 1e-3, 0, 0], site=SOMETIMES), backed_up(1), "H0 and H1 down together", 731e-6, 1e-3),
        (lane(0, shocks=(Shock("fog", ("H0", "H1"), 0.01, 1, 0.01),)), backed_up(1), "fog", 366e-6, 1e-3),
        # H0 is out for one day of 365, in which H1 is down at first or fails.
        (lane([0, 0, 0, 1e-3, 0], outages=(Outage("H0", 9, 1),)), backed_up(1), "H0", 731e-3 / 365, 1 / 365),
        # H1 reaches H2 directly or through H0, so two pairs of links part them.
        (lane(0, link=LinkValues(1e-3, 1)), APART, "link from H1 to H2", 731e-6, 1e-3),
    ],
)
def test_a_rare_combination_is_found_with_its_rate_and_its_loss(world, design, label, rate, lost):
    term = RareEvents(world, design).unseen(1000).culprit("unserved_flow")
    assert label in term.label and term.causes > 1
    assert (term.rate, term.effect[1]) == approx((rate, lost), rel=2e-3)


def test_a_chain_is_found_among_too_many_hubs_to_list():
    sites, flow = [str(site) for site in range(32)], np.zeros((32, 32))
    flow[30, 31] = 1000
    hub = HubValues.of(32, failure_probability=0.01, repair_time=1)
    world = World(Instance(Network(flow, 1 - np.eye(32), sites), Tariff(penalty_per_unit=1), hub))
    design = Design(sites[:30], dict.fromkeys(sites[30:], ("3", "11", "17", "29")))
    assert RareEvents(world, design).unseen(1000).checked(TIGHT, "unserved_flow").unseen == approx(
        1e-5, rel=0.01
    )


def test_with_a_backlog_only_a_long_spell_loses_flow():
    """H0 fails 3.7 times a year, and one spell in e⁹ outlasts the wait."""
    term = RareEvents(lane(0.01, backlog=Backlog(9)), backed_up(0)).unseen(1000).culprit("unserved_flow")
    assert "H0 down for longer than" in term.label
    assert (term.rate, term.effect[1]) == approx((3.66 * math.exp(-9), 10.01 * math.exp(-9)))


def test_the_stages_of_a_logged_event_are_not_rare_one_by_one():
    """The storm comes once a year, though it has H0 alone down for only a moment."""
    log = History(365, 365, 0, ("H0", "H1"), (10.0, 10.001), (12.0, 12.0), ("storm", "storm"))
    found = Interactions(lane(0, history=log), backed_up(1)).rare_in(1000)
    assert [term.label for term in found.values() if term.causes == 1] == []


def test_a_long_enough_run_misses_nothing():
    assert RareEvents(lane(), backed_up(1)).unseen(20_000).checked(TIGHT, "unserved_flow").trusted


def test_what_two_designs_suffer_alike_does_not_doubt_their_difference():
    twin = replace(backed_up(1), chains={**backed_up(1).chains, "H2": ["H1"]})
    one, other = (RareEvents(lane(), design).unseen(1000) for design in (backed_up(1), twin))
    assert not one.checked(TIGHT, "unserved_flow").trusted
    assert (one - other).checked(TIGHT, "unserved_flow").trusted


def test_a_run_that_never_met_the_overlap_is_not_trusted_and_names_no_winner(blind):
    world, block = blind
    found = compare_case(0, world, DESIGNS, "one", [block], 1000)
    gap = found.differences["two", "total_cost"]
    assert gap.low > 0  # the sample is sure of the wrong design
    assert not gap.trusted and not found.estimates["one", "unserved_flow"].trusted
    assert (Verdict.of(found).best, list(Verdict.of(found).rivals)) == ("one", ["two"])
    assert "H0 and H1 down together, which a run this long expects only 0.73 times" in cautions(found)[0]
    assert "Too few disruptions" not in " ".join(cautions(found))


def test_the_verdict_rests_on_exact_values(blind):
    """The second backup saves q² × 1,000 × 1,000, for 0.3 and a little repair."""
    world, block = blind
    exact = {name: cheap_expectation(world, design) for name, design in DESIGNS.items()}
    found = compare_case(0, world, DESIGNS, "one", [block], 1000, expected=exact)
    rows = {(row["design"], row["metric"]): row for row in found.rows()}
    assert rows["one", "unserved_flow"]["exact"] == approx(1000e-6 + 1e-3)
    assert rows["one", "failures"]["exact"] is None
    assert found.cost_gaps["one", "two"] == Estimate(approx(0.7, abs=0.01), 0)
    assert verdict_text(found).startswith("two has the lowest total cost")


def test_precision_is_not_reached_while_an_overlap_is_unseen(blind):
    world, block = blind
    for assumed, reached in ((world, False), (lane([0, 0, 1e-3, 0, 0]), True)):
        precision = Precision(0.5, assumed, {"one": DESIGNS["one"]})
        precision.add(block)
        assert precision.reached() == reached
