"""Warnings of a limited hub: a limit that does nothing or looks like a share, and flow that is lost needlessly."""

import numpy as np
import pytest

import simhub
from simhub import Design
from simhub.campaign.designing import design_warnings
from simhub.study.study import cases_of

# A sends 900 a day to B by way of H, which sends 100 of its own. K has room for it all.
FLOW = np.zeros((4, 4))
FLOW[0, 1], FLOW[2, 1] = 900, 100
NETWORK = simhub.Network(FLOW, 1 - np.eye(4), list("ABHK"))
BACKED, BARE = (Design(["H", "K"], {"A": chain, "B": ["K"]}) for chain in (["H", "K"], ["H"]))


def warned(design, site=None, capacity=None, **tables):
    outages = [{"site": site, "start": 2, "duration": 5, "capacity": capacity}] if site else []
    (case,) = cases_of(simhub.Study({"outage": outages, **tables}, network=NETWORK, designs={"it": design}))
    return " ".join(design_warnings(case, {"it": design}))


@pytest.mark.parametrize(
    ("site", "capacity", "tables", "words"),
    [
        ("A", 300, {}, "does nothing in it, where that site is no hub"),
        ("H", 1000, {}, "never handles more than 1,000"),
        ("H", 700, {"hub": {"capacity": {"default": 2000, "H": 600}}}, "never handles more than 600"),
        ("H", 0.4, {}, "0.4 of the 1,000 that it is sent per unit of time. A capacity is an amount"),
        ("H", 300, {}, None),
        ("H", 0, {}, None),
        ("H", 1000, {"profile": {"factors": [1, 1.5]}}, None),
    ],
)
def test_a_capacity_that_does_nothing_or_looks_like_a_share(site, capacity, tables, words):
    said = warned(BARE, site, capacity, **tables)
    assert words in said if words else not said


@pytest.mark.parametrize(
    "limit",
    [
        {"site": "H", "capacity": 100},
        {"shock": [{"sites": ["H"], "probability": 0.1, "capacity_left": 0.1}], "hub": {"capacity": 1000}},
        {
            "hub": {
                "capacity": {"default": 1e4, "H": 1000},
                "degraded_probability": 0.1,
                "capacity_floor": 0.1,
            }
        },
    ],
)
def test_a_hub_that_sheds_while_its_backup_has_room(limit):
    """Held to a tenth, H sheds 900. With overflow the 810 of A would move, and 90 of its own would still be lost."""
    assert (
        "H in it loses 810 per unit of time" in (said := warned(BACKED, **limit))
        and "response.overflow" in said
    )
    assert "H in it loses 90 per" in (said := warned(BACKED, **limit, response={"overflow": "backup"}))
    assert "own flow" in said and "less capacity" not in warned(BARE, **limit)


def test_a_backup_without_room_is_no_waste():
    assert not warned(BACKED, "H", 100, hub={"capacity": {"default": 1000, "K": 100}})
