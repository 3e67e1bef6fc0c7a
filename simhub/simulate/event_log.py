"""Lays out logged replications as a row per interval between changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.routing.state import Routing
from simhub.disrupt.processes import UNHARMED, Process
from simhub.simulate.pricing import LIMIT
from simhub.simulate.timeline import Transitions

Columns = dict[str, Any]
PARTIAL = "partial_"  # stands before the name of an event that closes or reopens something only in part


def event_columns(
    router: Routing,
    processes: Sequence[Process],
    changes: Transitions,
    log: Floats,
    numbers: Ints,
    horizon: float,
) -> Columns:
    """Changes at one moment get a row each. All show the state that results, and the last has the duration."""
    labels = [
        (PARTIAL * (effect.element >= router.elements) + event, effect.site, effect.detail)
        for process in processes
        for effect in process.effects
        for event in process.events
    ]
    event, site, detail = np.array([*labels, ("start", None, None)], dtype=object).T
    opening = changes.start[:-1]
    label = np.insert(2 * changes.cause + (changes.value != UNHARMED), opening, -1)
    time = np.insert(np.maximum(changes.time, 0.0), opening, 0.0)
    until = np.append(time[1:], horizon)
    until[np.roll(label == -1, -1)] = horizon
    return {
        "replication": numbers[np.cumsum(label == -1) - 1],
        "time": time,
        "duration": until - time,
        "event": event[label],
        "site": site[label],
        "detail": detail[label],
        "capacity": log[:, LIMIT],
        **router.metrics(log),
    }


def joined(tables: list[Columns]) -> Columns:
    """A column that a process recorded in only some of them is 0 in the others."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: np.concatenate([column_of(table, name) for table in tables]) for name in names}


def column_of(table: Columns, name: str) -> Any:
    return table[name] if name in table else np.zeros(len(table["replication"]))


def in_order(tables: list[Columns]) -> Columns:
    whole = joined(tables)
    order = np.argsort(whole["replication"], kind="stable")
    return {name: column[order] for name, column in whole.items()}
