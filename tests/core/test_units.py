import pytest

from simhub.base.text import number_text
from simhub.core.units import Units


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (13_424.6, 0, "13,400"),
        (3.4e9, 0, "3.4 billion"),
        (999_700, 0, "1 million"),
        (0.012345, 0, "0.0123"),
        (-0.0, 0, "0"),
        (100, 0, "100"),
        (1_234_000, 41_000, "1.23 ± 0.04 million"),
        (13_424, 180, "13,420 ± 180"),
        (12.0, None, "12 ± ?"),
    ],
)
def test_a_number_keeps_the_digits_that_it_supports(value, margin, text):
    assert number_text(value, margin) == text


def test_amounts_carry_their_names():
    units = Units("day", "parcels", "€")
    assert units.flow_text(13_424) == "13,400 parcels"
    assert units.money_text(1.2e6) == "€1.2 million"
    assert units.money_text(-50) == "-€50"
    assert units.money_text(50, signed=True) == "+€50"
    assert Units(money="EUR").money_text(50) == "50 EUR"
    assert (units.time_text(1), units.time_text(2.5), units.time_text(1825)) == (
        "1 day",
        "2.5 days",
        "1,825 days",
    )


def test_a_rate_is_not_told_by_the_year_unless_time_has_a_name():
    assert (Units(money="$").told_over, Units(money="$").a_year) == (1, "per unit of time")
    assert (Units("hour").told_over, Units("hour").a_year) == (8760, "a year")
    assert Units("week").length_of("month") == pytest.approx(365 / 12 / 7)
