"""The code that a study's cases call."""

import json
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from simhub.base.user_code import Code
from simhub.study.case import Case
from simhub.study.schema.designs import OwnModelSettings


class Call(NamedTuple):
    """One use of a user's function."""

    owner: str  # such as "process 'cascade'"
    code: Code
    first: str  # what it is handed first
    arguments: str  # as JSON


def process_owner(name: str) -> str:
    return f"process {name!r}"


def calls_of(case: Case) -> Iterator[Call]:
    for process in case.world.processes:
        yield Call(process_owner(process.name), process.code, "sim", process.arguments)
    for name, asked in case.designs.items():
        if isinstance(asked, OwnModelSettings):
            yield Call(f"design {name!r}", asked.code, "evaluator", asked.argument_text)


def load_calls(cases: Iterable[Case]) -> list[Call]:
    """Import each function and check its arguments, so that a misspelling shows before any long work."""
    calls = list(dict.fromkeys(call for case in cases for call in calls_of(case)))
    for call in calls:
        call.code.require_arguments(call.first, json.loads(call.arguments))
    return calls
