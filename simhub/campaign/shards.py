"""A shard is a range of one case's replications, for all its designs: the unit of work and of storage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simhub.campaign.tables import encode
from simhub.core.design import Design
from simhub.core.moments import Moments
from simhub.core.world import World
from simhub.simulate.simulator import Simulator

# About half a second's work for each engine, in changes of state.
SHARD_CHANGES = {"simpy": 400_000, "compiled": 10_000_000, "snapshot": 10_000_000}
MOST_REPLICATIONS = 50_000


@dataclass(frozen=True)
class Shard:
    case: int
    replications: range
    world: World
    designs: Mapping[str, Design]
    engine: str
    log_below: int

    @property
    def file_name(self) -> str:
        return f"part-{self.case:05d}-{self.replications.start:010d}.parquet"


def cut_shards(
    case: int, world: World, designs: Mapping[str, Design], engine: str, count: int, log_below: int
) -> list[Shard]:
    """The cuts depend on the case alone, never on the workers."""
    simulators = [Simulator(world, design, engine) for design in designs.values()]
    changes = sum(10 + (len(s.processes) if engine == "snapshot" else s.expected_changes) for s in simulators)
    size = min(max(int(SHARD_CHANGES[engine] / changes), 1), MOST_REPLICATIONS)
    ranges = [range(first, min(first + size, count)) for first in range(0, count, size)]
    return [Shard(case, replications, world, designs, engine, log_below) for replications in ranges]


def simulate_shard(shard: Shard) -> dict[str, bytes]:
    """The shard's Parquet file for each table, with `replications` last. It touches no disk."""
    parts: dict[str, list[Any]] = {"events": [], "sites": [], "hubs": [], "replications": []}
    for name, design in shard.designs.items():
        simulator = Simulator(shard.world, design, shard.engine)
        outcome = simulator.run(shard.replications, shard.log_below)
        parts["replications"].append((name, outcome.replications))
        parts["sites"].append((name, _moment_columns(shard.world.instance.network.sites, outcome.sites)))
        parts["hubs"].append((name, _moment_columns(simulator.router.hubs, outcome.hubs)))
        if outcome.events is not None:
            parts["events"].append((name, outcome.events))
    first = shard.replications.start == 0
    return {table: encode(table, shard.case, rows) for table, rows in parts.items() if rows or first}


def _moment_columns(sites: Sequence[str], measures: Mapping[str, Moments]) -> dict[str, Any]:
    columns: dict[str, Any] = {"site": list(sites)}
    for name, moments in measures.items():
        columns["replications"] = np.full(len(sites), moments.count)
        columns[name], columns[f"{name}_squares"] = moments.mean, moments.squares
    return columns
