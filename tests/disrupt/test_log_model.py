"""What is learned from a log: pooled rates, and the events that it does not name."""

import numpy as np
import pytest

from simhub.disrupt.log_patterns import find_events
from simhub.disrupt.pooling import failure_rates, repair_rates


def test_a_quiet_site_gets_a_low_rate_but_never_none():
    rates = failure_rates(np.array([0.0, 1, 9, 2]), np.full(4, 100.0)).mean()
    assert 0 < rates[0] < rates[1] < rates[3] < 0.03 < rates[2] < 0.09
    assert failure_rates(np.zeros(25), np.full(25, 365.0)).mean().min() > 0


def test_sites_that_are_alike_get_jeffreys_mean_and_a_long_log_outweighs_the_prior():
    assert failure_rates(np.full(200, 1.0), np.full(200, 10.0)).mean() == pytest.approx(
        200.5 / 2000, rel=0.01
    )
    counts, time = np.array([1000.0, 20_000, 5000]), np.full(3, 1e5)
    assert failure_rates(counts, time).mean() == pytest.approx(counts / time, rel=0.01)
    assert repair_rates(counts, time, 10).mean_inverse() == pytest.approx(time / counts, rel=0.01)


def independent_log(random, count, daily):
    starts = np.sort(random.uniform(0, 730, count))
    return random.integers(25, size=count).astype(str).tolist(), np.floor(starts) if daily else starts


@pytest.mark.parametrize(("count", "daily"), [(24, True), (60, False), (700, True)])
def test_independent_outages_are_seldom_grouped(count, daily):
    """At 1% a log, three or more of 50 have a chance of 1.4%."""
    random = np.random.default_rng(count)
    assert sum(bool(find_events(*independent_log(random, count, daily), 730)) for _ in range(50)) <= 2


@pytest.mark.parametrize("count", [20, 700])
def test_storms_are_found_among_lone_outages(count):
    sites, starts = independent_log(np.random.default_rng(1), count, daily=True)
    storms = [(day, str(site)) for day in (100.0, 300.0, 500.0) for site in range(14)]
    starts, sites = zip(*sorted([*zip(starts, sites, strict=True), *storms]), strict=True)
    found = find_events(sites, np.array(starts), 730)
    assert [starts[rows[len(rows) // 2]] for rows in found] == [100, 300, 500]
