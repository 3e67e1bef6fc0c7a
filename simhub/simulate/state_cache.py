"""Keeps routed states, so that each set of down elements is routed once."""

from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Floats, Ints, Keys
from simhub.core.routing.layout import Layout, Routes, empty_routes

CACHE_BYTES = 64 * 2**20
MOST_STATES = 2**16


class StateCache(NamedTuple):
    """An open-addressed hash table over the slots of `routes`. It is emptied whenever it is full."""

    routes: Routes
    bucket: Ints  # a slot, or -1
    state: Keys  # [slot, word]: a bit per element
    used: Ints  # one number: how many slots are taken
    dwell: Floats  # [slot]: the time spent there in this replication; negative if not yet visited
    shed_time: Floats  # [slot, bundle]: that time, weighted by the share shed
    visited: Ints
    scratch: Floats  # [group, group]


def empty_cache(layout: Layout, elements: int, rationed: bool) -> StateCache:
    one = empty_routes(layout, 1, rationed)
    size = sum(array.nbytes for array in (one if rationed else one[:3]))
    slots = min(max(CACHE_BYTES // size, 2), MOST_STATES, 2 ** min(elements, 20) + 1)
    return StateCache(
        routes=empty_routes(layout, slots, rationed),
        bucket=np.full(4 << slots.bit_length(), -1, np.int32),
        state=np.empty((slots, (elements + 63) // 64), np.uint64),
        used=np.zeros(1, np.int64),
        dwell=np.full(slots, -1.0),
        shed_time=np.zeros((slots, one.steps.shape[1] if rationed else 0)),
        visited=np.empty(slots, np.int64),
        scratch=np.empty_like(layout.flow),
    )
