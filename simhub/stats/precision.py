"""Tells when a case has had enough replications."""

from collections.abc import Mapping
from functools import cached_property

from simhub.core.design.design import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world.world import World
from simhub.stats.comparison import Block, minus
from simhub.stats.estimate import Sample
from simhub.stats.rare_events import RareEvents
from simhub.stats.zero_variance import constant_metrics

_WATCHED = ("unserved_flow", "total_cost")
_COLUMNS = [REPLICATION_METRICS.index(metric) for metric in _WATCHED]


class Precision:
    """Follows the headline intervals as shards come in, for `simulation.precision`."""

    def __init__(self, share: float, world: World, designs: Mapping[str, Design]) -> None:
        self._share, self._world, self._designs, self._count = share, world, designs, 0
        self._samples = {name: Sample() for name in designs}
        self._paired = {name: Sample() for name in list(designs)[1:]}
        self._constant = {name: constant_metrics(world, design) for name, design in designs.items()}

    def add(self, block: Block) -> None:
        first = block[next(iter(self._designs))][:, _COLUMNS]
        self._count += len(first)
        for name, sample in self._samples.items():
            sample.add(block[name][:, _COLUMNS])
        for name, sample in self._paired.items():
            sample.add(minus(block[name][:, _COLUMNS], first))

    def reached(self) -> bool:
        """Every design's unserved flow and total cost has a trusted interval within the share of its mean.

        Nor may anything unseen put a design's difference from the first in doubt.
        """
        estimates = {
            (name, metric): sample.estimate(column, metric in self._constant[name])
            for name, sample in self._samples.items()
            for column, metric in enumerate(_WATCHED)
        }
        if not all(e.trusted and (e.margin or 0) <= self._share * abs(e.mean) for e in estimates.values()):
            return False
        unseen = {name: rarity.unseen(self._count) for name, rarity in self._rarity.items()}
        found = [unseen[name].checked(estimate, metric) for (name, metric), estimate in estimates.items()]
        for name, sample in self._paired.items():
            apart = unseen[name] - unseen[next(iter(self._designs))]
            gaps = {metric: sample.estimate(column) for column, metric in enumerate(_WATCHED)}
            # Two designs that have never differed may never do so, and the run must not wait for that.
            found += [apart.checked(gap, metric) for metric, gap in gaps.items() if gap.margin]
        return not any(estimate.unseen for estimate in found)

    @cached_property
    def _rarity(self) -> dict[str, RareEvents]:
        return {name: RareEvents(self._world, design) for name, design in self._designs.items()}
