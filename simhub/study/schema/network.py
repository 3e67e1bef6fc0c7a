"""The [network] and [cost] tables."""

from typing import Literal, Self

from pydantic import model_validator

from simhub.study.schema.base import Amount, Count, Positive, Table


class NetworkSettings(Table):
    file: str | None = None
    example: Literal["us25"] | None = None
    first: Count | None = None
    cost_scale: Positive = 1.0
    normalize_flow: bool = False
    load: Literal["throughput", "collected", "inbound"] = "throughput"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.example is not None:
            raise ValueError("give only one of 'file' and 'example'")
        return self


class CostSettings(Table):
    """A factor left out comes from the network's file if it has one, and otherwise from `Tariff`."""

    collection: Amount | None = None
    transfer: Amount | None = None
    distribution: Amount | None = None
    penalty_factor: Amount | None = None
    penalty_per_unit: Amount | None = None
    amortize_over: Positive | None = None
