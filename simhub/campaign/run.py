"""A run folder, opened for reading."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simhub.analyze.comparison import Block, Comparison, compare_case
from simhub.analyze.estimate import margins
from simhub.campaign.design_folder import design_path
from simhub.campaign.manifest import read_manifest
from simhub.campaign.stored_world import read_world
from simhub.campaign.tables import SCHEMAS
from simhub.core.design import Design
from simhub.core.errors import InputError, suggest
from simhub.core.metrics import REPLICATION_METRICS
from simhub.core.moments import Moments
from simhub.core.network import Network
from simhub.core.world import World
from simhub.study.design_file import read_design

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """The results in a run folder. Tables come back as DataFrames."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.manifest = read_manifest(self.path)
        self._networks: dict[str, Network] = {}

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def complete(self) -> bool:
        return bool(self.manifest["complete"])

    def designs(self, case: int = 0) -> dict[str, Design]:
        record, folder = case_record(self, case), self.path / "designs"
        return {
            name: read_design(design_path(folder, name, case, bool(record["values"])))
            for name in record["designs"]
        }

    def network(self, case: int = 0) -> Network:
        return world_of(self, case).instance.network

    def cases(self) -> "pd.DataFrame":
        """The swept values of each case."""
        return _read(self.path / "cases.parquet").to_pandas()

    def replications(self, case: int | None = None) -> "pd.DataFrame":
        """A row per case, design and replication."""
        return _table(self, "replications", case).to_pandas()

    def events(self, case: int | None = None) -> "pd.DataFrame":
        """A row per interval of each logged replication."""
        return _table(self, "events", case).to_pandas()

    def sites(self, case: int | None = None) -> "pd.DataFrame":
        """The mean unserved flow from and to each site, with intervals."""
        return _merged(self, "sites", case)

    def hubs(self, case: int | None = None) -> "pd.DataFrame":
        """Each hub's share of time down and overloaded, with intervals."""
        return _merged(self, "hubs", case)

    def compare(self, baseline: str | None = None) -> "pd.DataFrame":
        """A row per case, design and metric: its estimate, and its paired difference from the baseline."""
        import pandas as pd

        return pd.DataFrame([row for comparison in comparisons(self, baseline) for row in comparison.rows()])


def case_record(run: Run, case: int) -> dict[str, Any]:
    records = run.manifest["cases"]
    if not 0 <= case < len(records):
        raise InputError(f"there is no case {case}", str(run.path), f"The last is {len(records) - 1}.")
    return dict(records[case])


def world_of(run: Run, case: int) -> World:
    case_record(run, case)
    return read_world(run.path, case, run._networks)


def comparisons(run: Run, baseline: str | None = None) -> Iterator[Comparison]:
    """One for each case that has results."""
    for record in run.manifest["cases"]:
        case, names = record["case"], record["designs"]
        if baseline is not None and baseline not in names:
            raise InputError(f"the run has no design {baseline!r}", "--baseline", suggest(baseline, names))
        if count := replication_count(run, case):
            world, designs = world_of(run, case), run.designs(case)
            yield compare_case(case, world, designs, baseline or names[0], blocks(run, case), count)


def replication_count(run: Run, case: int) -> int:
    rows = sum(pq.read_metadata(path).num_rows for path in _files(run, "replications", case))
    return rows // len(case_record(run, case)["designs"])


def blocks(run: Run, case: int) -> Iterator[Block]:
    """The case's replications in order, a shard at a time."""
    names = case_record(run, case)["designs"]
    for path in _files(run, "replications", case):
        table = _read(path)
        parts = {name: table.filter(pc.equal(table["design"], name)) for name in names}
        yield {
            name: np.array([part[metric].to_numpy() for metric in REPLICATION_METRICS], dtype=float).T
            for name, part in parts.items()
        }


def _files(run: Run, table: str, case: int | None) -> list[Path]:
    return sorted((run.path / table).glob("part-*.parquet" if case is None else f"part-{case:05d}-*.parquet"))


def _read(path: Path) -> pa.Table:
    try:
        return pq.ParquetFile(path).read()
    except (OSError, pa.ArrowException):
        raise InputError("the file is missing or damaged", str(path)) from None


def _table(run: Run, table: str, case: int | None) -> pa.Table:
    return pa.concat_tables([SCHEMAS[table].empty_table(), *map(_read, _files(run, table, case))])


def _merged(run: Run, table: str, case: int | None) -> "pd.DataFrame":
    import pandas as pd

    measures = [name.removesuffix("_squares") for name in SCHEMAS[table].names if name.endswith("_squares")]
    frames = []
    for number in range(len(run.manifest["cases"])) if case is None else [case]:
        total = None
        for path in _files(run, table, number):
            shard = _read(path).to_pandas()
            squares = shard[[f"{name}_squares" for name in measures]].to_numpy()
            moments = Moments(int(shard["replications"].iloc[0]), shard[measures].to_numpy(), squares)
            total = moments if total is None else total + moments
        if total is not None:
            frame, margin = shard[["case", "design", "site"]].copy(), margins(total)
            for name, mean, half in zip(measures, total.mean.T, margin.T, strict=True):
                frame[name], frame[f"{name}_ci_low"], frame[f"{name}_ci_high"] = (
                    mean,
                    mean - half,
                    mean + half,
                )
            frames.append(frame)
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=["case", "design", "site", *measures])
    )
