"""Tells when a case has had enough replications."""

from collections.abc import Mapping

from simhub.analyze.comparison import Block
from simhub.analyze.constancy import constant_metrics
from simhub.analyze.estimate import Sample
from simhub.core.design import Design
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.world import World

_WATCHED = ("unserved_flow", "total_cost")
_COLUMNS = [REPLICATION_METRICS.index(metric) for metric in _WATCHED]


class Precision:
    def __init__(self, share: float, world: World, designs: Mapping[str, Design]) -> None:
        self._share = share
        self._samples = {name: Sample() for name in designs}
        self._constant = {name: constant_metrics(world, design) for name, design in designs.items()}

    def add(self, block: Block) -> None:
        for name, sample in self._samples.items():
            sample.add(block[name][:, _COLUMNS])

    def reached(self) -> bool:
        """Every design's unserved flow and total cost has a trusted interval within the share of its mean."""
        estimates = (
            sample.estimate(column, metric in self._constant[name])
            for name, sample in self._samples.items()
            for column, metric in enumerate(_WATCHED)
        )
        return all(
            one.trusted and one.margin is not None and one.margin <= self._share * abs(one.mean)
            for one in estimates
        )
