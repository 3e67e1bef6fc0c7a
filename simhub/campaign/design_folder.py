"""The folder that `simhub design` writes."""

from collections.abc import Sequence
from pathlib import Path

from simhub.base.memory import within_memory
from simhub.base.reporter import Reporter
from simhub.campaign.designing import CaseDesigns, design_cases
from simhub.campaign.executors import OnDemand
from simhub.campaign.job_folder import job_folder
from simhub.core.design.design import Design
from simhub.store.manifest import design_path
from simhub.study.case import Case
from simhub.study.design_file import design_text


def design_into(
    folder: Path | None, cases: Sequence[Case], reporter: Reporter, workers: int | None = None
) -> CaseDesigns:
    """Each design is written as soon as it is found. An attempt that was stopped is taken up again."""
    with within_memory():
        if folder is None:
            return design_cases(cases, reporter, OnDemand(workers))
        with job_folder(folder, reporter) as files:

            def write(case: int, name: str, design: Design) -> None:
                files.write(design_path(folder, name, case, bool(cases[0].values)), design_text(design))

            return design_cases(cases, reporter, OnDemand(workers), on_found=write)
