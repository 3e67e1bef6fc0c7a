"""Designs, simulates and stores a whole study, or what an earlier attempt left undone."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from simhub.base.atomic import write_text, writing
from simhub.base.errors import InputError
from simhub.base.memory import within_memory
from simhub.base.reporter import Reporter
from simhub.base.text import count_of
from simhub.campaign import resuming
from simhub.campaign.cluster import cluster
from simhub.campaign.design_store import DESIGN_STORE
from simhub.campaign.designing import CaseDesigns, design_cases, name_cases, study_warnings
from simhub.campaign.executors import Executor, OnDemand, ThisProcess, core_count, processes, usable_workers
from simhub.campaign.refitting import CaseEventCosts, judge_cases
from simhub.campaign.resuming import Manifest
from simhub.campaign.shards import Cuts, Shard, forget_simulators, simulate_shard
from simhub.campaign.workload import Workload, announce
from simhub.core.design.design import Design
from simhub.stats.precision import Precision
from simhub.stats.reduction_plan import Reduction, plan_reduction
from simhub.store.event_costs import DIGEST, event_costs_path, event_costs_text, read_event_costs
from simhub.store.folder import RunFolder
from simhub.store.ledger import Ledger
from simhub.store.manifest import (
    EARLIER_BUILDS,
    REPORT,
    design_digest,
    design_path,
    new_manifest,
    write_manifest,
)
from simhub.store.out_folder import locked
from simhub.store.tables import block_of, decode
from simhub.store.worlds import text_digest, write_worlds
from simhub.study.case import Case
from simhub.study.design_file import design_text
from simhub.study.study import Study, cases_of

RAN_OUT = "The replications ran out before simulation.precision was reached"


class CaseRun:
    """Takes its shards in order, so where it stops does not depend on the workers or on interruptions."""

    def __init__(
        self, case: Case, designs: Mapping[str, Design], cuts: Cuts, ledger: Ledger, floor: int
    ) -> None:
        """`floor` is how far an earlier attempt got. The case never stops short of that."""
        self.case, self.plan = case, case.settings.simulation
        self._designs, self._cuts, self._ledger, self._floor = designs, cuts, ledger, floor
        wanted, self._reduction = (
            self.plan.precision,
            plan_reduction(self.plan.variance_reduction, case.world, designs),
        )
        self._precision = None if wanted is None else Precision(wanted, case.world, designs, self._reduction)
        self.count = 0  # the replications that are stored, without a gap
        self.precise, self._batch = False, uuid4().hex
        self._pass_stored()

    @property
    def left(self) -> int:
        """How many replications may still have to be simulated."""
        if self.precise:
            return 0
        count = self.plan.replications
        parts = (
            self._cuts.range_from(entry.start, count) for entry in self._ledger.entries(self.case.number)
        )
        return count - sum(len(part) for part in parts if self._is_stored(part))

    def shards(self) -> Iterator[Shard]:
        for part in self._cuts.ranges(self.plan.replications):
            if self.precise:
                return
            if not self._is_stored(part):
                yield replace(_shard(self.case, self._designs, part, self._reduction), batch=self._batch)

    def accept(self, shard: Shard, files: Mapping[str, bytes]) -> int:
        """Store the shard, unless workers ran ahead of the stop. Returns by how much `left` fell."""
        if self.precise:
            return 0
        self._ledger.add(shard.case, shard.replications, files)
        self._pass_stored()
        return len(shard.replications) + (self.plan.replications - self.count if self.precise else 0)

    def remedy(self) -> str | None:
        """What would bring a case nearer the precision that it has not reached."""
        return self._precision.remedy() if self._precision and not self.precise else None

    def _is_stored(self, part: range) -> bool:
        return self._ledger.find(self.case.number, part) is not None

    def _pass_stored(self) -> None:
        while not self.precise and self.count < self.plan.replications:
            part = self._cuts.range_from(self.count, self.plan.replications)
            if (entry := self._ledger.find(self.case.number, part)) is None:
                return
            self.count = part.stop
            if self._precision is not None:
                table = decode(self._ledger.read(entry, "replications"))
                self._precision.add(block_of(table, list(self._designs)))
                self.precise = self.count >= self._floor and self._precision.reached()


def run_study(
    study: Study,
    folder: Path,
    reporter: Reporter,
    workers: int | None = None,
    scheduler: str | None = None,
    judged: CaseEventCosts | None = None,
) -> RunFolder:
    """Designs are always found on this machine. With a `scheduler`, its workers do the simulating.

    A job that fitted the study's designs to its log itself hands over how they were `judged`.
    """
    stated = resuming.stated_keys(study)
    return run_cases(
        cases_of(study), new_manifest(study), folder, reporter, workers, scheduler, stated, judged
    )


def run_cases(
    cases: Sequence[Case],
    manifest: Manifest,
    folder: Path,
    reporter: Reporter,
    workers: int | None,
    scheduler: str | None,
    stated: Collection[str] = (),
    judged: CaseEventCosts | None = None,
) -> RunFolder:
    """The `manifest` is a new one, or that of a stored run, which has its warnings and shard sizes already."""
    resuming.earlier_manifest(folder)  # so that not even a lock is written among other people's files
    workers = usable_workers(workers, reporter)
    with within_memory(), ExitStack() as stack:
        remote = None if scheduler is None else stack.enter_context(cluster(scheduler, reporter))
        stack.enter_context(locked(folder, reporter))
        earlier, ledger = resuming.earlier_manifest(folder), Ledger(folder)
        if earlier:
            resuming.require_same_study(folder, earlier, manifest, ledger, stated)
        designs = _designs(cases, folder, earlier, reporter, workers)
        loads = [Workload.of(case, designs[case.number]) for case in cases]
        if earlier:
            _take_over(folder, earlier, manifest, ledger, cases, designs, reporter)
        _record_plan(manifest, earlier, loads, designs)
        for warning in manifest["warnings"]:
            reporter.warn(warning)
        judged = {**(judged or {}), **_judged_earlier(folder, earlier, cases)}
        judged = judge_cases(cases, designs, reporter, workers, folder / DESIGN_STORE, judged)
        _lay_out(folder, manifest, cases, designs, judged)
        runs = _case_runs(cases, designs, manifest, ledger, reporter)
        if earlier and any(run.left for run in runs) and (folder / REPORT).is_file():
            (folder / REPORT).unlink()
            reporter.note(f"Removed {REPORT}, which would no longer match the results.")
        is_long = announce(loads, [run.plan.replications - run.left for run in runs], folder, reporter)
        count = workers or (core_count() if is_long else 1)
        stack.callback(forget_simulators)
        _simulate(runs, remote or stack.enter_context(_local_executor(runs, count)), reporter)
        _finish(folder, manifest, runs, reporter)
        return RunFolder(folder)


def _designs(
    cases: Sequence[Case], folder: Path, earlier: Manifest | None, reporter: Reporter, workers: int | None
) -> CaseDesigns:
    known = resuming.stored_designs(folder, earlier) if earlier else {}
    designs = design_cases(cases, reporter, OnDemand(workers), folder / DESIGN_STORE, known)
    if earlier:
        resuming.require_same_designs(folder, earlier, designs)
    return designs


def _take_over(
    folder: Path,
    earlier: Manifest,
    manifest: Manifest,
    ledger: Ledger,
    cases: Sequence[Case],
    designs: CaseDesigns,
    reporter: Reporter,
) -> None:
    """After an upgrade, each case's largest shard is done again, and must come out as it is stored."""
    builds = earlier["versions"].get(EARLIER_BUILDS, "").split()
    if resuming.is_upgraded(earlier, manifest):
        builds.append(earlier["versions"]["simhub"])
        reporter.begin("Checking the earlier version's results", len(cases))
        for case in cases:
            entries = sorted(ledger.entries(case.number), key=lambda entry: entry.start - entry.stop)
            if entry := next(filter(ledger.is_intact, entries), None):
                own = designs[case.number]
                reduction = plan_reduction(case.settings.simulation.variance_reduction, case.world, own)
                redone = simulate_shard(_shard(case, own, range(entry.start, entry.stop), reduction))
                resuming.require_same_results(folder, earlier, manifest, ledger, entry, redone)
            reporter.advance(1)
        reporter.note(f"Version {builds[-1]} began this run. Its designs and results are kept.")
    if builds:
        manifest["versions"][EARLIER_BUILDS] = " ".join(dict.fromkeys(builds))


def _shard(case: Case, designs: Mapping[str, Design], part: range, reduction: Reduction) -> Shard:
    plan = case.settings.simulation
    return Shard(case.number, part, case.world, designs, plan.engine, plan.log_replications, reduction)


def _record_plan(
    manifest: Manifest, earlier: Manifest | None, loads: Sequence[Workload], designs: CaseDesigns
) -> None:
    if "shard_sizes" not in manifest["cases"][0]:
        manifest["warnings"] = study_warnings([load.case for load in loads], designs)
    for number, (record, load) in enumerate(zip(manifest["cases"], loads, strict=True)):
        record["design_digests"] = {name: design_digest(design) for name, design in designs[number].items()}
        planned = earlier["cases"][number] if earlier else record
        record["shard_sizes"] = planned.get("shard_sizes") or list(load.cuts())


def _judged_earlier(folder: Path, earlier: Manifest | None, cases: Sequence[Case]) -> CaseEventCosts:
    """But for what is missing or damaged."""
    found = {}
    for case, record in zip(cases, earlier["cases"] if earlier else (), strict=False):
        with suppress(InputError):
            if costs := read_event_costs(folder, record, case.world):
                found[case.number] = costs
    return found


def _lay_out(
    folder: Path, manifest: Manifest, cases: Sequence[Case], designs: CaseDesigns, judged: CaseEventCosts
) -> None:
    """The manifest comes first, as it marks all the rest as simhub's."""
    texts = {number: event_costs_text(cases[number].world, own) for number, own in judged.items() if own}
    for number, text in texts.items():
        manifest["cases"][number][DIGEST] = text_digest(text)
    write_manifest(folder, manifest)
    for number, text in texts.items():
        write_text(event_costs_path(folder, number), text)
    _write_cases(folder, cases)
    write_worlds(folder, [case.world for case in cases])
    for case in cases:
        for name, design in designs[case.number].items():
            write_text(
                design_path(folder / "designs", name, case.number, bool(case.values)), design_text(design)
            )


def _case_runs(
    cases: Sequence[Case], designs: CaseDesigns, manifest: Manifest, ledger: Ledger, reporter: Reporter
) -> list[CaseRun]:
    floors = [ledger.reach(case.number) for case in cases]
    if damaged := ledger.discard_damaged():
        reporter.note(f"Found {count_of(damaged, 'shard')} missing or damaged, to be done again.")
    runs = [
        CaseRun(case, designs[case.number], Cuts(*record["shard_sizes"]), ledger, floor)
        for case, record, floor in zip(cases, manifest["cases"], floors, strict=True)
    ]
    if any(floors):
        left = sum(run.left for run in runs)
        reporter.note(f"Resuming, with {count_of(left, 'replication')} left to simulate.")
    return runs


def _local_executor(runs: Sequence[CaseRun], workers: int) -> AbstractContextManager[Executor]:
    first = list(islice(chain.from_iterable(run.shards() for run in runs), workers))
    if len(first) < 2:
        return nullcontext(ThisProcess())
    # One replication here compiles the kernels once, and the workers load them from disk.
    simulate_shard(replace(first[0], replications=range(1), batch=None))
    return processes(len(first))


def _simulate(runs: Sequence[CaseRun], executor: Executor, reporter: Reporter) -> None:
    if left := sum(run.left for run in runs):
        reporter.begin("Simulating", left)
        shards = chain.from_iterable(run.shards() for run in runs)
        for shard, files in executor.in_order(simulate_shard, shards):
            reporter.advance(runs[shard.case].accept(shard, files))


def _finish(folder: Path, manifest: Manifest, runs: Sequence[CaseRun], reporter: Reporter) -> None:
    for record, run in zip(manifest["cases"], runs, strict=True):
        record["replications"] = run.count
    if short := [run.case.number for run in runs if run.plan.precision and not run.precise]:
        where = f" in {name_cases(short)}" if len(runs) > 1 else ""
        remedies = sorted({remedy for run in runs if (remedy := run.remedy())})
        manifest["warnings"].append(
            f"{RAN_OUT}{where}. Raise simulation.replications and run again to extend the run."
            + (f" Into a new folder, {' or '.join(remedies)} would need fewer." if remedies else "")
        )
        reporter.warn(manifest["warnings"][-1])
    write_manifest(folder, manifest | {"complete": True})


def _write_cases(folder: Path, cases: Sequence[Case]) -> None:
    columns = {"case": pa.array([case.number for case in cases])}
    for key in cases[0].values:
        values = [case.values[key] for case in cases]
        kinds = set(map(type, values))
        plain = kinds <= {int, float} or kinds in ({str}, {bool})
        columns[key] = pa.array(values if plain else [json.dumps(value) for value in values])
    with writing(folder / "cases.parquet") as partial:
        pq.write_table(pa.table(columns), partial)
