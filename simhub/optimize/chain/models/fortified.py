"""Roghanian and Haghdoost's (2019) model: two levels of backups, and a budget for hubs that never fail."""

from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InfeasibleError
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.disrupt.states.regimes import failures_alone
from simhub.optimize.assignment.milp import TableMilp, picked
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.chain.allocate.closed_form import Limits
from simhub.optimize.chain.expectation_model import ExpectationModel
from simhub.optimize.chain.model import ChainModel, Choice, Milp
from simhub.optimize.chain.models.capacitated import require_room
from simhub.optimize.chain.solution import UNSET
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import minimise, with_objective
from simhub.optimize.common.variables import is_set, site_variables
from simhub.study.schema.designs import FortifiedSettings


class _Block(NamedTuple):
    """One hub set's part of the MILP."""

    chosen: Any
    hubs: Ints
    fortified: Flags
    costs: PairCosts
    picks: list[dict[int, Any]]


class SetChoiceMilp:
    """A model's whole problem: a binary variable per hub set, which switches that set's allocation on."""

    def __init__(self, model: ChainModel) -> None:
        self.model, self._blocks = model, list[_Block]()

    def solve(self, typical_cost: float, budget: Budget) -> tuple[Choice | None, float]:
        milp = self._build(budget)
        if not self._blocks or budget.seconds_left <= 0:
            return None, -np.inf if budget.seconds_left <= 0 else np.inf
        solved, bound = minimise(milp.model, milp.terms, typical_cost, budget, self.model.solver)
        return self.choice() if solved else None, bound

    def stated(self) -> Any:
        """With variables by site, which the blocks' own decide."""
        import pyomo.environ as pyo

        milp, sites, hubs = (
            self._build(Budget(np.inf)),
            self.model.instance.network.sites,
            self.model.candidates,
        )
        if not self._blocks:
            raise InfeasibleError(
                "no set of hubs obeys the rules", fix="Loosen the rules, or change the hubs."
            )
        keys: dict[str, Any] = {"open": hubs, "fortify": hubs, "assign": product(range(len(sites)), hubs)}
        terms = defaultdict(list)
        for block in self._blocks:
            for hub, fortified in zip(block.hubs, block.fortified, strict=True):
                for key in (("open", hub), ("assign", (hub, hub)), *[("fortify", hub)] * bool(fortified)):
                    terms[key].append(block.chosen)
            for site, picks in zip(block.costs.free, block.picks, strict=True):
                for option, pick in picks.items():
                    terms["assign", (site, block.hubs[block.costs.options[option, 0]])].append(pick)
        for name, own in keys.items():
            for key, variable in site_variables(milp.model, sites, name, own, pyo.Binary).items():
                milp.model.rules.add(variable == pyo.quicksum(terms[name, key]))
        return with_objective(milp.model, milp.terms)

    def choice(self) -> Choice:
        _, hubs, fortified, costs, picks = next(block for block in self._blocks if is_set(block.chosen))
        return hubs, fortified, costs.chains(hubs, picked(picks))

    def _build(self, budget: Budget) -> TableMilp:
        milp = TableMilp(budget)
        for batch in self.model.hub_sets(1000):
            for hubs, fortified in zip(*batch, strict=True):
                if budget.seconds_left <= 0:
                    return milp
                costs, chosen = self.model.pair_costs(hubs, fortified), milp.model.binary.add()
                allowed, limits = self.model.restrictions(hubs, fortified, costs)
                picks = milp.add(costs, limits, allowed, chosen)
                self._blocks.append(_Block(chosen, hubs, fortified, costs, picks))
        if self._blocks:
            milp.model.rules.add(sum(block.chosen for block in self._blocks) == 1)
        return milp


MOST_ORDINARY = 2


class Fortified(ExpectationModel):
    """A chain holds up to two ordinary hubs, and ends at its first fortified one, if it has one."""

    settings: FortifiedSettings

    def __init__(self, world: World, settings: FortifiedSettings) -> None:
        super().__init__(world, settings, failures_alone(world.instance), MOST_ORDINARY + 1)
        self.open_levels, self.fortify_budget = min(MOST_ORDINARY, self.levels), settings.budget
        flow = self.instance.network.flow
        self._demand = flow.sum(axis=0) + flow.sum(axis=1)
        if settings.capacitated:
            self.constraint = "keeps the flow that every hub reserves within hub.capacity"
            require_room(self, float(self._demand.sum()), self._demand)

    def hub_limits(self, hubs: Ints) -> Limits:
        if not self.constraint:
            return super().hub_limits(hubs)
        return Limits(self._demand, self.levels, self.instance.hub.capacity[hubs], -np.inf, self.slack)

    def unchanged(self, hubs: Ints, fortified: Flags) -> Ints | None:
        """A chain that goes on behind a fortified hub, or has too many ordinary ones, must change."""
        chains = super().unchanged(hubs, fortified)
        if chains is not None:
            ordinary = np.append(~fortified, [False, False])[chains].sum(axis=1)
            cut = (chains != self.feasible_set.start_places(hubs, self.levels)).any(axis=1)
            chains[cut | (ordinary > MOST_ORDINARY)] = UNSET
        return chains

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds = super().lower_bounds(sets, fortified, cutoff)
        if self.constraint:
            room = self.instance.hub.capacity[sets] + self.slack
            lower_bounds[
                (room.sum(axis=1) < self._demand.sum()) | (room < self._demand[sets]).any(axis=1)
            ] = np.inf
        return lower_bounds

    def milp_size(self) -> int:
        free = len(self.instance.network) - self.hub_count
        return self.set_count() * (free * (free - 1) // 2 * self.option_count + free + 1) * self.option_count

    def formulate(self) -> Milp:
        return SetChoiceMilp(self)

    def broken_rule(self, design: Design) -> str | None:
        network, reserved = self.instance.network, np.zeros(len(self._demand))
        for site, chain in design.chains.items():
            ordinary = [hub for hub in chain if hub not in design.fortified]
            if not chain or len(ordinary) > MOST_ORDINARY or set(chain[:-1]) - set(ordinary):
                return "a chain holds up to two ordinary hubs, and ends at its first fortified one"
            reserved[network.positions(chain)] += self._demand[network.position(site)]
        if self.constraint and (reserved > self.instance.hub.capacity + 100 * self.slack).any():
            return "what each hub reserves must be within its capacity"
        return super().broken_rule(design)
