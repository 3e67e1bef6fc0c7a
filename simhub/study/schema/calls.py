"""The tables that name code of the user's own. Their other keys are its arguments."""

import json
import math
import re
from typing import Annotated, Any, ClassVar

from pydantic import Field, PlainSerializer, PlainValidator, model_serializer, model_validator

from simhub.base.user_code import call_text, called_name
from simhub.study.schema.base import Table


def _call(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"(.+\.(py|PY)|[^\W\d]\w*(\.[^\W\d]\w*)*):[^\W\d]\w*", value):
        return value
    if callable(value):
        return value
    raise ValueError(f'must name a function, as "file.py:function" or "module:function", but is {value!r}')


def _is_storable(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_storable, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int) or (isinstance(value, float) and value > -math.inf)


class CallSettings(Table):
    """A `call`. The arguments are kept apart, so that none can be mistaken for a key of simhub's."""

    own_keys: ClassVar[tuple[str, ...]] = ("call",)

    call: Annotated[Any, PlainValidator(_call), PlainSerializer(call_text)]
    arguments: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _gather_arguments(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        arguments = {key: value for key, value in table.items() if key not in cls.own_keys}
        for key, value in arguments.items():
            if not _is_storable(value):
                raise ValueError(
                    f"a run stores the argument {key!r}, so it must be made of numbers, text, lists and tables, "
                    f"but it is {value!r}. Bind other objects with functools.partial."
                )
        return {key: table[key] for key in cls.own_keys if key in table} | {"arguments": arguments}

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key in self.own_keys} | self.arguments

    @property
    def argument_text(self) -> str:
        """As JSON, which gives each call a copy of its own."""
        return json.dumps(self.arguments, ensure_ascii=False)


class ProcessSettings(CallSettings):
    """[[process]]: a SimPy generator that runs in every replication."""

    own_keys = ("call", "name")

    name: Annotated[str, Field(min_length=1)] | None = None

    @property
    def known_as(self) -> str:
        return self.name or called_name(self.call)
