"""The keys of the multilevel model."""

from typing import Annotated, Literal

from pydantic import Field

from simhub.study.schema.base import Share
from simhub.study.schema.robust import RobustSettings


class MultilevelKeys(RobustSettings):
    backbone: Literal["tree", "complete"] = "tree"
    backups: Annotated[int, Field(ge=0)] = 1
    exceedance: Share | None = None
