"""Prints the closures that cost most, and lays them all out for a workbook."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from simhub.base.text import count_of, listing, number_text
from simhub.cli.results import describe_case
from simhub.cli.terminal import say, say_table
from simhub.core.design.design import Design
from simhub.core.network import Network, site_labels
from simhub.core.units import Units
from simhub.core.world.world import World, metrics_of
from simhub.disrupt.closing import Down, item_label, item_names, kind_of
from simhub.jobs.stress.closures import Closure
from simhub.jobs.stress.job import Stressed
from simhub.report.workbook import Sheet


def closure_name(down: Down, design: Design, network: Network) -> str:
    """'Chicago (hub) + Dallas–Denver (link)'."""
    label, hub = site_labels(network), " (facility)" if design.kind == "facilities" else " (hub)"
    hubs = () if design.lanes and len(design.hubs) == len(design.lanes.sites) else design.hubs
    marks = (hub * (item in hubs) if isinstance(item, str) else f" ({kind_of(item)})" for item in down)
    return " + ".join(item_label(item, label) + mark for item, mark in zip(down, marks, strict=True))


def closure_sentence(closure: Closure, duration: float, world: World, severity: float = 1.0) -> str:
    """'Closing Chicago for 3 days loses 13,400 parcels and costs €1.2 million more.'"""
    units, names = world.units, item_names(closure.down, world.instance.network)
    amount = replace(units, flow=units.flow or "units of flow").flow_text
    lost = amount(abs(closure.unserved)) + " less" * (closure.unserved < 0)
    cost = f"{units.money_text(abs(closure.extra_cost))} {'less' if closure.extra_cost < 0 else 'more'}"
    text = (
        f"Closing {_share(severity)}{listing(names)} for {units.time_text(duration)} "
        f"loses {lost if closure.unserved else 'nothing'} and costs {cost if closure.extra_cost else 'nothing more'}."
    )
    if not closure.peak_backlog or closure.recovery_time is None:
        return text
    if math.isinf(closure.recovery_time):
        end = "never clears"
    else:
        end = (
            f"clears {units.time_text(closure.recovery_time)} after"
            if closure.recovery_time
            else "clears before"
        )
        end += " reopening"
    return f"{text} The backlog grows by up to {amount(closure.peak_backlog)}, and {end}."


def _share(severity: float) -> str:
    return f"{100 * severity:.3g}% of " * (severity < 1)


# Of single closures, and of the sets of each size.
MOST_SINGLES, MOST_SETS = 12, 5


def show_stress(stressed: Sequence[Stressed], duration: float, severity: float = 1.0) -> None:
    for one in stressed:
        if one.case.values:
            say(describe_case(one.case.number, one.case.values))
        _show_design(one, duration, severity)
    for text in _notes(stressed):
        say(text)


def _notes(stressed: Sequence[Stressed]) -> Iterator[str]:
    worlds = [one.case.world for one in stressed]
    yield "Each figure is for the whole episode, beyond what a normal day brings. Nothing else fails meanwhile."
    if any("backlog" in metrics_of(world) for world in worlds):
        yield "Recovery runs from reopening. Survives is the longest such closure that loses nothing more."
    if any(world.uncertainty or world.periods for world in worlds):
        yield "Figures are means over the scenarios and periods."
    yield from dict.fromkeys(world.instance.tariff.describe_penalty(world.units) for world in worlds)


def stress_sheets(
    stressed: Sequence[Stressed], duration: float, severity: float, warnings: Sequence[str]
) -> list[Sheet]:
    """Each design's worst closure, and then every one that was tried."""
    worst, rows = [], list[dict[str, Any]]()
    for case, name, design, found in stressed:
        world, units = case.world, case.world.units
        swept = {"case": case.number, **case.values} if case.values else {}
        for closure in found.closures:
            row = swept | {"design": name, "down": closure_name(closure.down, design, world.instance.network)}
            row["kind"] = closure.row()["kind"]
            rows.append(
                row | {key: own for key, own in vars(closure).items() if key not in row and own is not None}
            )
        first = found.closures[0]
        row = swept | {"Design": name, f"Lost {units.flow}".rstrip(): first.unserved}
        row["Extra cost" + f" ({units.money})" * bool(units.money)] = first.extra_cost
        worst.append(row | {"Worst closure": closure_sentence(first, duration, world, severity)})
    title = f"Closures of {stressed[0].case.world.units.time_text(duration)}"
    title += f", at a severity of {severity:g}" * (severity < 1)
    notes = [*_notes(stressed), *(f"Warning: {text}" for text in warnings)]
    return [Sheet("Summary", worst, title=title, notes=notes), Sheet("Closures", rows)]


def _show_design(one: Stressed, duration: float, severity: float) -> None:
    world, closures = one.case.world, one.stress.closures
    units, network = world.units, world.instance.network
    shown = []
    for size in sorted({len(closure.down) for closure in closures}):
        alike = [closure for closure in closures if len(closure.down) == size]
        shown += alike[: MOST_SINGLES if size == 1 else MOST_SETS]
    headers = ["Closed", f"Lost {units.flow}".rstrip(), "Extra cost"]
    headers += ["Peak backlog", "Late", "Recovery", "Survives"] if "backlog" in metrics_of(world) else []
    partly = f" at a severity of {severity:g}" * (severity < 1)
    say(f"Design {one.name}, with each closure lasting {units.time_text(duration)}{partly}:")
    say()
    say_table(headers, ([closure_name(c.down, one.design, network), *_cells(c, units)] for c in shown))
    if hidden := len(closures) - len(shown):
        say(f"--json also lists {count_of(hidden, 'lesser closure')}.")
    say()
    say(closure_sentence(shown[0], duration, world, severity))
    say()


def _cells(closure: Closure, units: Units) -> list[str]:
    def time(length: float | None, endless: str) -> str:
        if length is None or math.isinf(length):
            return endless
        return units.time_text(length) if units.time else number_text(length)

    cells = [number_text(closure.unserved), units.money_text(closure.extra_cost)]
    if closure.peak_backlog is not None and closure.late is not None:
        cells += [number_text(closure.peak_backlog), number_text(closure.late)]
        cells += [time(closure.recovery_time, "never"), time(closure.survival_time, "any length")]
    return cells
