"""The parts that the chain models' MILPs share."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from simhub.optimize.chain.model import ChainModel, Choice
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import minimise, with_objective
from simhub.optimize.common.variables import is_set, site_variables


def require_hubs(model: ChainModel, opened: Callable[[int], Any], require: Callable[[Any], Any]) -> None:
    """The number of hubs, those that are kept, and the limit on new ones."""
    rules, hubs = model.rules, model.candidates.tolist()
    require((model.counts[0], pyo.quicksum(map(opened, hubs)), model.counts[-1]))
    for hub in rules.kept.tolist():
        require(opened(hub) == 1)
    if len(new := [hub for hub in hubs if not rules.was_hub[hub]]) > rules.most_new:
        require(pyo.quicksum(map(opened, new)) <= rules.most_new)


class ChainMilp:
    """Starts with `primary[i, k]`, which is 1 where site i is on hub k; `primary[k, k]` opens hub k.

    Here sites are positions. In `milp`, which users see, they are ids, and `primary` is called `assign`.

    A model adds variables to `milp`, constraints with `require`, and terms of the objective to `costs`.
    `backups` reads the hubs after a site's primary from a solved MILP.
    """

    def __init__(self, model: ChainModel) -> None:
        self.model = model
        self.sites, self.hubs = list(range(len(model.instance.network))), model.candidates.tolist()
        self.backups: Callable[[int, int], list[int]] = lambda site, primary: []
        self.milp = milp = pyo.ConcreteModel()
        milp.rules = pyo.ConstraintList()
        self.require, self.variables = (
            milp.rules.add,
            partial(site_variables, milp, model.instance.network.sites),
        )
        self._open = self.variables("open", self.hubs, pyo.Binary)
        self.primary = self.variables("assign", product(self.sites, self.hubs), pyo.Binary)
        self.costs = [model.base_rate, *(float(model.hub_rates[hub]) * self.opened(hub) for hub in self.hubs)]
        require_hubs(model, self.opened, self.require)
        for site in self.sites:
            self.require(sum(self.primary[site, hub] for hub in self.hubs) == 1)
            for hub in self.hubs:
                if hub != site:
                    self.require(self.primary[site, hub] <= self.opened(hub))
                if not model.rules.primary[site, hub]:
                    self.primary[site, hub].ub = 0
        for hub in self.hubs:
            self.require(self._open[hub] == self.opened(hub))

    def opened(self, hub: int) -> Any:
        return self.primary[hub, hub]

    def limit_changes(self, same_backups: Callable[[int, list[int]], list[Any]] | None = None) -> None:
        """Obey `max_changes`. `same_backups` gives the variables that are 1 where a site keeps those of a chain."""
        rules = self.model.rules
        if rules.max_changes is None:
            return
        stays = self.variables("unchanged", self.sites, pyo.UnitInterval)
        self.require(sum(stays.values()) >= len(self.sites) - rules.max_changes)
        for site in self.sites:
            chain = [hub for hub in rules.start_chains[site].tolist() if hub >= 0]
            if not self.model.feasible_set.keepable[site] or not set(chain) <= set(self.hubs):
                stays[site].ub = 0
                continue
            backups = same_backups(site, chain) if same_backups and chain[1:] else map(self.opened, chain[1:])
            for condition in (self.primary[site, chain[0]], *backups):
                self.require(stays[site] <= condition)

    def add_transport(
        self, weight: float, sites: Sequence[int], hubs: Sequence[int], on: Any, down: int | None = None
    ) -> dict[int, Any]:
        """Charge for the flow among `sites` in a state where `on[i, k]` puts site i on hub k, and `down` fails.

        A variable is the share of one origin's flow that goes from one hub to another. Unlike the usual
        flow-balance form, this lets no flow relay through a third hub, so costs need not be metric.
        Returns, by hub, the flow that it both collects and delivers.
        """
        flow, _, _, collect, transfer, deliver = self.model.prices
        local: dict[int, Any] = dict.fromkeys(hubs, 0.0)
        for origin in sites:
            sent, received = flow[origin, sites].sum(), flow[sites, origin].sum()
            for hub in hubs:
                access = sent * collect[hub, origin] + received * deliver[hub, origin]
                self.costs.append(float(weight * access) * on[origin, hub])
            if sent == 0 or weight == 0:
                continue
            name, known = ("shipped", [origin]) if down is None else ("shipped_without", [down, origin])
            made = self.variables(
                name, ((*known, *ends) for ends in product(hubs, hubs)), pyo.NonNegativeReals
            )
            share = {key[-2:]: part for key, part in made.items()}
            self.costs += [float(weight * sent * transfer[ends]) * part for ends, part in share.items()]
            for hub in hubs:
                arriving = sum(float(flow[origin, site] / sent) * on[site, hub] for site in sites)
                self.require(sum(share[hub, last] for last in hubs) == on[origin, hub])
                self.require(sum(share[first, hub] for first in hubs) == arriving)
                local[hub] += float(sent) * share[hub, hub]
        return local

    def solve(self, typical_cost: float, budget: Budget) -> tuple[Choice | None, float]:
        """The best solution, if there is one, and the solver's bound."""
        solved, bound = minimise(self.milp, self.costs, typical_cost, budget, self.model.solver)
        return self.choice() if solved else None, bound

    def stated(self) -> Any:
        return with_objective(self.milp, self.costs)

    def choice(self) -> Choice:
        hubs = [hub for hub in self.hubs if is_set(self.opened(hub))]
        chains = np.full((len(self.sites), self.model.levels), -1)
        for site in self.sites:
            primary = next(hub for hub in hubs if is_set(self.primary[site, hub]))
            chain = [primary, *self.backups(site, primary)]
            chains[site, : len(chain)] = [hubs.index(hub) for hub in chain]
        return np.array(hubs), np.zeros(len(hubs), np.bool_), chains
