"""Keeps a study's log, profile and scripted dates on one calendar.

Time 0 is `simulation.start`, or the start of a log that is replayed. Failing those it is a dated profile's first date,
and failing that the first 1 January after a log begins. `World.first_day` gives it.
"""

from collections.abc import Iterator

from simhub.core.world.calendar import date_text
from simhub.core.world.world import World
from simhub.disrupt.seasons import has_every_season
from simhub.study.readers.source import Reading


def on_one_calendar(world: World, day: float, name: str, reading: Reading) -> World:
    """The file `name` would start at `day`. Unless time 0 has a date already, the log's year starts there too."""
    if world.history is None or world.start is not None:
        return world
    if world.history.since is not None:
        return world.starting(day)
    reading.warn(
        name,
        f"the log's times are plain numbers, so it shares no calendar with this file. Its start is taken to be "
        f"{date_text(day)}. Give the log dates if that is wrong.",
    )
    return world


def calendar_warnings(world: World) -> Iterator[str]:
    history = world.history
    if history is None or history.replay or not (world.misses_seasons and has_every_season(history)):
        return
    since = "the log's start" if world.first_day is None else date_text(world.first_day)
    yield (
        f"The horizon is {world.length_text(world.horizon)} from {since}, which covers part of a year. The figures "
        f"hold for those seasons alone. For a whole year, set simulation.horizon = {world.units.length_of('year'):g}."
    )
