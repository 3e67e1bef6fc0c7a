"""Simulates one replication of a run again, and notes where every site was at each change."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simhub.base.arguments import brief, require
from simhub.base.errors import InputError, SimhubWarning, suggest
from simhub.core.metrics import metrics_among
from simhub.core.world.world import World
from simhub.simulate.scenario_simulator import draws, simulator_for
from simhub.simulate.trace import TraceStep
from simhub.store.folder import RunFolder, case_record, replication_count, world_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Replay:
    """One replication's events, with where the sites stood after each."""

    world: World
    events: "pd.DataFrame"  # the event log's rows and columns, whether or not it was kept
    trace: list[TraceStep]  # one for each distinct time in `events`
    row: dict[str, float]  # the replication's metrics
    warnings: list[str]
    scenario: str | None = None  # the one that the replication drew; `world` is then that scenario's
    curve: "pd.DataFrame | None" = None  # with a backlog, its exact course: see `Outcome.curve`


def replay(
    run: RunFolder | str | os.PathLike[str], design: str, replication: int, *, case: int = 0
) -> "pd.DataFrame":
    """One replication's event log, whether or not the run kept it.

    Five more columns give the state that each row's moment leaves: the sites that are `down`, `waiting` to be
    rerouted or `cut_off`, the `overloaded` hubs, and in `moved` the backup that each displaced site is using.
    With a backlog, `backlog_before` and `backlog_after` are what waits at the two ends of the row's interval.

    `run` is a `Run` or its folder, and `design` a name in it. `replication` and `case` count from 0.
    """
    found = replay_of(run if isinstance(run, RunFolder) else RunFolder(run), design, replication, case)
    for warning in found.warnings:
        warnings.warn(warning, SimhubWarning, stacklevel=2)
    by_time = {moment.time: moment for moment in found.trace}
    states = [by_time[time] for time in found.events["time"]]
    names = ("down", "waiting", "cut_off", "overloaded", "moved")
    events = found.events.assign(**{name: [getattr(state, name) for state in states] for name in names})
    if (curve := found.curve) is not None:
        for name, time in (
            ("backlog_before", events["time"]),
            ("backlog_after", events["time"] + events["duration"]),
        ):
            events[name] = np.interp(time, curve["time"], curve["backlog"])
    return events


def replay_of(run: RunFolder, design: str, replication: int, case: int = 0) -> Replay:
    import pandas as pd

    record = case_record(run, case)
    require(design, str, "a design's name", "design")
    if design not in record["designs"]:
        raise InputError(f"the run has no design {design!r}", "--design", suggest(design, record["designs"]))
    count = replication_count(run, case)
    if not isinstance(replication, int | np.integer) or not 0 <= replication < count:
        fix = f"They are numbered from 0 to {count - 1}." if count else "This case has no results yet."
        raise InputError(f"the run has no replication {brief(replication)}", "--replication", fix)
    world, only = world_of(run, case), range(replication, replication + 1)
    running, scenario = run.designs(case)[design], None
    if world.uncertainty:
        drawn, (_, world, running), _ = next(draws(world, running, np.array(only)))
        scenario = drawn.name
    # Every engine that follows time gives the same history, and SimPy can give any.
    simulator = simulator_for(world, running, "snapshot" if world.snapshot else "simpy")
    outcome = simulator.run(only, log_below=only.stop)
    row = {metric: float(outcome.replications[metric][0]) for metric in metrics_among(outcome.replications)}
    events = pd.DataFrame({"case": case, "design": design, **(outcome.events or {})})
    if scenario is not None:
        events["scenario"] = scenario
    differs = _differences(run, case, design, int(replication), row)
    curve = pd.DataFrame(outcome.curve) if outcome.curve else None
    return Replay(world, events, simulator.trace(int(replication)), row, list(differs), scenario, curve)


def _differences(
    run: RunFolder, case: int, design: str, replication: int, row: dict[str, Any]
) -> Iterator[str]:
    wanted = [("case", "=", case), ("design", "=", design), ("replication", "=", replication)]
    try:
        stored = pq.read_table(run.path / "replications", filters=wanted).to_pylist()
    except (OSError, pa.ArrowException):
        raise InputError("a file here is damaged", str(run.path / "replications")) from None
    headline = ("unserved_flow", "total_cost")
    if any(not np.isclose(old[name], row[name], rtol=1e-9, atol=0) for old in stored for name in headline):
        yield (
            "This story does not add up to the stored replication. The run's files were edited, "
            "or another version of simhub wrote it."
        )
