"""The part of an interval that comes from a log being a sample."""

import numpy as np
import pytest

from simhub import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.simulate.log_sampling import LogSpells
from simhub.stats.comparison import compare_case
from simhub.stats.input_uncertainty import InputUncertainty
from tests.logs import block_of, log_case
from tests.toys import line_network
from tests.worlds import BACKED_UP

LOST = REPLICATION_METRICS.index("unserved_flow")
PAIR = line_network({"AB": 1}, {"A": 0, "H": 1, "K": 1, "B": 2})
VIA = {hub: Design([hub], {site: [hub] for site in "AHKB" if site != hub}) for hub in "HK"}


def monthly_log(**months):
    rows = (
        f"{site},2020-{month + 1:02}-0{day},2020-{month + 1:02}-0{day + 2}"
        for day, (site, count) in enumerate(months.items(), 1)
        for month in range(count)
    )
    return "site,start,end\n" + "\n".join(rows)


def doubt_of(world, designs, count):
    doubt = InputUncertainty(world, designs)
    doubt.add(block_of(world, designs, count))
    return doubt


@pytest.mark.parametrize("count", [400, 4000])
def test_the_margin_is_that_of_the_true_losses_that_the_log_leaves_possible(tmp_path, count):
    """All the flow is lost while the one hub is down, so each truth's loss is that hub's share of time down."""
    world = log_case(tmp_path, monthly_log(H=12), {"strikes": "hub"}, network=PAIR).world
    shares = LogSpells(world).expected(np.arange(40_000)).down[:, 1] / 365
    true = np.quantile(shares, 0.975) - shares.mean()
    assert doubt_of(world, VIA, count).margin(LOST, "H") == pytest.approx(true, rel=0.08)


def test_other_disruptions_add_little_to_the_logs_margin(tmp_path):
    """Hub failures vary the loss far more than the log does, and leave it only 80% of the time to act on."""
    tables = {"history": {"strikes": "hub"}, "network": PAIR}
    alone = log_case(tmp_path, monthly_log(H=12), **tables).world
    noisy = log_case(
        tmp_path, monthly_log(H=12), hub={"failure_probability": 0.2, "repair_time": 20}, **tables
    ).world
    margins = [doubt_of(world, VIA, 20_000).margin(LOST, "H") for world in (alone, noisy)]
    assert margins[1] == pytest.approx(0.8 * margins[0], rel=0.2)


def test_the_chance_of_being_cheapest_is_that_of_being_down_less(tmp_path):
    world = log_case(tmp_path, monthly_log(H=9, K=0, A=1, B=12), {"strikes": "hub"}, network=PAIR).world
    down = LogSpells(world).expected(np.arange(40_000)).down
    chances = doubt_of(world, VIA | {"twin": VIA["K"]}, 4000).chance_cheapest()
    assert chances["H"] == pytest.approx((down[:, 1] < down[:, 2]).mean(), abs=0.015)
    assert chances["K"] == chances["twin"] == pytest.approx((1 - chances["H"]) / 2)


def test_more_replications_cannot_name_a_winner_that_the_log_does_not(tmp_path):
    log = "site,start,end\nH,2020-02-01,2020-02-03\nH,2020-06-01,2020-06-03\nK,2021-02-01,2021-02-03"
    world = log_case(tmp_path, log, {"strikes": "hub"}, network=PAIR).world
    block = block_of(world, VIA, 20_000)
    gaps = block["H"][:, LOST] - block["K"][:, LOST]
    assert gaps.mean() > 4 * gaps.std() / np.sqrt(len(gaps))
    found = compare_case(0, world, VIA, "H", [block], len(gaps))
    assert (
        not found.cost_gaps["H", "K"].excludes_zero
        and not found.differences["K", "unserved_flow"].excludes_zero
    )


def test_a_replay_leaves_no_doubt(tmp_path):
    doubt = doubt_of(log_case(tmp_path, history={"replay": True}).world, {"one": BACKED_UP}, 2)
    assert doubt.margin(LOST, "one") == 0 and not doubt.chance_cheapest()


def test_a_short_log_still_shows_that_a_backup_saves_flow(tmp_path):
    """The saving is positive in every truth, though its range reaches farther above the mean than 0 lies below it."""
    log = "site,start,end\nH,2020-02-01,2020-02-03\nK,2021-02-01,2021-02-09"
    world = log_case(tmp_path, log, {"strikes": "hub"}, network=PAIR).world
    designs = {name: Design(["H", "K"], dict.fromkeys("AB", tuple(name))) for name in ("H", "HK")}
    saving = compare_case(0, world, designs, "H", [block_of(world, designs, 4000)], 4000).cost_gaps["H", "HK"]
    assert saving.margin > saving.mean > saving.low > 0 and saving.excludes_zero
