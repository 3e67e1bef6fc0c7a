"""What a map frames, and where its land is."""

import numpy as np
import pytest
from matplotlib.path import Path

from simhub import Network
from simhub.report.charts.placing import frame_of, land_in, plan_of


@pytest.mark.parametrize(
    ("frame", "dry", "wet"),
    [
        ((-130.0, -60.0, 20.0, 55.0), (-105, 39.7), (-90, 25)),  # Denver, and the Gulf of Mexico
        (
            (120.0, 260.0, -10.0, 70.0),
            (255, 39.7),
            (180, 20),
        ),  # Denver from across the date line, and the Pacific
        ((-106.0, -104.0, 39.0, 40.0), (-105, 39.7), None),  # a frame with no coast in it
    ],
)
def test_land_is_where_it_is_on_earth(frame, dry, wet):
    shores = [Path(shore) for shore in land_in(frame).shores]
    assert any(shore.contains_point(dry) for shore in shores)
    assert wet is None or not any(shore.contains_point(wet) for shore in shores)


@pytest.mark.parametrize(("flow", "hubs", "framed"), [(0.1, [], False), (0.1, ["40"], True), (9, [], True)])
def test_a_remote_site_is_framed_only_if_it_is_a_hub_or_carries_flow(flow, hubs, framed):
    spots = np.random.default_rng(0).uniform([-120, 30], [-75, 48], (40, 2))
    spots[-1] = -158, 21
    flows = np.ones((40, 40))
    flows[-1] = flows[:, -1] = flow
    network = Network(flows, 1 - np.eye(40), coordinates=spots, geographic=True)
    west, east, _, _ = frame_of(plan_of(network), network, hubs)
    assert (west < -158) == framed and west < spots[:-1, 0].min() and spots[:, 0].max() < east
