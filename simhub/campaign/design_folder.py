"""The folder that `simhub design` writes."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from simhub.base.memory import within_memory
from simhub.base.reporter import Reporter
from simhub.campaign.designing import CaseDesigns, design_cases
from simhub.campaign.executors import OnDemand
from simhub.campaign.resuming import DESIGN_STORE, stored_design_files
from simhub.core.design.design import Design
from simhub.store.manifest import design_path
from simhub.store.out_folder import OwnFiles
from simhub.study.case import Case
from simhub.study.design_file import design_text


def design_into(
    folder: Path | None, cases: Sequence[Case], reporter: Reporter, workers: int | None = None
) -> CaseDesigns:
    """Each design is written as soon as it is found. An attempt that was stopped is taken up again."""
    with within_memory():
        if folder is None:
            return design_cases(cases, reporter, OnDemand(workers))
        files = OwnFiles(folder, stored_design_files(folder))
        swept, store = bool(cases[0].values), folder / DESIGN_STORE

        def write(case: int, name: str, design: Design) -> None:
            files.write(design_path(folder, name, case, swept), design_text(design))

        designs = design_cases(cases, reporter, OnDemand(workers), store, on_found=write)
        shutil.rmtree(store, ignore_errors=True)
        return designs
