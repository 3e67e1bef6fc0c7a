"""The closures that hurt most, each priced in the two designs that the decision is between."""

import math
from dataclasses import dataclass
from itertools import zip_longest

from simhub.core.world.parts import specimen
from simhub.jobs.stress.closures import MOST_WORK, Closure, price_closures, stress_design
from simhub.report.labels import minus
from simhub.report.results import Results
from simhub.study.closure_names import Down

MOST_SHOWN = 8
WORK = MOST_WORK / 60  # for each design


@dataclass(frozen=True)
class WorstClosures:
    """The same closures in each of two designs, the dearest first."""

    results: Results
    duration: float
    complete: bool  # False if the sites with least flow were not tried
    priced: dict[
        str, dict[Down, Closure]
    ]  # by design, the same closures in each, the dearest in any design first

    @property
    def downs(self) -> list[Down]:
        return list(next(iter(self.priced.values())))

    def name(self, down: Down) -> str:
        [item], labels = down, self.results.labels
        return labels[item] if isinstance(item, str) else f"the link {labels[item[0]]} – {labels[item[1]]}"

    def title(self, down: Down) -> str:
        """The name, for a row."""
        return (
            self.name(down) if isinstance(down[0], str) else f"Link{self.name(down).removeprefix('the link')}"
        )

    def ranked(self, design: str) -> list[tuple[Down, Closure]]:
        return sorted(self.priced[design].items(), key=lambda item: -item[1].extra_cost)

    def rows(self, design: str) -> list[tuple[str, ...]]:
        amounts, rows = self.results.amounts, []
        for down, one in self.ranked(design):
            cells = [amounts.quantity(one.unserved), amounts.units.money_text(one.extra_cost)]
            if (recovery := one.recovery_time) is not None:
                cells.append("never" if math.isinf(recovery) else amounts.units.time_text(recovery))
            rows.append((self.title(down), *map(minus, cells)))
        return rows


def closure_length(results: Results) -> float:
    """One unit of time, or where flow waits, one whole unit longer than it can."""
    backlog = results.world.backlog
    return math.ceil(backlog.max_wait) + 1.0 if backlog else 1.0


def worst_closures(results: Results) -> WorstClosures:
    duration = closure_length(results)
    chosen = list(dict.fromkeys([results.baseline, *results.by_cost]))[:2]
    plain = {name: specimen(results.world, results.designs[name]) for name in results.names if name in chosen}
    found = {name: stress_design(*plain[name], duration, most_work=WORK) for name in plain}
    in_turn = [one for rank in zip_longest(*(own.closures for own in found.values())) for one in rank if one]
    downs = list(dict.fromkeys(_ordered(one.down) for one in in_turn))[:MOST_SHOWN]
    priced = {}
    for name, own in found.items():
        known = {_ordered(one.down): one for one in own.closures}
        if missing := [down for down in downs if down not in known]:
            known |= {one.down: one for one in price_closures(*plain[name], missing, duration)}
        priced[name] = known
    downs.sort(key=lambda down: -max(known[down].extra_cost for known in priced.values()))
    priced = {name: {down: known[down] for down in downs} for name, known in priced.items()}
    return WorstClosures(results, duration, all(own.complete for own in found.values()), priced)


def _ordered(down: Down) -> Down:
    """Two designs may list a link's ends in different orders."""
    return tuple(item if isinstance(item, str) else (min(item), max(item)) for item in down)
