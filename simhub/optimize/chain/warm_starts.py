"""The designs that `expected-cost` starts from, so that it never ends with a dearer one than theirs."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simhub.base.errors import InfeasibleError
from simhub.core.design.design import Design
from simhub.core.world.quantities import with_quantities
from simhub.core.world.world import World
from simhub.disrupt.hazards import as_hub_failures
from simhub.optimize.chain.methods.auto import auto
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import ChainModel, Choice
from simhub.optimize.chain.models.capacitated import Capacitated
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.models.expected_cost import ExpectedCost
from simhub.optimize.chain.models.fortified import Fortified
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.chain.solution import Solution
from simhub.optimize.common.budget import Budget
from simhub.study.schema.designs import ClassicalSettings, FortifiedSettings, SingleBackupSettings

# Among more candidates than this, bounds lead to a rival's best hubs sooner than local search does.
FEW_CANDIDATES = 30
BLIND_SHARE = 0.025  # for a rival that cannot see the study's capacities


class _WarmStart(NamedTuple):
    """A simpler model to solve first, and how much of the effort it gets."""

    build: Callable[[], ChainModel]
    share: float  # of the time that is left, which its search may take
    patience: int | None = None  # for local search, where `auto` would only add a bound


class WarmStarts:
    """Finds them once, in parts of the whole time limit: the search that asks first may be a brief one."""

    def __init__(self, model: ExpectedCost) -> None:
        self.model = model
        self._found: list[Solution] | None = None

    def __call__(self, budget: Budget) -> list[Choice]:
        """The best first. One that misses its own model's constraint may still serve."""
        if self._found is None:
            self._found = found = []
            whole = replace(Budget.of(self.model.settings.time_limit), evaluations=budget.evaluations)
            # Searches that overrun their shares leave the later ones none.
            for rival in self._models():
                if whole.seconds_left > self.model.settings.time_limit / 2:
                    with suppress(InfeasibleError):
                        found.append(self._priced(_search(rival, whole.part(rival.share))))
                found.sort(key=lambda solution: solution.rank)
        return [(solution.hubs, solution.fortified, solution.chains) for solution in self._found]

    def _models(self) -> Iterator[_WarmStart]:
        """Every other chain model under the same rules, then a quicker form of this one if it is dear."""
        model, settings, hub = self.model, self.model.settings, self.model.instance.hub
        world = as_hub_failures(model.world)

        def build(
            kind: Callable[[World, Any], ChainModel], table: Any, seen: World = world, **keys: Any
        ) -> Any:
            own = table(
                **settings.model_dump(include={"hubs", "seed"}, exclude_none=True), **keys
            ).under_rules_of(settings)
            return partial(kind, seen, own)

        classical: dict[str, Any] = {"model": "classical", "backups": settings.backups}
        fortified: dict[str, Any] = {"model": "fortified", "budget": settings.budget}
        flow, capacity = world.instance.network.total_flow, hub.capacity[model.candidates]
        if (capacity < flow).any():
            yield _WarmStart(build(Capacitated, ClassicalSettings, capacitated=True, **classical), 0.2, 30)
            if (left := 1 - hub.degraded_probability * (1 - hub.capacity_floor) / 2).min() < 1:
                mean = replace(
                    world, instance=with_quantities(world.instance, {"capacity": hub.capacity * left})
                )
                yield _WarmStart(
                    build(Capacitated, ClassicalSettings, mean, capacitated=True, **classical), 0.06, 5
                )
            if settings.hubs:
                yield _WarmStart(build(Fortified, FortifiedSettings, capacitated=True, **fortified), 0.05, 5)
        # Under tight capacities, some hubs cannot even take an even share of the flow.
        tight = settings.hubs and (capacity < 2 * flow / model.hub_count).any()
        others = [_WarmStart(build(Classical, ClassicalSettings, **classical), 0.12)]
        if settings.hubs:  # the papers' models cannot choose their number
            others.append(_WarmStart(build(SingleBackup, SingleBackupSettings, model="single-backup"), 0.07))
            others.append(_WarmStart(build(Fortified, FortifiedSettings, **fortified), 0.05, 5))
        if len(model.regimes.weight) > 1 or not model.closed_form_is_objective:
            others.append(_WarmStart(self._stand_in, 0.2, 5))
        yield from (rival._replace(share=BLIND_SHARE) if tight else rival for rival in others)

    def _stand_in(self) -> ExpectedCost:
        """The closed form with all sites independent, which tries many more hub sets in the time."""
        model = self.model
        stand_in = ExpectedCost(model.world, model.settings, model.regimes.merged(model.candidates, 1))
        stand_in.warm_starts, stand_in.levels, stand_in.open_levels = self, model.levels, model.open_levels
        return stand_in

    def _priced(self, design: Design) -> Solution:
        network, levels = self.model.instance.network, self.model.levels
        chains = np.full((len(network), levels), -1)
        for row, site in zip(chains, network.sites, strict=True):
            chain = design.chains[site][:levels]
            row[: len(chain)] = [design.hubs.index(hub) for hub in chain]
        return self.model.sized(len(design.hubs)).price(
            network.positions(design.hubs), np.isin(design.hubs, design.fortified), chains
        )


def _search(rival: _WarmStart, budget: Budget) -> Design:
    model = rival.build()
    if rival.patience or len(model.candidates) <= FEW_CANDIDATES or budget.evaluations < math.inf:
        return model.design(local_search(model, budget, rival.patience or 5).solution)
    # `auto` chooses its method by the time limit.
    model.settings = model.settings.model_copy(update={"time_limit": budget.seconds_left})
    with model.until(budget.deadline):
        return model.design(auto(model, budget).solution)
