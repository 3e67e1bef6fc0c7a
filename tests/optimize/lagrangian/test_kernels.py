"""Each kernel against a plain way to the same answer."""

from itertools import combinations

import numpy as np
from pytest import approx
from scipy.optimize import linprog

from simhub.optimize.lagrangian.backups import Chains, _pick_chains
from simhub.optimize.lagrangian.dual_update import transport_duals
from simhub.optimize.lagrangian.node import Allowed, choose


def test_transport_duals_are_feasible_and_worth_the_cheapest_plan():
    random = np.random.default_rng(0)
    for _ in range(60):
        rows, columns = map(int, random.integers(1, 7, 2))
        cost = random.integers(-3, 6, (6, 6)).astype(float)  # whole numbers make ties
        mass, dual = np.zeros((6, 6)), np.zeros((2, 6))
        supply, demand = random.dirichlet(np.ones(rows)), random.dirichlet(np.ones(columns))
        mass[0, :rows], mass[1, :columns] = supply, demand
        transport_duals(cost, rows, columns, mass, dual, np.empty((6, 6)), np.empty((3, 6), np.int64))
        ours, theirs, cost = dual[0, :rows], dual[1, :columns], cost[:rows, :columns]
        sums = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))])
        assert (ours[:, None] + theirs <= cost + 1e-12).all()
        plan = linprog(cost.ravel(), A_eq=sums, b_eq=np.append(supply, demand))
        assert ours @ supply + theirs @ demand == approx(plan.fun, abs=1e-7)


def test_choose_finds_the_least_of_the_allowed_sets():
    random = np.random.default_rng(1)
    for _ in range(200):
        value, (least, most) = random.normal(size=6), sorted(random.integers(1, 6, 2).tolist())
        allowed = Allowed(
            random.random(6) < 0.2, random.random(6) < 0.5, int(random.integers(4)), least, most
        )
        sets = [list(one) for count in range(least, most + 1) for one in combinations(range(6), count)]
        totals = [
            value[one].sum()
            for one in sets
            if allowed.forced[one].sum() == allowed.forced.sum()
            and allowed.rationed[one].sum() <= allowed.ration
        ]
        assert choose(value, allowed, np.empty(6, np.bool_)) == approx(min(totals, default=np.inf))


def test_the_chord_rules_out_no_cheapest_chain():
    random = np.random.default_rng(2)
    first, second, tolls = random.normal(size=(3, 400, 7))
    (alone, empty), risk = random.normal(size=(2, 400)), random.random((2, 7))
    least, picks = np.empty(400), np.empty((400, 2), np.int64)
    chains = Chains(first, second, alone, empty, risk, np.zeros(7), np.zeros((2, 7), np.int64))
    _pick_chains(chains, abs(tolls), np.empty(7), least, picks)
    chance = np.repeat(risk, 200, axis=0)
    behind = chance[:, :, None] * second[:, None] + abs(tolls)[:, None] + np.diag(np.full(7, np.inf))
    whole = first + abs(tolls) + np.minimum(behind.min(axis=2), chance * alone[:, None])
    assert least == approx(np.minimum(whole.min(axis=1), empty))
