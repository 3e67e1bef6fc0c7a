"""Tells when a case has had enough replications."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property

from simhub.core.design.design import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world.world import World
from simhub.disrupt.reducible import KEY, obstacle
from simhub.stats.comparison import Block, minus
from simhub.stats.estimate import Estimate, Sample
from simhub.stats.rare_events import RareEvents
from simhub.stats.reduction import Adjuster, Rows
from simhub.stats.reduction_plan import NO_REDUCTION, Reduction
from simhub.stats.zero_variance import constant_metrics

_WATCHED = ("unserved_flow", "total_cost")
_COLUMNS = [REPLICATION_METRICS.index(metric) for metric in _WATCHED]


# A run is far from its precision if it would take this many times its replications.
FAR = 3


class _Watched:
    """Each design's headline metrics, and their differences from the first design's."""

    def __init__(self, names: list[str]) -> None:
        self.own, self.paired = {name: Sample() for name in names}, {name: Sample() for name in names[1:]}

    def add(self, block: Block) -> None:
        first = block[next(iter(self.own))][:, _COLUMNS]
        for name, sample in self.own.items():
            sample.add(block[name][:, _COLUMNS])
        for name, sample in self.paired.items():
            sample.add(minus(block[name][:, _COLUMNS], first))


class Precision:
    """Follows the headline intervals as shards come in, for `simulation.precision`."""

    def __init__(
        self, share: float, world: World, designs: Mapping[str, Design], reduction: Reduction = NO_REDUCTION
    ) -> None:
        self._share, self._world, self._designs, self._count = share, world, designs, 0
        self._reduction, self._adjuster, self._watched = reduction, Adjuster(), _Watched(list(designs))
        self._constant = {name: constant_metrics(world, design) for name, design in designs.items()}

    def add(self, block: Block) -> None:
        self._count += len(next(iter(block.values())))
        if batch := self._adjuster.add(block if isinstance(block, Rows) else Rows(block)):
            self._watched.add(batch)

    def remedy(self) -> str | None:
        """For a run that has fallen short, the `simulation.variance_reduction` that would help, if any would."""
        estimates = self._estimates(self._so_far())
        unseen = {name: rarity.unseen(self._count) for name, rarity in self._rarity.items()}
        found = [unseen[name].checked(estimate, metric) for (name, metric), estimate in estimates.items()]
        far = any((e.margin or 0) ** 2 > FAR * (self._share * e.mean) ** 2 for e in found)
        method = "controls" if all(e.trusted for e in found) else "importance"
        helps = self._reduction.method == "none" and (far or method == "importance")
        return f'{KEY} = "{method}"' if helps and not obstacle(self._world, method) else None

    def _so_far(self) -> _Watched:
        if not (rest := self._adjuster.rest()):
            return self._watched
        (watched := deepcopy(self._watched)).add(rest)
        return watched

    def _estimates(self, watched: _Watched) -> dict[tuple[str, str], Estimate]:
        return {
            (name, metric): sample.estimate(column, metric in self._constant[name])
            for name, sample in watched.own.items()
            for column, metric in enumerate(_WATCHED)
        }

    def reached(self) -> bool:
        """Every design's unserved flow and total cost has a trusted interval within the share of its mean.

        Nor may anything unseen put a design's difference from the first in doubt.
        """
        estimates = self._estimates(watched := self._so_far())
        if not all(e.trusted and (e.margin or 0) <= self._share * abs(e.mean) for e in estimates.values()):
            return False
        unseen = {name: self._reduction.unseen(rarity, self._count) for name, rarity in self._rarity.items()}
        found = [unseen[name].checked(estimate, metric) for (name, metric), estimate in estimates.items()]
        for name, sample in watched.paired.items():
            apart = unseen[name] - unseen[next(iter(self._designs))]
            gaps = {metric: sample.estimate(column) for column, metric in enumerate(_WATCHED)}
            # Two designs that have never differed may never do so, and the run must not wait for that.
            found += [apart.checked(gap, metric) for metric, gap in gaps.items() if gap.margin]
        return not any(estimate.unseen for estimate in found)

    @cached_property
    def _rarity(self) -> dict[str, RareEvents]:
        return {name: RareEvents(self._world, design) for name, design in self._designs.items()}
