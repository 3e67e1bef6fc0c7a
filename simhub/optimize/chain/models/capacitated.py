"""The classical model with each hub's regular load within its capacity (Ernst and Krishnamoorthy 1999)."""

from functools import partial

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InfeasibleError
from simhub.base.text import count_of
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.routing.router import Router
from simhub.core.world.world import World
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.chain.allocate.over_states import start_chains
from simhub.optimize.chain.allocate.within_capacity import descend_within, loads_of
from simhub.optimize.chain.model import ChainModel, Effort, Milp
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.solution import Moves, Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import RAMP, typical_unit_cost
from simhub.study.schema.designs import ClassicalSettings

WITHIN_CAPACITY = "keeps every hub's load within hub.capacity"


class Capacitated(Classical):
    """`classical` with `capacitated = true`. A hub set may have no feasible chains."""

    constraint = WITHIN_CAPACITY
    effort = Effort(finalists=20)

    def __init__(self, world: World, settings: ClassicalSettings) -> None:
        super().__init__(world, settings)
        self._loads = loads_of(self.instance)
        self._fines = np.array(RAMP) * typical_unit_cost(self.prices)
        self._least_load = least_load(self.instance)
        sent = self.instance.network.flow.sum(axis=1)
        require_room(self, self._least_load, np.zeros_like(sent) if self.instance.load == "inbound" else sent)

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        steps = (-1, 3, 0) if extra else (0,)
        descents = (partial(self._descend, hubs, fortified, self._fines[step:]) for step in steps)
        return best_of(*(self.obeying(descent, hubs, fortified, start) for descent in descents))

    def price(self, hubs: Ints, fortified: Flags, chains: Ints) -> Solution:
        held = self.feasible_set.moves(hubs)._replace(movable=np.zeros(len(chains), np.bool_))
        return self.judged(self._descend(hubs, fortified, self._fines[-1:], chains.copy(), held))

    def _descend(self, hubs: Ints, fortified: Flags, fines: Floats, chains: Ints, moves: Moves) -> Solution:
        free, on = start_chains(self.prices, hubs, self.options, moves, chains), chains[:, 0].copy()
        cost, excess = descend_within(self.prices, self._loads, hubs, free, moves, on, fines, self.slack)
        return Solution(hubs, fortified, on[:, None], cost + float(self.constants(hubs[None])[0]), excess)

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds = np.full(len(sets), np.inf)
        roomy = self._loads.capacity[sets].sum(axis=1) >= self._least_load - self.hub_count * self.slack
        lower_bounds[roomy] = super().lower_bounds(sets[roomy], fortified[roomy], cutoff)
        return lower_bounds

    def limits(self, hubs: Ints, fortified: Flags, costs: PairCosts) -> list[PairCosts]:
        (size, shared, capacity), limits = self._loads, []
        later, earlier = np.tril_indices(len(costs.free), -1)
        for place in np.flatnonzero(np.isfinite(capacity[hubs])):
            hub, node, edge = hubs[place], np.zeros_like(costs.node), np.zeros_like(costs.edge)
            node[:, place] = size[costs.free] - shared[costs.free, hub]
            edge[:, place, place] = -shared[costs.free[later], costs.free[earlier]]
            limits.append(costs._replace(constant=float(size[hub] - capacity[hub]), node=node, edge=edge))
        return limits

    def formulate(self) -> Milp:
        from simhub.optimize.chain.milp import ChainMilp

        milp, flow, load = ChainMilp(self), self.instance.network.flow, self.instance.load
        local = milp.add_transport(1.0, milp.sites, milp.hubs, milp.primary)
        size = flow.sum(axis=1) * (load != "inbound") + flow.sum(axis=0) * (load != "collected")
        scale = 1000 / (self.instance.network.total_flow or 1)
        for hub in milp.hubs:
            if np.isfinite(capacity := float(self._loads.capacity[hub])):
                routed = sum(float(size[site]) * milp.primary[site, hub] for site in milp.sites)
                routed -= 0.0 if load == "collected" else local[hub]
                milp.require(scale * routed <= scale * capacity * milp.opened(hub))
        milp.limit_changes()
        return milp

    def broken_rule(self, design: Design) -> str | None:
        if overload(self.instance, design, 100 * self.slack):
            return "each hub's load must be within its capacity"
        return super().broken_rule(design)


def least_load(instance: Instance) -> float:
    """What the hubs' loads add up to at least. Inbound flow may be none at all."""
    return 0.0 if instance.load == "inbound" else instance.network.total_flow


def overload(instance: Instance, design: Design, slack: float) -> float:
    """The regular load beyond the hubs' capacities, by the routing code."""
    router = Router(instance, design)
    over = np.array(list(router.price(rationed=False).routed_load.values())) - router.capacity
    return float(over[over > slack].sum())


def require_room(model: ChainModel, total: float, by_site: Floats) -> None:
    """Refuse at once where the largest hubs cannot hold the `total`, or no hub can hold one site's load."""
    largest = np.sort(model.instance.hub.capacity[model.candidates])[::-1][: model.counts[-1]]
    slack = len(largest) * model.slack
    if largest.sum() < total - slack:
        hubs = count_of(len(largest), "hub")
        cause = f"{hubs} can hold at most {largest.sum():,.6g}, and the flow needs {total:,.6g}"
    elif by_site.max() > largest[0] + slack:
        site = model.instance.network.sites[by_site.argmax()]
        cause = (
            f"site {site!r} alone needs {by_site.max():,.6g}, and no hub holds more than {largest[0]:,.6g}"
        )
    else:
        return
    raise InfeasibleError(f"no design {model.constraint}: {cause}", fix="Raise the capacities.")
