"""Plans a state at the least cost: the regular paths that nothing has hit stay, and all other flow is planned again."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache

from simhub.base.arrays import Flags, Floats
from simhub.core.routing.column_generation import PathFinder, Programme, fresh_solver
from simhub.core.routing.flow_plan import (
    SLACK,
    Columns,
    Demand,
    FlowPlan,
    left_over,
    mean_unit_costs,
    stacked,
)

# Solved states outlive their router, as every shard and every part of a report makes its own.
SOLVED_BYTES = 400_000_000

Solved = TypeVar("Solved")


def _bytes(value: Any) -> int:
    return 200 + (sum(map(_bytes, value)) if isinstance(value, tuple) else value.nbytes)


_solved: LRUCache[Hashable, Any] = LRUCache(SOLVED_BYTES, _bytes)
_lock = threading.Lock()


def digest_of(*arrays: Any) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for array in map(np.ascontiguousarray, arrays):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.digest()


def _remembered(key: Hashable, solve: Callable[[], Solved]) -> Solved:
    with _lock:
        found: Any = _solved.get(key)
    if found is None and _bytes(found := solve()) <= SOLVED_BYTES:
        with _lock:
            _solved[key] = found
    return found


class Regular(NamedTuple):
    """The plan that a state departs from."""

    paths: Columns
    flow: Floats  # [path]
    load: Floats  # [resource]
    unit_cost: Floats  # [pair]: its mean, or NaN


def regular_of(paths: Columns, flow: Floats, pairs: int, resources: int) -> Regular:
    paths, flow = paths.where(flow > 0), flow[flow > 0]
    mean = mean_unit_costs(paths.pair, flow, paths.unit_cost, pairs)
    return Regular(paths, flow, paths.loads(flow, resources), mean)


class _Replanned(NamedTuple):
    """The flow that was planned again, without the paths that stay."""

    paths: Columns
    flow: Floats
    rerouted: Floats


class Planner:
    """One design's flow over resources whose usual `capacity` is 0 for those that open only in some states."""

    def __init__(
        self,
        demand: Demand,
        capacity: Floats,
        find: PathFinder,
        diversion_cost: float,
        content: bytes,
        given: Regular | None = None,
    ) -> None:
        """`content` is a digest of all that decides what `find` gives. A `given` regular plan may overload."""
        self._demand, self._capacity, self._find, self._given = demand, capacity, find, given
        self._diversion = diversion_cost
        self._key = digest_of(np.frombuffer(content, np.uint8), *demand, capacity)

    def regular(self, factor: float = 1.0) -> Regular:
        """When `factor` times the usual flow is offered."""
        if (given := self._given) is not None:
            return given._replace(flow=factor * given.flow, load=factor * given.load)
        return _remembered((self._key, factor), lambda: self._solve_regular(factor))

    def plan(self, capacity: Floats, factor: float = 1.0) -> FlowPlan:
        """With this capacity of each resource, which is 0 where it is closed."""
        regular, offered = self.regular(factor), factor * self._demand.flow
        paths, flow, rerouted = regular.paths, regular.flow, np.zeros(len(regular.flow))
        stays = self._staying(regular, capacity)
        if self._given is not None or not stays.all() or (capacity > self._capacity).any():
            key = self._key, factor, self._diversion, digest_of(capacity)
            new = _remembered(key, lambda: self._replan(regular, stays, capacity, offered))
            paths = stacked([paths.where(stays), new.paths])
            flow, rerouted = np.append(flow[stays], new.flow), np.append(rerouted[stays], new.rerouted)
        unserved = left_over(offered, paths, flow)
        return FlowPlan(paths, flow, rerouted, unserved, regular.unit_cost, capacity)

    def worth(self, capacity: Floats, factor: float = 1.0) -> Floats:
        """[resource]: what one more unit of its capacity would save the flow that is planned in this state."""
        regular, offered = self.regular(factor), factor * self._demand.flow
        stays = self._staying(regular, capacity)
        if self._given is None and np.array_equal(capacity, self._capacity):
            stays[:] = False
            regular = regular._replace(flow=offered[regular.paths.pair])
        with self._solving(regular, stays, capacity, offered, True) as programme:
            return programme.worth(min(1.0, 1e-3 * float(offered.sum())))

    def _solve_regular(self, factor: float) -> Regular:
        demand, room = self._demand, np.where(self._capacity > 0, self._capacity, -1.0)
        with fresh_solver() as highs:
            programme = Programme(highs, self._find, factor * demand.flow, demand.penalty, room, 0.0)
            programme.solve()
        return regular_of(programme.paths, programme.flow, len(demand.flow), len(room))

    def _staying(self, regular: Regular, capacity: Floats) -> Flags:
        hit = capacity < regular.load * (1 - SLACK)
        return regular.paths.total(hit.astype(float)) == 0

    @contextmanager
    def _solving(
        self, regular: Regular, stays: Flags, capacity: Floats, offered: Floats, with_full: bool = False
    ) -> Iterator[Programme]:
        """A resource that the staying paths fill is as good as closed, unless it is to be priced `with_full`."""
        staying, flow = regular.paths.where(stays), regular.flow[stays]
        room = capacity - staying.loads(flow, len(capacity))
        room[np.isfinite(room) & (room <= SLACK * capacity)] = 0.0 if with_full else -1.0
        room[capacity == 0] = -1.0
        left, penalty = left_over(offered, staying, flow), self._demand.penalty
        with fresh_solver() as highs:
            programme = Programme(highs, self._find, left, penalty, room, self._diversion)
            programme.solve(regular.paths.where(~stays), regular.flow[~stays])
            yield programme

    def _replan(self, regular: Regular, stays: Flags, capacity: Floats, offered: Floats) -> _Replanned:
        with self._solving(regular, stays, capacity, offered) as programme:
            found, amounts = programme.paths.where(programme.flow > 0), programme.flow[programme.flow > 0]
        # A regular path is in the programme twice where it can carry more than it usually does.
        keys, first, same = np.unique(found.keys(), return_index=True, return_inverse=True)
        paths, flow, usual = found.where(first), np.bincount(same, amounts).astype(float), np.zeros(len(keys))
        hit_keys = regular.paths.where(~stays).keys()
        _, now, before = np.intersect1d(keys, hit_keys, return_indices=True)
        usual[now] = regular.flow[~stays][before]
        rerouted = np.where(flow - usual > SLACK * flow, flow - usual, 0.0)
        paths = paths._replace(unit_cost=paths.unit_cost + self._diversion * rerouted / flow)
        return _Replanned(paths, flow, rerouted)
