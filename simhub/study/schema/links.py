"""`network.links`: the one-way links that a facility network may build."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from simhub.study.schema.base import Amount, Count, Table


class LinksSettings(Table):
    file: Annotated[str, Field(min_length=1)] | None = None
    columns: dict[Literal["origin", "destination", "build_cost", "link_cost"], str] | None = None
    nearest: Count | None = None
    build_rate: Amount | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.nearest is None):
            raise ValueError(
                "give either a 'file' of links, or 'nearest' to link each site to so many others"
            )
        if self.nearest and self.columns:
            raise ValueError("'columns' is only for a 'file'")
        if self.nearest and self.build_rate is None:
            raise ValueError("'nearest' needs 'build_rate': a link's build cost over its unit cost")
        return self


def _links_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


Links = Annotated[LinksSettings, BeforeValidator(_links_table)]
