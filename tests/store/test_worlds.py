"""A new field must not change the digest of a world that does not use it."""

import dataclasses
import typing

from simhub.core.world.world import SiteValues, World
from simhub.store import worlds


def parts_of(kind):
    if dataclasses.is_dataclass(kind):
        yield kind.__name__
    for inner in (
        typing.get_type_hints(kind).values() if dataclasses.is_dataclass(kind) else typing.get_args(kind)
    ):
        yield from parts_of(inner)


def test_every_part_of_a_world_says_which_of_its_fields_are_always_written():
    # These two are written by `world_record` itself.
    assert set(parts_of(World)) - {"Instance", "CandidateLinks"} == set(worlds._FIRST_FIELDS)


def test_a_later_field_is_written_only_where_it_is_used():
    later = dataclasses.make_dataclass(
        "SiteValues", [("colour", str, "red")], bases=(SiteValues,), frozen=True
    )
    written = [set(worlds._sparse(one, dataclasses.asdict(one))) for one in (later(), later(colour="blue"))]
    assert written == [
        {"failure_probability", "repair_time"},
        {"failure_probability", "repair_time", "colour"},
    ]
