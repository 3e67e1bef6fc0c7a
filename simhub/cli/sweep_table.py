"""Prints a large sweep, a line per case."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from simhub.analyze.comparison import Comparison
from simhub.analyze.verdict import cheapest, fortification_notes, shaky_designs
from simhub.campaign.designing import name_cases
from simhub.cli.terminal import say, say_table, say_warning
from simhub.core.text import count_of

_WIDEST_VALUE = 24


def cell(value: Any) -> str:
    """A swept value, much as the study gave it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def show_sweep(comparisons: Sequence[Comparison]) -> None:
    first = comparisons[0]
    columns = _short_names(list(first.values))
    headers = ("Case", *columns, "Cheapest", "Unserved flow", "Total cost", "Minus baseline")
    say_table(headers, map(_row, comparisons), left=(len(columns) + 1,))
    say()
    if renamed := [
        f"{short} is {key}" for short, key in zip(columns, first.values, strict=True) if short != key
    ]:
        say(f"Swept: {', '.join(renamed)}.")
    say(
        f"The figures are the cheapest design's, and the baseline is {first.baseline}. "
        "A ? marks a case where another design cannot be told from it."
    )
    samples = {one.world.describe_replications(one.replications) for one in comparisons}
    say(f"{samples.pop() if len(samples) == 1 else 'Costs are per unit of time.'} ± gives a 95% interval.")
    penalties = {comparison.world.instance.tariff.describe_penalty() for comparison in comparisons}
    say(penalties.pop() if len(penalties) == 1 else "The charge for an unserved unit differs between cases.")
    if any(map(fortification_notes, comparisons)):
        say("Fortification is paid once, and is left out of the total cost.")
    say("For all of a case's designs: simhub compare RUN --case N")
    if shaky := [comparison.case for comparison in comparisons if shaky_designs(comparison)]:
        say_warning(
            f"Too few disruptions were seen to trust the intervals in {name_cases(shaky)}. "
            "Raise simulation.replications."
        )
    say()
    say(f"Verdict: {_tally(comparisons)}")


def _row(comparison: Comparison) -> list[str]:
    best, rivals = cheapest(comparison)
    values = (cell(value) for value in comparison.values.values())
    return [
        str(comparison.case),
        *(text if len(text) <= _WIDEST_VALUE else f"{text[: _WIDEST_VALUE - 3]}..." for text in values),
        f"{best} ?" if rivals else best,
        comparison.share(comparison.estimates[best, "unserved_flow"]).text("%"),
        comparison.estimates[best, "total_cost"].text(),
        comparison.differences[best, "total_cost"].text(signed=True),
    ]


def _short_names(keys: Sequence[str]) -> list[str]:
    """Each key's last part, where no other key ends the same way."""
    ends = [key.rpartition(".")[2] for key in keys]
    return [end if ends.count(end) == 1 else key for key, end in zip(keys, ends, strict=True)]


def _tally(comparisons: Sequence[Comparison]) -> str:
    wins = Counter(best for best, rivals in map(cheapest, comparisons) if not rivals)
    parts = [f"{name} has the lowest total cost in {count}" for name, count in wins.most_common(1)]
    parts += [f"{name} in {count}" for name, count in wins.most_common()[1:]]
    if open_cases := len(comparisons) - wins.total():
        parts.append(f"we cannot tell the cheapest apart in {open_cases}")
    return f"Of {count_of(len(comparisons), 'case')}, {'; '.join(parts)}."
