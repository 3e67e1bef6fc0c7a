"""The arithmetic of a purchase: what works in which year, what is paid when, and what that is worth today."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simhub.base.arrays import Floats
from simhub.study.options import OptionSet
from simhub.study.schema.finance import FinanceSettings, OptionSettings


@dataclass(frozen=True)
class Prices:
    """Years are counted from 0 here. A `wait` is the whole years that pass before anything is paid."""

    finance: FinanceSettings
    tables: Mapping[str, OptionSettings]
    one_off: Mapping[str, float]  # by option: what its design costs to put in place

    @cached_property
    def discounts(self) -> Floats:
        """[year]: what money at its end is worth today."""
        return np.asarray((1 + self.finance.discount) ** -np.arange(1.0, self.finance.years + 1))

    def capex(self, names: OptionSet, wait: int = 0) -> float:
        paid = sum(self.tables[name].capex + self.one_off[name] for name in names)
        return paid / (1 + self.finance.discount) ** wait

    def working(self, names: OptionSet, wait: int = 0) -> list[OptionSet]:
        """[year]: those that work in it. Each has its own lead time."""
        return [
            tuple(name for name in names if year >= wait + self.tables[name].lead_time)
            for year in range(self.finance.years)
        ]

    def annual_costs(self, names: OptionSet, wait: int = 0) -> Floats:
        """[year]."""
        return np.array(
            [sum(self.tables[name].annual_cost for name in own) for own in self.working(names, wait)], float
        )

    def npv(self, names: OptionSet, savings: Floats, wait: int = 0) -> float:
        """`savings` has each year's."""
        return float((savings - self.annual_costs(names, wait)) @ self.discounts) - self.capex(names, wait)
