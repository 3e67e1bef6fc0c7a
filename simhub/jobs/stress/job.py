"""Stresses every design of every case of a study."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from simhub.base.errors import InputError
from simhub.base.reporter import Reporter
from simhub.base.text import count_of
from simhub.campaign.designing import design_cases, study_warnings
from simhub.core.design.design import Design
from simhub.jobs.stress.closures import Stress, counted_for, links_of, price_closures, stress_design
from simhub.study.case import Case
from simhub.study.closure_names import Down, named_closure
from simhub.study.schema.base import is_number, plain
from simhub.study.study import Study, as_study, cases_of

if TYPE_CHECKING:
    import pandas as pd


class Stressed(NamedTuple):
    """One design of one case, with its ranked closures."""

    case: Case
    name: str
    design: Design
    stress: Stress


def stress(
    study: Study | str | os.PathLike[str],
    duration: float = 1,
    depth: int = 1,
    down: Sequence[str | Sequence[str]] | None = None,
) -> "pd.DataFrame":
    """What each closure costs, with all else working: a row per design and closure, the dearest first.

    `study` is a `Study` or the path of a study file. Each hub, other site and link closes for `duration`. A `depth`
    of 2 or 3 adds the worst sets of up to that many hubs and links. `down` asks about one set alone: a list of
    sites, in which a link is a list of its two ends.
    """
    import pandas as pd

    table = pd.DataFrame(
        rows_of(stress_study(as_study(study), plain(duration), plain(depth), plain(down), Reporter()))
    )
    return table.astype({name: float for name in ("recovery_time", "survival_time") if name in table})


def stress_study(study: Study, duration: float, depth: int, down: Any, reporter: Reporter) -> list[Stressed]:
    if not is_number(duration) or not 0 < duration <= 1e9:
        raise InputError(f"must be a number above 0 and at most 1e9, but is {duration!r}", "duration")
    if type(depth) is not int or depth not in (1, 2, 3):
        raise InputError(f"must be 1, 2 or 3, but is {depth!r}", "depth")
    if down is not None and depth > 1:
        raise InputError(
            "'down' names one set, so there are no others to search", "depth", "Give one of them."
        )
    cases = cases_of(study)
    asked = [None if down is None else named_closure(down, case.instance.network) for case in cases]
    designs, found = design_cases(cases, reporter), []
    warnings = study_warnings(cases, designs)
    for case, closure in zip(cases, asked, strict=True):
        if closure:
            warnings += _missing_links(closure, case, designs[case.number])
        for name, design in designs[case.number].items():
            if closure:
                result = Stress(price_closures(case.world, design, [closure], duration))
            else:
                result = stress_design(case.world, design, duration, depth, reporter=reporter)
            found.append(Stressed(case, name, design, result))
            warnings += _cautions(found[-1], duration)
    for warning in dict.fromkeys(warnings):
        reporter.warn(warning)
    return found


def rows_of(stressed: Sequence[Stressed]) -> list[dict[str, Any]]:
    return [
        {"design": name, **closure.row(), **({"case": case.number, **case.values} if case.values else {})}
        for case, name, _, found in stressed
        for closure in found.closures
    ]


def _missing_links(closure: Down, case: Case, designs: dict[str, Design]) -> Iterator[str]:
    links = {name: set(map(frozenset, links_of(case.world, design))) for name, design in designs.items()}
    for link in (item for item in closure if not isinstance(item, str)):
        without = [name for name in designs if frozenset(link) not in links[name]]
        between = f"link between {link[0]!r} and {link[1]!r}"
        if len(without) == len(designs):
            raise InputError(f"no design has a {between}", "down", "A link joins two hubs.")
        yield from (f"Design {name!r} has no {between}, so closing it changes nothing." for name in without)


def _cautions(stressed: Stressed, duration: float) -> Iterator[str]:
    world, name = stressed.case.world, stressed.name
    if world.profile:
        yield "Closures meet each pair's usual flow: [profile] is left out. For a given day, run an [[outage]]."
    if not stressed.stress.complete:
        yield (
            f"Design {name!r} has too many closures to try them all. The busiest sites were tried, and sets were "
            "grown from the worst smaller ones, so a worse one may have been missed."
        )
    if stays := sum(closure.recovery_time == math.inf for closure in stressed.stress.closures):
        span = world.units.time_text(counted_for(world, duration))
        yield (
            f"After {count_of(stays, 'closure')} of design {name!r} the backlog never clears, as backlog.catch_up or "
            f"the capacities leave no room. Its cost is counted for {span}."
        )
