"""Designs, simulates and stores a whole study."""

import json
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simhub.campaign.atomic import write_text, writing
from simhub.campaign.design_folder import design_path
from simhub.campaign.designing import design_cases, design_warnings
from simhub.campaign.executors import run_tasks
from simhub.campaign.manifest import new_manifest, write_manifest
from simhub.campaign.out_folder import require_free
from simhub.campaign.reporter import Reporter
from simhub.campaign.run import Run
from simhub.campaign.shards import cut_shards, simulate_shard
from simhub.campaign.stored_world import write_world
from simhub.study.case import Case
from simhub.study.design_file import design_text
from simhub.study.study import Study, cases_of


def run_study(
    study: Study, folder: Path, reporter: Reporter, workers: int | None = None, scheduler: str | None = None
) -> Run:
    cases = cases_of(study)
    require_free(folder)
    designs = design_cases(cases, reporter, workers)
    found = (
        text for case in cases for text in (*case.warnings, *design_warnings(case, designs[case.number]))
    )
    warnings = list(dict.fromkeys(found))
    for warning in warnings:
        reporter.warn(warning)
    shards = []
    for case in cases:
        plan = case.settings.simulation
        shards += cut_shards(
            case.number,
            case.world,
            designs[case.number],
            plan.engine,
            plan.replications,
            plan.log_replications,
        )

    manifest = new_manifest(study, warnings)
    write_manifest(folder, manifest)
    _write_cases(folder, cases)
    for case in cases:
        write_world(folder, case.number, case.world)
        for name, design in designs[case.number].items():
            write_text(
                design_path(folder / "designs", name, case.number, bool(case.values)), design_text(design)
            )
    reporter.begin("Simulating", sum(len(shard.replications) for shard in shards))
    for shard, files in zip(shards, run_tasks(simulate_shard, shards, workers), strict=True):
        for table, content in files.items():
            with writing(folder / table / shard.file_name) as partial:
                partial.write_bytes(content)
        reporter.advance(len(shard.replications))
    write_manifest(folder, manifest | {"complete": True})
    return Run(folder)


def _write_cases(folder: Path, cases: Sequence[Case]) -> None:
    columns = {"case": pa.array([case.number for case in cases])}
    for key in cases[0].values:
        values = [case.values[key] for case in cases]
        kinds = set(map(type, values))
        plain = kinds <= {int, float} or kinds in ({str}, {bool})
        columns[key] = pa.array(values if plain else [json.dumps(value) for value in values])
    with writing(folder / "cases.parquet") as partial:
        pq.write_table(pa.table(columns), partial)
