import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simhub import InputError, Network
from simhub.core.network import EARTH_RADIUS_KM, distances
from simhub.examples import us25


def test_great_circles_on_the_equator_and_to_the_pole():
    km = distances(np.array([[0.0, 0.0], [90.0, 0.0], [180.0, 0.0], [33.0, 90.0]]), geographic=True)
    assert km[0] / (np.pi * EARTH_RADIUS_KM) == approx([0, 0.5, 1, 0.5])


def test_the_example_has_real_distances():
    network = us25.network()
    # New York's Kennedy airport is 2,475 miles from that of Los Angeles.
    assert network.cost[tuple(network.positions(["JFK", "LAX"]))] == approx(2475 * 1.609344, rel=0.005)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_bad_flow_is_named_by_its_sites(value):
    with pytest.raises(InputError, match="flow from 'b' to 'a'"):
        Network([[0, 1], [value, 0]], np.ones((2, 2)), ["a", "b"])


def test_a_site_that_only_looks_the_same_is_explained():
    with pytest.raises(InputError, match="accents are stored differently"):
        Network([[0, 1], [1, 0]], np.ones((2, 2)), ["S\u00e3o", "b"]).position("Sa\u0303o")


def test_frames_labelled_in_different_orders_are_not_read_by_position():
    flow = pd.DataFrame([[0, 1], [2, 0]], index=["a", "b"], columns=["a", "b"])
    assert Network(flow, flow).sites == ("a", "b")
    with pytest.raises(InputError, match="not labelled alike"):
        Network(flow, flow.loc[["b", "a"]])
