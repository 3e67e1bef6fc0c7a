"""Validates settings, and words what is wrong with them for people."""

from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from simhub.base.arguments import brief
from simhub.base.errors import InputError, suggest
from simhub.study.keys import Key, Places, dotted
from simhub.study.schema.designs import DESIGN_TABLES, unknown_model
from simhub.study.schema.study import StudySettings

Columns = TypeVar("Columns", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "too_short": "a list with something in it",
    "too_long": "a list of {max_length} at most",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
}


def validate_settings(raw: dict[str, Any], places: Places) -> StudySettings:
    try:
        return StudySettings.model_validate(raw)
    except ValidationError as failure:
        # A misspelt key also shows up as a missing one; the spelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explain(error, places) from None


def validate_columns(table: type[Columns], given: dict[str, Any]) -> Columns:
    """The `columns` of a function that reads a table."""
    try:
        return table.model_validate(given)
    except ValidationError:
        fix = f"Give a heading or a number for any of {', '.join(table.model_fields)}."
        raise InputError(f"cannot use {brief(given)}", "columns", fix) from None


def _explain(error: ErrorDetails, places: Places) -> InputError:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    key = tuple(part for part in error["loc"] if part != "[key]")
    # pydantic puts the model's name after the design's; the study file does not.
    place = places(*(key[:2] + key[3:] if key[:1] == ("designs",) else key))
    if kind == "extra_forbidden":
        return InputError(f"unknown key {key[-1]!r}", place, _suggest_key(key))
    if kind == "missing":
        return InputError(f"the key {key[-1]!r} is missing", place)
    if kind in ("union_tag_invalid", "union_tag_not_found"):
        return InputError(unknown_model(value), place)
    if kind == "literal_error":
        choices = str(context["expected"]).replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"{brief(value)} is not a choice here", place, suggest(str(value), choices))
    if kind == "value_error":
        return InputError(str(context["error"]), place)
    if kind == "list_type" and isinstance(value, dict) and len(key) == 1:
        return InputError("must be a list of tables", place, f"Head each with [[{key[0]}]].")
    if kind in _EXPECTED:
        return InputError(f"must be {_EXPECTED[kind].format(**context)}, but is {brief(value)}", place)
    return InputError(f"{error['msg']}, but it is {brief(value)}", place)


def _suggest_key(key: Key) -> str:
    table: type[BaseModel] = StudySettings
    steps = key[:-1]
    if key[0] == "designs" and len(key) > 3:
        table, steps = DESIGN_TABLES[str(key[2])], key[3:-1]
    for step in steps:
        if step in table.model_fields:
            table = next(_tables_in(table.model_fields[str(step)].annotation), table)
    homes = [
        name
        for name, field in StudySettings.model_fields.items()
        if name != "designs" and any(key[-1] in other.model_fields for other in _tables_in(field.annotation))
    ]
    nearest = suggest(str(key[-1]), table.model_fields, "The keys here are")
    if not homes or dotted(key[:-1]) in homes:
        return nearest
    return (
        f"{nearest} Or does it belong under [{homes[0]}]?"
        if nearest.endswith("?")
        else f"It belongs under [{homes[0]}]."
    )


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
