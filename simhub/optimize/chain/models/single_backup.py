"""Azizi's (2019) reliable p-hub median: each site has a backup, and hubs fail one at a time."""

from functools import cached_property
from itertools import permutations

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InfeasibleError
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.chain.model import Milp, Relaxed
from simhub.optimize.chain.relaxations import one_failure
from simhub.optimize.chain.state_model import StateModel
from simhub.optimize.common.variables import is_set
from simhub.study.schema.designs import SingleBackupSettings


class SingleBackup(StateModel):
    """Minimises fixed cost + weight·cost(∅) + (1 − weight)·Σ failure_probability[k]·cost({k})."""

    settings: SingleBackupSettings
    levels = 2

    def __init__(self, world: World, settings: SingleBackupSettings) -> None:
        super().__init__(world, settings)
        if self.counts[-1] < 2:
            raise InfeasibleError(
                "with one hub, no site can have a different backup", fix="Ask for two or more."
            )
        self.failure_weight = (1 - settings.weight) * self.instance.hub.failure_probability

    @cached_property
    def states(self) -> Flags:
        return np.eye(self.hub_count + 1, self.hub_count, -1, dtype=np.bool_)

    @cached_property
    def options(self) -> Ints:
        return np.array(list(permutations(range(self.hub_count), 2)))

    def weights(self, hub_sets: Ints) -> Floats:
        weights = np.empty((len(hub_sets), self.hub_count + 1))
        weights[:, 0], weights[:, 1:] = self.settings.weight, self.failure_weight[hub_sets]
        return weights

    @property
    def chain_lengths(self) -> tuple[int, int]:
        return 2, 2

    def broken_rule(self, design: Design) -> str | None:
        if any(len(chain) != 2 for site, chain in design.chains.items() if site not in design.hubs):
            return "each site must have a primary and one backup"
        return super().broken_rule(design)

    def milp_size(self) -> int:
        return len(self.instance.network) * len(self.candidates) ** 2 * (len(self.candidates) + 3)

    def formulate(self) -> Milp:
        """A copy of the flows for each hub's failure, which is all zero unless that hub is open."""
        import pyomo.environ as pyo

        from simhub.optimize.chain.milp import ChainMilp

        milp = ChainMilp(self)
        sites, hubs, primary, require = milp.sites, milp.hubs, milp.primary, milp.require
        triples = [
            (lost, site, hub) for lost in hubs for site in sites for hub in hubs if lost not in (site, hub)
        ]
        # With `lost` down: the site stays on `hub`, its primary; or it moves there from `lost`.
        stays = milp.variables("stays", triples, pyo.NonNegativeReals)
        moves = milp.variables("moves", triples, pyo.Binary)
        milp.add_transport(self.settings.weight, sites, hubs, primary)
        for lost in hubs:
            others, working = [site for site in sites if site != lost], [hub for hub in hubs if hub != lost]
            on = {
                (site, hub): stays[lost, site, hub] + moves[lost, site, hub]
                for site in others
                for hub in working
            }
            for site in others:
                require(sum(on[site, hub] for hub in working) == milp.opened(lost))
                require(sum(moves[lost, site, hub] for hub in working) == primary[site, lost])
                for hub in working:
                    require(stays[lost, site, hub] <= primary[site, hub])
                    require(moves[lost, site, hub] == 0 if site == hub else on[site, hub] <= on[hub, hub])
            weight = float(self.failure_weight[lost])
            milp.add_transport(weight, others, working, on, lost)
            milp.costs.append(weight * float(self.prices.penalty[lost].sum()) * milp.opened(lost))
        # Implied by whole numbers, but it tightens the relaxation: a site stays put when any other hub fails.
        for site in sites:
            for hub in hubs:
                if staying := [stays[lost, site, hub] for lost in hubs if lost not in (site, hub)]:
                    require(sum(staying) == (self.hub_count - 1) * primary[site, hub])

        for lost, site, hub in triples if self.rules.bars_pairs else ():
            if site != hub and not self.rules.backup[site, hub]:
                moves[lost, site, hub].ub = 0
        milp.limit_changes(lambda site, chain: [moves[chain[0], site, chain[1]]])

        def backups(site: int, first: int) -> list[int]:
            return [hub for hub in hubs if first not in (site, hub) and is_set(moves[first, site, hub])]

        milp.backups = backups
        return milp

    def relaxation(self) -> Relaxed | str:
        return self.relaxed(lambda: one_failure(self, self.failure_weight, self.settings.weight))
