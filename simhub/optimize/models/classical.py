"""The p-hub median (O'Kelly 1987): the cheapest network for a day on which nothing fails."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from simhub.core.arrays import Flags, Floats, Ints
from simhub.core.design import Design
from simhub.optimize.chain_model import ChainModel, Solution
from simhub.study.schema.designs import ClassicalSettings

if TYPE_CHECKING:
    from simhub.optimize.formulation import Formulation


class Classical(ChainModel):
    settings: ClassicalSettings

    @cached_property
    def states(self) -> Flags:
        return np.zeros((1, self.hub_count), np.bool_)

    @cached_property
    def options(self) -> Ints:
        return np.arange(self.hub_count).reshape(-1, 1)

    def weights(self, hub_sets: Ints) -> Floats:
        return np.ones((len(hub_sets), 1))

    def milp_size(self) -> int:
        return len(self.instance.network) * len(self.candidates) ** 2

    def formulate(self) -> "Formulation":
        from simhub.optimize.formulation import Formulation

        milp = Formulation(self)
        milp.add_transport(1.0, milp.sites, milp.hubs, milp.primary)
        return milp

    def design(self, solution: Solution) -> Design:
        """Backups are each site's nearest other hubs, by the cost there and back. Ties go to the first site."""
        cost, hubs, primary = self.instance.network.cost, solution.hubs, solution.chains
        apart = cost[:, hubs] + cost[hubs].T
        np.put_along_axis(apart, primary, np.inf, axis=1)
        nearest = np.lexsort((np.broadcast_to(hubs, apart.shape), apart))
        backups = nearest[:, : min(self.settings.backups, len(hubs) - 1)]
        backups[hubs] = -1
        return super().design(replace(solution, chains=np.hstack([primary, backups])))
