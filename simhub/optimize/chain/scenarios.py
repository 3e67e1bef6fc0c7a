"""Any chain model over scenarios: hubs and their fortification are shared, and chains differ."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InfeasibleError, InputError, SimhubError
from simhub.core.design.design import Design
from simhub.core.world.parts import mean_world
from simhub.core.world.world import World
from simhub.optimize.assignment.pair_costs import TOLERANCE, PairCosts
from simhub.optimize.chain.methods.exact import examine, fits_in_memory
from simhub.optimize.chain.model import ChainModel, Choice, Relaxed
from simhub.optimize.chain.search import METHODS, checked
from simhub.optimize.chain.solution import UNSET, Solution, best_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import Criterion
from simhub.optimize.common.family import OPTIMA_SHARE, Shared, SolveResult
from simhub.study.schema.designs import ChainSettings

# A design that breaks a model's own constraint ranks below any that only breaks the cap on regret.
BROKEN = 1e6
RECENT_SETS = 50

# For some hub sets, the best chains yet found in each scenario.
Memory = dict[frozenset[tuple[int, bool]], dict[int, Solution]]


@dataclass(frozen=True, eq=False)
class Stack(Solution):
    """`chains` has the scenarios' chains side by side."""

    each: tuple[Solution, ...] = ()


class Stacked(ChainModel):
    """Once the hubs are chosen the scenarios part ways, and the cheapest chains in each suit every criterion."""

    def __init__(
        self,
        template: ChainModel,
        models: Sequence[ChainModel],
        criterion: Criterion,
        least: Floats,
        known: Memory,
    ) -> None:
        """`least` is a floor under each scenario's cost, and the search starts from the hub sets in `known`."""
        super().__init__(template.world, template.settings)
        self._models, self.criterion, self._least = models, criterion, least
        self._known, self._recent = known, Memory()
        self.fortify_budget, self.effort = models[0].fortify_budget, models[0].effort
        self.allowance = models[0].allowance
        self.levels, self._lengths = sum(model.levels for model in models), template.chain_lengths
        capped = "keeps every regret within max_regret" if criterion.max_regret is not None else None
        self.constraint = models[0].constraint or capped

    @cached_property
    def models(self) -> list[ChainModel]:
        return [model.sized(self.hub_count) for model in self._models]

    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Stack:
        found = []
        for index, model in enumerate(self.models):
            chains = None
            if start is not None:
                chains = start[:, index * model.levels : (index + 1) * model.levels].copy()
                chains[start[:, 0] == UNSET, 0] = UNSET
            found.append(model.allocate(hubs, fortified, chains, extra))
        return self._stack(found)

    def from_start(self, hubs: Ints, fortified: Flags) -> Stack:
        return self._stack([model.from_start(hubs, fortified) for model in self.models])

    @property
    def chain_lengths(self) -> tuple[int, int]:
        return self._lengths

    def random_chain(self, random: np.random.Generator, fortified: Flags) -> Ints:
        return np.tile(self.models[0].random_chain(random, fortified), len(self.models))

    def starts(self, budget: Budget) -> Iterator[Choice]:
        for solutions in reversed(self._known.values()):
            if budget.spent:
                return
            solution = next(iter(solutions.values()))
            yield solution.hubs, solution.fortified, np.tile(solution.chains, len(self.models))

    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        lower_bounds, alive = np.tile(self._least, (len(sets), 1)), np.arange(len(sets))
        for index, model in enumerate(self.models):
            if len(alive):
                own = model.lower_bounds(sets[alive], fortified[alive], self._most(index, cutoff))
                lower_bounds[alive, index] = np.maximum(own, self._least[index])
                alive = alive[self._floor(lower_bounds[alive]) < cutoff]
        return self._floor(lower_bounds)

    def count_floor(self, count: int) -> float:
        lower_bounds = np.maximum([model.count_floor(count) for model in self._models], self._least)
        return float(self._floor(lower_bounds))

    def settle(self, hubs: Ints, fortified: Flags, best: Solution, budget: Budget) -> tuple[Solution, float]:
        quick = [model.lower_bounds(hubs[None], fortified[None], math.inf)[0] for model in self.models]
        lower_bounds, found = np.maximum(quick, self._least), list(self.allocate(hubs, fortified, None).each)
        for with_milp in (False, True):
            for index, model in enumerate(self.models):
                if (
                    self._floor(lower_bounds) >= best.cost_to_beat * (1 - TOLERANCE)
                    or budget.seconds_left <= 0
                ):
                    break
                if lower_bounds[index] < found[index].cost_to_beat and fits_in_memory(model):
                    found[index], floor = examine(model, hubs, fortified, found[index], budget, with_milp)
                    # Left a hair below its cost, a floor could keep open a hub set that is just over the cap.
                    solved = floor >= found[index].cost_to_beat * (1 - 2 * TOLERANCE)
                    lower_bounds[index] = (
                        found[index].cost_to_beat if solved else max(lower_bounds[index], floor)
                    )
        return best_of(best, self._stack(found)), float(self._floor(lower_bounds))

    def pair_costs(self, hubs: Ints, fortified: Flags) -> PairCosts:
        raise NotImplementedError("`settle` tabulates one scenario at a time")

    def recheck(self, design: Design) -> float:
        raise NotImplementedError("`ChainScenarios.costs` rechecks one scenario at a time")

    @property
    def option_count(self) -> int:
        return self.models[0].option_count

    @property
    def state_count(self) -> int:
        return sum(model.state_count for model in self.models)

    def relaxation(self) -> Relaxed | str:
        return "the hubs are shared by several scenarios"

    def _stack(self, found: list[Solution]) -> Stack:
        if len(self._recent) > RECENT_SETS:
            self._recent.clear()
        for index, solution in enumerate(found):
            found[index] = remember(self._recent, index, _recall(self._known, index, solution))
        excess, value = self.criterion.rank(np.array([solution.cost for solution in found]))
        broken = sum(solution.excess for solution in found) / (self.instance.network.total_flow or 1.0)
        chains = np.hstack([solution.chains for solution in found])
        excess = BROKEN * (1 + broken) if broken else min(excess, BROKEN / 2)
        return Stack(found[0].hubs, found[0].fortified, chains, value, excess, tuple(found))

    def _floor(self, lower_bounds: Floats) -> Floats:
        return np.where(
            (lower_bounds > self.criterion.limits).any(axis=-1), np.inf, self.criterion.value(lower_bounds)
        )

    def _most(self, scenario: int, cutoff: float) -> float:
        """The cost in one scenario above which no design is within the cap and below `cutoff`."""
        criterion = self.criterion
        if criterion.kind == "expected":
            cutoff -= float(np.delete(criterion.weights * self._least, scenario).sum())
        return float(min(cutoff / criterion.weights[scenario], criterion.limits[scenario]) * (1 + TOLERANCE))


def remember(memory: Memory, scenario: int, solution: Solution) -> Solution:
    """Keeps and returns the better of this solution and the one remembered for its hubs."""
    solution = memory.setdefault(_key(solution), {})[scenario] = _recall(memory, scenario, solution)
    return solution


def _recall(memory: Memory, scenario: int, solution: Solution) -> Solution:
    known = memory.get(_key(solution), {}).get(scenario)
    if known is None or solution.rank <= known.rank:
        return solution
    place = np.append((known.hubs[:, None] == solution.hubs).argmax(axis=1), -1)
    return replace(known, hubs=solution.hubs, fortified=solution.fortified, chains=place[known.chains])


def _key(solution: Solution) -> frozenset[tuple[int, bool]]:
    return frozenset(zip(solution.hubs.tolist(), solution.fortified.tolist(), strict=True))


SHARED_METHODS = ("auto", "exact", "local-search")
# The share of the time that is left for the chains of a scenario that was never seen.
LAST_SHARE = 0.03


class ChainScenarios:
    """The `ScenarioModel` of any chain model."""

    def __init__(
        self, build: Callable[[World, Any], ChainModel], world: World, settings: ChainSettings
    ) -> None:
        if settings.method not in SHARED_METHODS:
            raise InputError(
                f"the method {settings.method!r} cannot plan for several scenarios",
                fix=f'Use one of {", ".join(SHARED_METHODS)}, or set robust = "nominal".',
            )
        settings, start = settings.measuring(world.instance.network), settings.start_design
        self.scenarios, self.settings, self.models = world.scenarios, settings, []
        brief = settings.model_copy(
            update={"time_limit": settings.time_limit * OPTIMA_SHARE / len(self.scenarios)}
        )
        for scenario in self.scenarios:
            try:
                own = brief if start is None else brief.starting_from(start.in_scenario(scenario.name))
                self.models.append(build(world.in_scenario(scenario), own))
            except (InfeasibleError, InputError) as error:
                raise type(error)(
                    f"in scenario {scenario.name!r}, {error.cause}", error.place, error.fix
                ) from None
        for model in self.models:
            model.allowance = self.models[0].allowance  # so that a search over them all sets one deadline
        self._likeliest = int(np.argmax([scenario.probability for scenario in self.scenarios]))
        try:
            self._mean = build(mean_world(world), settings)
        except InfeasibleError:
            self._mean = build(self.models[self._likeliest].world, settings)
        self._least, self._known = np.zeros(len(self.models)), Memory()

    def alone(self, scenario: int, budget: Budget) -> SolveResult:
        model = self.models[scenario]
        result = METHODS[self.settings.method](model, budget)
        found = checked(model, result)
        remember(self._known, scenario, result.solution)
        self._least[scenario] = min(max(result.bound or 0.0, 0.0), found.objective)
        return found

    def together(self, criterion: Criterion, starts: Sequence[Design], budget: Budget) -> Shared:
        """The `starts` are all remembered here already, with their chains."""
        model = Stacked(self._mean, self.models, criterion, self._least, self._known)
        most = Budget(budget.part(1 - LAST_SHARE).deadline, budget.evaluations)
        method, stack, bound = METHODS[self.settings.method](model, most)
        assert isinstance(stack, Stack)
        if stack.excess >= BROKEN:
            return Shared(None, method, bound)
        for index, solution in enumerate(stack.each):
            remember(self._known, index, solution)
        design = self._design(stack.each, budget)
        if fault := self._mean.rules.broken_by(design):
            raise _fault(fault)
        if not np.allclose(
            self.costs(design), [one.cost for one in stack.each], rtol=1e-8, atol=self._rounding
        ):
            raise _fault("its costs differ from the search's")
        return Shared(design, method, bound)

    def costs(self, design: Design) -> Floats:
        costs = []
        for scenario, model in zip(self.scenarios, self.models, strict=True):
            own = design.in_scenario(scenario.name)
            if fault := model.broken_rule(own):
                raise _fault(f"in scenario {scenario.name!r}, {fault}")
            costs.append(model.recheck(own))
        return np.array(costs)

    def adapt(self, design: Design, budget: Budget) -> tuple[Design, Floats]:
        hubs = self._mean.instance.network.positions(design.hubs)
        fortified = np.isin(design.hubs, design.fortified)
        each = [
            _best_chains(model, hubs, fortified, None, budget.part(1 / (len(self.models) - index)))
            for index, model in enumerate(self.models)
        ]
        costs = np.array([math.inf if solution.excess else solution.cost for solution in each])
        return replace(design, scenario_chains=self._by_scenario(each), solve=None), costs

    @property
    def _rounding(self) -> float:
        return 1e-12 * float(self._mean.instance.penalty.sum())

    def _design(self, each: Sequence[Solution], budget: Budget) -> Design:
        """Its own chains suit the mean of the scenarios or, where none can, the likeliest scenario."""
        likeliest = each[self._likeliest]
        mean = _best_chains(self._mean, likeliest.hubs, likeliest.fortified, likeliest.chains, budget, False)
        model, plain = (self.models[self._likeliest], likeliest) if mean.excess else (self._mean, mean)
        return replace(model.design(plain), scenario_chains=self._by_scenario(each))

    def _by_scenario(self, each: Sequence[Solution]) -> dict[str, Any]:
        return {
            scenario.name: model.design(solution).chains
            for scenario, model, solution in zip(self.scenarios, self.models, each, strict=True)
        }


def _best_chains(
    model: ChainModel, hubs: Ints, fortified: Flags, start: Ints | None, budget: Budget, prove: bool = True
) -> Solution:
    model = model.sized(len(hubs))
    solution = model.allocate(hubs, fortified, start, budget)
    if (
        prove
        and model.settings.method != "local-search"
        and fits_in_memory(model)
        and budget.seconds_left > 0
    ):
        return examine(model, hubs, fortified, solution, budget, True)[0]
    return solution


def _fault(cause: str) -> SimhubError:
    return SimhubError(
        f"the robust design failed its recheck: {cause}",
        fix="This is a fault in simhub. Please report it, with the study.",
    )
