"""Builds the network that a study's [network] table describes."""

from dataclasses import dataclass, field, replace

import numpy as np

from simhub.core.arrays import Floats
from simhub.core.errors import InputError
from simhub.core.geometry import distances
from simhub.core.network import Network
from simhub.examples import us25
from simhub.study.files import Inputs
from simhub.study.keys import Places
from simhub.study.schema.study import StudySettings


@dataclass(frozen=True)
class LoadedNetwork:
    network: Network
    all_sites: tuple[str, ...]  # before `first` is applied
    factors: dict[str, float] = field(default_factory=dict)  # [cost] defaults that the file carries
    columns: dict[str, Floats] = field(default_factory=dict)  # hub values in the sites table; NaN is blank
    warnings: tuple[str, ...] = ()


def load_network(
    settings: StudySettings, inputs: Inputs, places: Places, given: Network | None
) -> LoadedNetwork:
    source = settings.network
    if given is not None:
        loaded = LoadedNetwork(given, given.sites)
    elif source.example:
        loaded = LoadedNetwork(example := us25.network(), example.sites)
    elif source.file:
        loaded = _benchmark(inputs.read_text(source.file, places("network", "file")))
    else:
        raise InputError("the study names no network", places("network"))
    network, kept = loaded.network, slice(source.first)
    if (source.first or 0) > len(network):
        raise InputError(f"the network has only {len(network)} sites", places("network", "first"))
    flow = network.flow[kept, kept]
    return replace(
        loaded,
        network=Network(
            flow / flow.sum() if source.normalize_flow else flow,
            network.cost[kept, kept] * source.cost_scale,
            network.sites[kept],
            coordinates=None if network.coordinates is None else network.coordinates[kept],
            geographic=network.geographic,
            names=network.names[kept],
        ),
    )


def _benchmark(text: str) -> LoadedNetwork:
    numbers = np.array(text.split(), dtype=float)
    size = int(numbers[0])
    if len(numbers) == 1 + 2 * size * size:
        network = Network(*numbers[1:].reshape(2, size, size))
        return LoadedNetwork(network, network.sites)
    coordinates = numbers[1 : 1 + 2 * size].reshape(size, 2)
    flow = numbers[1 + 2 * size : -4].reshape(size, size)
    network = Network(flow, distances(coordinates, False), coordinates=coordinates)
    factors = dict(zip(("collection", "transfer", "distribution"), numbers[-3:].tolist(), strict=True))
    return LoadedNetwork(network, network.sites, factors)
