"""The cheapest flows within capacities: a linear programme over paths, which are found as they are needed.

Each pair is a commodity. The duals of the capacities are prices, and a path joins the programme when, at those
prices, it is cheaper than the dearest thing that its pair now does. When there is none, the flows are optimal.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import SimhubError
from simhub.base.highs import solving
from simhub.base.jit import working_clock
from simhub.base.reporter import current_reporter
from simhub.core.design.design import excess_text
from simhub.core.routing.flow_plan import NOTHING, SLACK, Columns, left_over, stacked

# Given pairs, each resource's price, and a limit for each of the pairs: their cheapest paths that are below it.
# A resource at an infinite price is closed.
PathFinder = Callable[[Ints, Floats, Floats], Columns]

# HiGHS's tolerances are absolute, so a typical amount and a typical unit cost are scaled to about this.
TYPICAL = 128.0
# In those units: what a new path pays so that it loses a tie with a regular one, and what it must gain to join.
TIE, GAIN = 1e-6, 3e-7
MANY_PAIRS = 5000  # with more, a single solve can be long
QUIET_SECONDS = 8.0  # after so long, a programme tells how far it has got


class Programme:
    """Carries `offered` within `room`. A unit that is left costs its `penalty`, and one on a new path `surcharge`."""

    def __init__(
        self, highs: Any, find: PathFinder, offered: Floats, penalty: Floats, room: Floats, surcharge: float
    ) -> None:
        """A resource whose room is below 0 is closed."""
        self._highs, self._find, self._surcharge = highs, find, surcharge
        self._offered, self._penalty, self._room = offered, penalty, room
        self._pairs = np.flatnonzero(offered)
        self._closed = np.where(room < 0, np.inf, 0.0)
        self._limited = np.flatnonzero(np.isfinite(room) & (room >= 0))
        self._row = np.full(len(room) + 1, NOTHING)
        self._row[self._limited] = np.arange(len(self._limited))
        # Most pairs only ever have one path, whose bound then does the work of a row.
        self._pair_row, self._rows = np.full(len(offered), NOTHING), len(self._limited)
        self._known, self._told = set[int](), working_clock()
        self.paths = Columns(np.empty(0, np.int64), np.empty(0), np.empty((0, 1), np.int32))
        self.flow, self._cost, self.price = np.empty(0), np.empty(0), np.zeros(len(room))
        self._cheapest = find(self._pairs, self._closed, penalty[self._pairs] - surcharge)
        self._amount = _scale(offered[self._pairs])
        self._money = _scale(np.maximum(self._cheapest.unit_cost, 1e-3 * penalty[self._cheapest.pair]))
        if len(self._pairs) > MANY_PAIRS:
            highs.cbSimplexInterrupt.subscribe(lambda _: None)  # so that Ctrl-C is heard during a solve
        none = np.empty(0, np.int64)
        self._add_rows(room[self._limited], none, none)

    def solve(self, usual: Columns | None = None, most: Floats | None = None) -> None:
        """The `usual` paths pay no surcharge for up to `most`."""
        new = self._cheapest
        if usual is not None and most is not None and (is_open := usual.total(self._closed) == 0).any():
            self._add(usual.where(is_open), usual.unit_cost[is_open], most[is_open])
            self._run()
            new = self._better()
        self._generate(new)

    def worth(self, extra: float) -> Floats:
        """[resource]: what `extra` more room saves, per unit. A dual can overstate that, so each is tried."""
        worth, cost, kept = np.zeros(len(self._room)), self._total(), (self.flow, self.price)
        for resource in np.flatnonzero(self.price * self._money > 10 * TIE).tolist():
            row, room = int(self._row[resource]), self._room[resource]
            self._highs.changeRowBounds(row, -np.inf, (room + extra) * self._amount)
            self._run()
            self._generate(self._better())
            worth[resource] = float(f"{(cost - self._total()) / extra:.6g}")  # without what breaks the ties
            self._highs.changeRowBounds(row, -np.inf, room * self._amount)
        self.flow, self.price = np.pad(kept[0], (0, len(self.flow) - len(kept[0]))), kept[1]
        return np.where(worth * self._money > 100 * TIE, worth, 0.0)

    def _generate(self, new: Columns) -> None:
        while len((new := self._unknown(new)).pair):
            self._add_pair_rows(new.pair)
            cost = new.unit_cost + self._surcharge + TIE / self._money
            self._add(new, cost, self._offered[new.pair])
            self._run()
            new = self._better()

    def _better(self) -> Columns:
        dearest = np.where(left_over(self._offered, self.paths, self.flow) > 0, self._penalty, -np.inf)
        used = self.paths.where(self.flow > 0)
        np.maximum.at(dearest, used.pair, self._cost[self.flow > 0] + used.total(self.price))
        below = dearest - self._surcharge - (TIE + GAIN) / self._money
        found = self._find(self._pairs, self.price + self._closed, below[self._pairs])
        if working_clock() - self._told > QUIET_SECONDS:
            gain = below[found.pair] - found.unit_cost - found.total(self.price)
            floor = (cost := self._total()) - float(gain @ self._offered[found.pair])
            gap = f"; it is at most {excess_text(cost, floor)} above the least cost" if floor > 0 else ""
            current_reporter().note(f"Planning the flow, with {len(self.flow):,} paths so far{gap}.")
            self._told = working_clock()
        return found

    def _total(self) -> float:
        saving = (self._penalty[self.paths.pair] - self._cost) @ self.flow
        return float(self._penalty @ self._offered - saving)

    def _unknown(self, new: Columns) -> Columns:
        """Within HiGHS's tolerance, a path that it already has can seem to gain."""
        keys = new.keys().tolist()
        unknown = np.array([key not in self._known for key in keys], np.bool_)
        self._known.update(keys)
        return new.where(unknown)

    def _add_pair_rows(self, pairs: Ints) -> None:
        lacks = np.zeros(len(self._offered), np.bool_)
        lacks[pairs] = self._pair_row[pairs] == NOTHING
        columns = np.flatnonzero(lacks[self.paths.pair])
        columns = columns[np.argsort(self.paths.pair[columns], kind="stable")]
        pairs, starts = np.unique(self.paths.pair[columns], return_index=True)
        self._pair_row[pairs], self._rows = self._rows + np.arange(len(pairs)), self._rows + len(pairs)
        self._add_rows(self._offered[pairs], starts, columns)

    def _add_rows(self, most: Floats, starts: Ints, columns: Ints) -> None:
        starts = starts if len(starts) else np.zeros(len(most), np.int64)
        bounds = np.full(len(most), -np.inf), most * self._amount
        self._highs.addRows(len(most), *bounds, *_ones(starts, columns))

    def _add(self, new: Columns, cost: Floats, most: Floats) -> None:
        rows = np.column_stack([self._row[new.resources], self._pair_row[new.pair]])
        counts = (rows != NOTHING).sum(axis=1)
        net, bounds = cost - self._penalty[new.pair], (np.zeros(len(cost)), most * self._amount)
        entries = _ones(counts.cumsum() - counts, rows[rows != NOTHING])
        self._highs.addCols(len(cost), net * self._money, *bounds, *entries)
        self.paths, self._cost = stacked([self.paths, new]), np.append(self._cost, cost)

    def _run(self) -> None:
        self._highs.run()
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        if status != "Optimal":
            fix = "Costs, penalties or flows that differ by many powers of ten can cause this."
            raise SimhubError(f"HiGHS could not route the flow ({status})", fix=fix)
        solution = self._highs.getSolution()
        flow = np.array(solution.col_value) / self._amount
        self.flow = np.where(flow > SLACK * self._offered[self.paths.pair], flow, 0.0)
        self.price = np.zeros(len(self._room))
        duals = np.array(solution.row_dual[: len(self._limited)])
        self.price[self._limited] = np.maximum(-duals, 0.0) / self._money


@contextmanager
def fresh_solver() -> Iterator[Any]:
    """One that remembers no other state, or the order of the states would decide between tied plans."""
    import highspy

    with solving():
        highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}
        for option, value in options.items():
            highs.setOptionValue(option, value)
        yield highs


def _ones(starts: Ints, indices: Ints) -> tuple[Any, ...]:
    """A sparse matrix of ones, as HiGHS takes it."""
    return len(indices), starts.astype(np.int32), indices.astype(np.int32), np.ones(len(indices))


def _scale(values: Floats) -> float:
    """A power of two, so that scaling changes no digit."""
    positive = values[values > 0]
    return float(2.0 ** np.round(np.log2(TYPICAL / np.median(positive)))) if len(positive) else 1.0
