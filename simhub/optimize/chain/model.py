"""What a chain model gives the search methods."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.chain.feasible import Descent, FeasibleSet
from simhub.optimize.chain.solution import UNSET, Solution
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import SLACK, prices_of
from simhub.optimize.common.rules import Rules, allowed_hubs
from simhub.optimize.lagrangian.relaxation import Relaxation
from simhub.study.schema.designs import ChainSettings
from simhub.study.schema.solver import MilpSolver, solver_of

Choice = tuple[Ints, Flags, Ints]  # hubs, which of them are fortified, and chains

# Each breach of a planner's rule counts as this many times all flow, so it outweighs a model's own constraint.
BREACH = 100
STEPS_PER_SECOND = 1e9  # a cautious rate, for work that cannot stop to look at the clock


class Relaxed(NamedTuple):
    """A model's relaxation, which is built only if a tree is grown."""

    build: Callable[[], Relaxation]
    tight: bool  # it leaves out nothing, so that the hubs that it favours are good ones


class Milp(Protocol):
    """A whole model, stated for a solver."""

    def solve(self, typical_cost: float, budget: Budget) -> tuple[Choice | None, float]:
        """The best solution, if there is one, and the solver's bound."""

    def stated(self) -> Any:
        """The Pyomo model for a user, with its objective in the study's money."""

    def choice(self) -> Choice:
        """What its variables hold."""


class Effort(NamedTuple):
    """How the methods divide their work, which depends on what a model's allocations and proofs cost."""

    patience: int = 60  # local search ends after this many jumps in a row that find nothing better
    finalists: int = 0  # how many of the best hub sets get a second, thorough allocation
    shakes: int = 50  # how often the best design's chains are then shaken
    polish_share: float = 0.1  # the share of the time that is kept for those two
    proof_share: float = 0.5  # `auto` tries for a proof if its first stage needs less than this share
    proof_time: float = 1.0  # and gives it this share of the time that is left
    rough: bool = False  # a thorough allocation leaves out whatever is dear and seldom gains

    def roughly(self) -> "Effort":
        return self._replace(
            patience=max(self.patience // 3, 2), finalists=min(self.finalists, 1), shakes=0, rough=True
        )


class ChainModel(ABC):
    """A choice of hubs, of some to fortify, and of a chain for each other site. A hub's chain is itself.

    Local search needs `allocate` and `random_chain`. The exact method also needs `lower_bounds` and `pair_costs`.
    A model obeys the planner's rules by running its descents through `obeying`.
    """

    levels = 1  # the length of the longest chain
    constraint: str | None = None  # what a design must do beyond having its hubs, as "keeps ... within ..."
    fortify_budget: float | None = None  # None where nothing may be fortified
    effort = Effort()

    def __init__(self, world: World, settings: ChainSettings) -> None:
        self.world, self.instance, self.settings = world, world.instance, settings
        self.rules = Rules(self.instance, settings)
        self.candidates, self.counts = self.rules.narrow(*allowed_hubs(self.instance, settings))
        self.hub_count = self.counts[0]
        self.prices = prices_of(self.instance)
        self.slack = SLACK * self.instance.network.total_flow
        self._fortification = self.instance.hub.fortification
        self.earlier_hubs = self.instance.hubs_up_to(self.rules.start)
        # A set's fixed cost is the sum of its hubs' rates, plus the base.
        self.hub_rates, self.base_rate = self.instance.hub_rates(self.earlier_hubs)
        self.allowance = Budget(math.inf)  # a long allocation ends early at its deadline
        self._sized: dict[int, Any] = {self.hub_count: self}

    @abstractmethod
    def allocate(
        self, hubs: Ints, fortified: Flags, start: Ints | None, extra: Budget | None = None
    ) -> Solution:
        """Good chains for these hubs, from those of `start`. A site whose first entry is UNSET has none yet.

        Given `extra` time, it may try harder.
        """

    def price(self, hubs: Ints, fortified: Flags, chains: Ints) -> Solution:
        """These chains as they are, or better ones. The default suits a model whose `allocate` never loses."""
        return self.allocate(hubs, fortified, chains)

    @abstractmethod
    def random_chain(self, random: np.random.Generator, fortified: Flags) -> Ints: ...

    @abstractmethod
    def lower_bounds(self, sets: Ints, fortified: Flags, cutoff: float) -> Floats:
        """A floor under the cost of each hub set's feasible designs. Above `cutoff`, any such floor will do."""

    @abstractmethod
    def pair_costs(self, hubs: Ints, fortified: Flags) -> PairCosts:
        """The objective of every choice of chains for these hubs."""

    @abstractmethod
    def recheck(self, design: Design) -> float:
        """The design's objective, by code that shares nothing with the search."""

    @property
    @abstractmethod
    def option_count(self) -> int:
        """How many chains a site can choose from, at most."""

    @property
    @abstractmethod
    def state_count(self) -> int:
        """How many states `lower_bounds` goes through."""

    @property
    def closing_seconds(self) -> float:
        """Roughly how long it takes to price one design and recheck it, which no deadline can cut short."""
        return 0.0

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Within this, allocations heed that deadline."""
        before, self.allowance.deadline = self.allowance.deadline, deadline
        try:
            yield
        finally:
            self.allowance.deadline = before

    def relaxation(self) -> Relaxed | str:
        """What `branch-and-bound` bounds the hub sets with, or why there is nothing, as a clause."""
        return "none is known for this objective"

    def relaxed(self, build: Callable[[], Relaxation], same_objective: bool = True) -> Relaxed:
        """For a relaxation that knows no constraint, fortification or limit on changes."""
        free = not self.constraint and not self.most_fortified and self.rules.max_changes is None
        return Relaxed(build, same_objective and free)

    def limits(self, hubs: Ints, fortified: Flags, costs: PairCosts) -> list[PairCosts]:
        """The constraint, as tables like `costs` whose totals must not exceed 0."""
        return []

    def restrictions(self, hubs: Ints, fortified: Flags, costs: PairCosts) -> tuple[Flags, list[PairCosts]]:
        """[node, option]: the chains that the planner's rules allow. Then `limits`, with the one on changes."""
        changes = self.feasible_set.change_limits(hubs, costs, self.unchanged(hubs, fortified))
        return self.feasible_set.allowed_options(hubs, costs), self.limits(hubs, fortified, costs) + changes

    def settle(
        self, hubs: Ints, fortified: Flags, best: Solution, budget: Budget
    ) -> tuple[Solution, float] | None:
        """For a model that `pair_costs` cannot describe: the best design so far, and a floor for these hubs."""
        return None

    def starts(self, budget: Budget) -> Iterator[Choice]:
        """Designs for a search to start from, besides its own."""
        return iter(())

    def count_floor(self, count: int) -> float:
        """A floor under the cost of every design with that many hubs."""
        return 0.0

    @property
    def solver(self) -> MilpSolver:
        """For the whole model's MILP."""
        return solver_of(self.settings)

    def formulate(self) -> Milp:
        raise NotImplementedError(f"{self.settings.model} has no MILP")

    def milp_size(self) -> int:
        """Roughly how many variables `formulate` makes."""
        raise NotImplementedError(f"{self.settings.model} has no MILP")

    def details(self, design: Design) -> dict[str, Any]:
        """What the model has to say of its design, for `Solve.details`."""
        return {}

    def shortfall(self, solution: Solution) -> str:
        """How far a solution is from meeting the constraint, as a clause."""
        return f"is over by {solution.excess:.4g} units of flow"

    def broken_rule(self, design: Design) -> str | None:
        """Which of the model's rules the design breaks, if any."""
        network = self.instance.network
        hubs = network.positions(design.hubs)
        if len(hubs) not in self.counts or not np.isin(hubs, self.candidates).all():
            return "it must have the hubs asked for, all of them candidates"
        if not self.affords(hubs, np.isin(hubs, network.positions(design.fortified))):
            return "its fortification must be within the budget"
        return self.rules.broken_by(design)

    @property
    def chain_lengths(self) -> tuple[int, int]:
        """The fewest and the most hubs that a site which is no hub may have in a design."""
        return 1, self.levels

    @cached_property
    def feasible_set(self) -> FeasibleSet:
        return FeasibleSet(self.rules, *self.chain_lengths)

    def unchanged(self, hubs: Ints, fortified: Flags) -> Ints | None:
        """The chains that stand for those of `start`, if there is one. A site that must change has UNSET."""
        return self.feasible_set.start_places(hubs, self.levels) if self.rules.start else None

    def from_start(self, hubs: Ints, fortified: Flags) -> Solution:
        """These hubs with the chains of `start`, as far as they can stay."""
        chains = self.unchanged(hubs, fortified)
        assert chains is not None
        return self.price(hubs, fortified, chains)

    def obeying(self, descent: Descent, hubs: Ints, fortified: Flags, start: Ints | None) -> Solution:
        """Run a descent from `start` within the planner's rules. What it cannot help breaking is excess."""
        chains = np.full((len(self.instance.network), self.levels), UNSET) if start is None else start.copy()
        unchanged = None if self.rules.max_changes is None else self.unchanged(hubs, fortified)
        return self.judged(self.feasible_set.descend(descent, hubs, chains, unchanged))

    def breach(self, solution: Solution) -> float:
        """What the planner's rules add to a solution's excess. It is 0 where they hold."""
        if not self.rules:
            return 0.0
        unchanged = (
            None if self.rules.max_changes is None else self.unchanged(solution.hubs, solution.fortified)
        )
        return (
            BREACH
            * (self.instance.network.total_flow or 1.0)
            * self.feasible_set.breaches(solution, unchanged)
        )

    def judged(self, solution: Solution) -> Solution:
        breach = self.breach(solution)
        return replace(solution, excess=solution.excess + breach) if breach else solution

    def can_obey(self, sets: Ints) -> Flags:
        """[hub set]: False where every choice of chains breaks a planner's rule."""
        return self.feasible_set.set_breaches(sets) == 0 if self.rules else np.ones(len(sets), np.bool_)

    def sized(self, count: int) -> Self:
        """This model with that many hubs, where their number is free."""
        if count not in self._sized:
            model = self._sized[count] = copy.copy(self)
            for name in list(vars(model)):
                if isinstance(getattr(type(self), name, None), cached_property):
                    delattr(model, name)
            model.hub_count = count
        return self._sized[count]

    def affords(self, hubs: Ints, fortified: Flags) -> Any:
        """Whether the budget covers the fortification, for one hub set or a row of each for many."""
        if self.fortify_budget is None:
            return ~fortified.any(axis=-1)
        spent = (self._fortification[hubs] * fortified).sum(axis=-1)
        return spent <= self.fortify_budget * (1 + 1e-12)

    @cached_property
    def most_fortified(self) -> int:
        if self.fortify_budget is None:
            return 0
        spent = np.sort(self._fortification[self.candidates]).cumsum()
        return min(self.hub_count, int((spent <= self.fortify_budget * (1 + 1e-12)).sum()))

    def set_count(self) -> int:
        """At most how many rows `hub_sets` gives."""
        ways = sum(math.comb(self.hub_count, count) for count in range(self.most_fortified + 1))
        splits = (
            math.comb(len(old), stay) * math.comb(len(new), added) for old, stay, new, added in self._splits()
        )
        return sum(splits) * ways

    def hub_sets(self, batch: int) -> Iterator[tuple[Ints, Flags]]:
        """Every hub set that can obey the rules, with every fortification that the budget covers, in batches."""
        places = range(self.hub_count)
        shape: np.dtype[Any] = np.dtype((np.int64, (self.hub_count,)))
        for count in range(self.most_fortified + 1):
            for chosen in itertools.combinations(places, count):
                combinations = self._combinations()
                while len(sets := np.fromiter(itertools.islice(combinations, batch), shape)):
                    sets = np.sort(sets[self.can_obey(sets)], axis=1)
                    fortified = np.tile(np.isin(places, chosen), (len(sets), 1))
                    kept = self.affords(sets, fortified) if count else slice(None)
                    yield sets[kept], fortified[kept]

    def design(self, solution: Solution) -> Design:
        sites = self.instance.network.sites
        hubs = [sites[site] for site in solution.hubs]
        chains = [[hubs[place] for place in chain if place >= 0] for chain in solution.chains]
        return Design(
            [sites[site] for site in sorted(solution.hubs)],
            dict(zip(sites, chains, strict=True)) | self._kept_chains(solution),
            fortified=[sites[site] for site in sorted(solution.hubs[solution.fortified])],
            earlier_hubs=self.earlier_hubs,
        )

    def _kept_chains(self, solution: Solution) -> dict[str, Sequence[str]]:
        """The chains of `start` that stay, whole: they may have backups that the search leaves out."""
        unchanged, start = self.unchanged(solution.hubs, solution.fortified), self.rules.start
        if unchanged is None or start is None:
            return {}
        same = (solution.chains == unchanged).all(axis=1)
        return {site: start.chains[site] for site in itertools.compress(self.instance.network.sites, same)}

    def _splits(self) -> Iterator[tuple[list[int], int, list[int], int]]:
        """Beside the kept hubs: the hubs of `start` and how many stay, then the others and how many open."""
        rules, free = self.rules, np.setdiff1d(self.candidates, self.rules.kept)
        old, new = free[rules.was_hub[free]].tolist(), free[~rules.was_hub[free]].tolist()
        left, room = (
            self.hub_count - len(rules.kept),
            rules.most_new - int((~rules.was_hub[rules.kept]).sum()),
        )
        for added in range(max(left - len(old), 0), min(left, room) + 1):
            yield old, left - added, new, added

    def _combinations(self) -> Iterator[tuple[int, ...]]:
        for old, stay, new, added in self._splits():
            for staying in itertools.combinations(old, stay):
                fixed = (*self.rules.kept.tolist(), *staying)
                yield from map(fixed.__add__, itertools.combinations(new, added))
