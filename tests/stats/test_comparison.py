import numpy as np
import pytest
from pytest import approx
from scipy import stats

from simhub import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world.world import World
from simhub.stats.comparison import compare_case
from simhub.stats.estimate import Estimate, Sample
from simhub.stats.tail import Tail
from simhub.stats.verdict import verdict_text
from tests.toys import random_instance


@pytest.mark.parametrize(
    ("values", "expected"),
    [([0] * 97 + [100] * 3, 60), ([0] * 90 + [100] * 10, 100), (range(30), (29 + 14) / 1.5)],
)
def test_cvar_counts_ties_and_fractions_of_a_replication(values, expected):
    tail = Tail(len(values))
    for block in np.array_split(np.random.default_rng(0).permutation(np.array(values, float)), 7):
        tail.add(block)
    assert tail.cvar().mean == approx(expected)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(1234.567, 0.43), "1,234.6 ± 0.4"),
        (Estimate(1234.567, 12.3), "1,235 ± 12"),
        (Estimate(1234.567, 56), "1,230 ± 60"),
        (Estimate(-0.001, 0.4), "0.0 ± 0.4"),
        (Estimate(2.5, 0), "2.5"),
    ],
)
def test_an_estimate_prints_the_digits_that_its_margin_supports(estimate, text):
    assert str(estimate) == text


def test_a_sample_gathered_in_blocks_gives_the_textbook_interval():
    values, sample = np.random.default_rng(1).normal(1e9, 1, (50, 1)), Sample()
    for block in np.array_split(values, 4):
        sample.add(block)
    interval = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert (sample.estimate(0).low, sample.estimate(0).high) == approx(tuple(interval), abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_sample_gets_the_wider_interval_of_a_hand_calculation(sign):
    # Ten ones in a hundred: the squared skewness is 0.8² / 0.09, and (z⁴ + 2z² - 3) / 18 is 1.07998.
    values, sample = sign * np.array([0.0] * 90 + [1.0] * 10)[:, None], Sample()
    for block in np.array_split(values, 7):
        sample.add(block)
    student = 1.98422 * np.sqrt(0.09 / 99)
    assert sample.estimate(0).margin == approx(student * (1 + 1.07998 * 0.64 / 0.09 / 100), rel=1e-5)


def test_intervals_of_skewed_samples_cover_the_mean_within_three_standard_errors_of_95_percent():
    runs, sample = 20_000, Sample()
    sample.add(np.random.default_rng(3).gamma(0.5, 2, (200, runs)))
    covered = np.mean(abs(sample.mean - 1) <= sample.margins())
    assert covered == approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))


def compared(**costs):
    world = World(random_instance(np.random.default_rng(0), 3))
    designs = {
        name: Design([hub], {site: [hub] for site in "123"}) for name, hub in zip(costs, "123", strict=False)
    }
    block = {name: np.tile(cost[:, None], len(REPLICATION_METRICS)) for name, cost in costs.items()}
    return compare_case(0, world, designs, next(iter(costs)), [block], 400)


def test_pairing_finds_a_difference_that_the_common_noise_would_hide():
    random = np.random.default_rng(2)
    common = random.normal(1000, 100, 400)
    comparison = compared(old=common, new=common + random.normal(-1, 1, 400))
    assert comparison.estimates["old", "total_cost"].margin > 5
    assert comparison.differences["new", "total_cost"].margin == approx(1.966 / 20, rel=0.1)
    assert verdict_text(comparison).startswith("new has the lowest total cost")


def test_no_design_is_called_cheapest_while_another_is_as_good():
    noise = np.tile([1.0, -1.0], 200)
    sentence = verdict_text(compared(old=200 + 3 * noise, one=100 + noise, other=100.01 - noise))
    assert sentence.startswith("one and other") and "cannot tell them apart" in sentence
