"""The Benders master problem. It grows by thousands of rows between solves, so it talks to HiGHS directly."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from simhub.base.arrays import Floats
from simhub.base.highs import solving
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import report_failure
from simhub.optimize.risk_regret.cuts import cuts_at
from simhub.optimize.risk_regret.problem import Goal, Prices, RiskProblem

# HiGHS's tolerances are absolute, so costs, regrets and the objective are each scaled to about this.
SIZE = 1e4
# The least ratio of a cut's two prices, in those units. HiGHS would drop a much smaller coefficient.
LEAST_RATIO = 1e-6


class Relaxed(NamedTuple):
    """The master's solution, which may open hubs in part, and its bound."""

    extent: Floats | None  # [period, hub]: how far each is open. None if the solver found nothing
    bound: float


class Master:
    """Its columns are the hubs, each block's transport cost and regret, and the largest regret.

    A *block* is the shipments of one period and scenario.
    A cut bounds a priced sum of cost and regret, so it stays valid when the goal changes.
    """

    def __init__(self, problem: RiskProblem) -> None:
        self.problem, self._edges = problem, np.unique(problem.start)
        self._hubs, self._blocks = problem.fixed.size, len(self._edges) - 1
        self._cost_unit, self._regret_unit = (size / SIZE for size in problem.magnitudes())
        self._columns, self._point = self._hubs + 2 * self._blocks + 1, np.empty(0)
        self._period, self._scenario = problem.period[self._edges[:-1]], problem.scenario[self._edges[:-1]]
        self._cost = np.zeros(self._columns)
        self._cost[: self._hubs] = problem.fixed.ravel() / self._cost_unit
        self._cost[self._hubs : self._hubs + self._blocks] = problem.probability[self._scenario]
        self._highs = _solver()
        upper = np.where(np.arange(self._columns) < self._hubs, 1.0, np.inf)
        self._highs.addVars(self._columns, np.zeros(self._columns), upper)
        self._add_rules()

    def aim_at(self, goal: Goal) -> None:
        objective = goal.cost_weight * self._cost_unit * self._cost
        if goal.regret_prices is None:
            objective[-1] = goal.regret_weight * self._regret_unit
        else:
            objective[-1 - self._blocks : -1] = goal.regret_prices[self._scenario] * self._regret_unit
        self._unit = goal.cost_weight * self._cost_unit + goal.regret_weight * self._regret_unit
        self._offset = goal.offset + self.problem.solver_doubt(goal) * self._unit
        self._highs.changeColsCost(self._columns, np.arange(self._columns), objective / self._unit)
        self._highs.changeColBounds(self._columns - 1, 0.0, goal.max_regret / self._regret_unit)
        self._highs.changeRowBounds(0, -math.inf, goal.max_cost / self._cost_unit)

    def add_cuts(self, extent: Floats, prices: Prices, multi: bool) -> int:
        """A cut per block, or their sum. Only those that the last solution breaks are added."""
        on_cost, on_regret = prices.cost * self._cost_unit, prices.regret * self._regret_unit
        if multi:
            on_regret = np.where(on_cost + on_regret > 0, on_regret, 1.0)
        largest = np.maximum(on_cost, on_regret) if multi else max(on_cost.max(), on_regret.max())
        on_cost, on_regret = (
            np.where(price > 0, np.maximum(price / largest, LEAST_RATIO), 0.0)
            for price in (on_cost, on_regret)
        )
        scaled = Prices(on_cost / self._cost_unit, on_regret / self._regret_unit)
        constant, coefficient = cuts_at(self.problem, extent, scaled, self._edges)
        block, size = np.arange(self._blocks), extent.shape[1]
        hubs = (self._period * size)[:, None] + np.arange(size)
        columns = np.column_stack([hubs, self._hubs + block, self._hubs + self._blocks + block])
        values = np.column_stack([coefficient, on_cost[self._scenario], on_regret[self._scenario]])
        rows = self._matrix(np.repeat(block * multi, size + 2), columns.ravel(), values.ravel())
        lower = constant if multi else constant.sum(keepdims=True)
        if len(self._point):
            broken = np.flatnonzero(rows @ self._point < lower - 1e-7)
            rows, lower = rows[broken], lower[broken]
        self._add_rows(rows, lower, np.full(len(lower), np.inf))
        return len(lower)

    def solve_relaxed(self, budget: Budget) -> Relaxed:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(budget.seconds_left, 0.01))
        _run(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Relaxed(None, -math.inf)
        return Relaxed(self._read(highs), highs.getObjectiveValue() * self._unit - self._offset)

    def solve_whole(self, budget: Budget, gap: float) -> Relaxed:
        highs = _solver()
        highs.passModel(self._highs.getLp())
        highs.changeColsIntegrality(self._hubs, np.arange(self._hubs), np.ones(self._hubs, np.uint8))
        highs.cbMipInterrupt += lambda _: None  # Python hears Ctrl-C only while it runs
        highs.setOptionValue("mip_abs_gap", gap / self._unit)
        highs.setOptionValue("time_limit", max(budget.seconds_left, 0.01))
        _run(highs)
        trusted = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
        if highs.getModelStatus() not in trusted:
            return Relaxed(None, -math.inf)
        extent = self._read(highs).round() if highs.getSolution().value_valid else None
        return Relaxed(extent, highs.getInfo().mip_dual_bound * self._unit - self._offset)

    def _read(self, highs: Any) -> Floats:
        self._point = np.array(highs.getSolution().col_value)
        extent = self._point[: self._hubs].reshape(self.problem.fixed.shape)
        return np.where(extent < 1e-9, 0.0, np.minimum(extent, 1.0))

    def _add_rules(self) -> None:
        """The limit on cost, the number of hubs in each period, and the largest regret's meaning."""
        (periods, size), scenarios = self.problem.fixed.shape, len(self.problem.probability)
        self._add_rows(sparse.csr_array(self._cost[None]), np.array([-np.inf]), np.array([np.inf]))
        hubs, count = np.arange(self._hubs), self.problem.hub_count
        fewest, most = (np.full(periods, float(count or default)) for default in (1, size))
        self._add_rows(self._matrix(hubs // size, hubs, np.ones(self._hubs)), fewest, most)
        regrets = self._matrix(
            np.append(self._scenario, np.arange(scenarios)),
            np.append(self._hubs + self._blocks + np.arange(self._blocks), [self._columns - 1] * scenarios),
            np.append(-np.ones(self._blocks), np.ones(scenarios)),
        )
        self._add_rows(regrets, np.zeros(scenarios), np.full(scenarios, np.inf))

    def _matrix(self, rows: Any, columns: Any, values: Floats) -> Any:
        matrix = sparse.csr_array((values, (rows, columns)), shape=(rows.max() + 1, self._columns))
        matrix.eliminate_zeros()
        return matrix

    def _add_rows(self, rows: Any, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _run(highs: Any) -> None:
    with solving():
        highs.run()
    status, kind = highs.getModelStatus(), highspy.HighsModelStatus
    if status not in (kind.kOptimal, kind.kTimeLimit, kind.kInfeasible):
        report_failure(highs.modelStatusToString(status))


def _solver() -> Any:
    highs: Any = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    return highs
