"""What the section on method says of the estimates, in a statistician's terms."""

from simhub.base.text import count_of
from simhub.report.labels import estimate_text
from simhub.report.results import Results
from simhub.stats.break_even import BreakEven, replications_needed
from simhub.stats.comparison import Comparison
from simhub.stats.verdict import Verdict, cautions, history_notes, reduction_notes


def notes(results: Results) -> list[str]:
    comparison = results.comparison
    return [
        *reduction_notes(comparison),
        *_log_share(results),
        *history_notes(comparison),
        *_too_close(comparison),
        *_break_evens(results),
    ]


def _log_share(results: Results) -> list[str]:
    gap = results.comparison.best_difference
    shares = [
        f"{name} {100 * one.log_margin / one.margin:.0f}%"
        for name in results.names
        if (one := gap(name, "total_cost")).margin and one.log_margin
    ]
    if not shares:
        return []
    return [f"The log's part of the margin on each difference from {results.baseline}: {', '.join(shares)}."]


def _too_close(comparison: Comparison) -> list[str]:
    found = Verdict.of(comparison)
    best, sentences = found.best, []
    for name, tie in found.rivals.items():
        gap = comparison.cost_gaps[name, best]
        if tie == "exact":
            sentences.append(f"{best} and {name} cost exactly the same, so no run could part them.")
        elif tie == "log":
            sentences.append(
                f"{name} costs {estimate_text(gap)} more than {best}. Only a longer log could part them."
            )
        elif needed := replications_needed(gap, comparison.replications):
            sentences.append(
                f"{name} costs {estimate_text(gap)} more than {best}, which may be chance. "
                "If the gap is as it seems, it would "
                f"take about {count_of(needed, 'replication')} to show it; this run has {comparison.replications:,}."
            )
        else:
            sentences.append(
                f"{count_of(comparison.replications, 'replication')} gave no measure of how {best} and {name} "
                "differ, nor of how many more it would take."
            )
    return sentences


def _break_evens(results: Results) -> list[str]:
    found = results.traces.break_evens
    if not found and len(results.names) > 1:
        return ["There is no break-even penalty: the designs do not clearly differ in what they lose."]
    doubted = any(not one.multiple.exact for one in found) and cautions(results.comparison)
    shaky = ["That rests on intervals that are not trusted."] if doubted else []
    return [*map(break_even_text, found), *shaky]


def break_even_text(found: BreakEven) -> str:
    multiple, tariff = found.multiple, found.tariff
    if (multiple.mean if multiple.high is None else multiple.high) <= 0:
        return f"Against {found.other}, {found.safer} pays at any penalty, even none."
    terms = []
    if tariff.penalty_factor:
        terms.append(f"{estimate_text(multiple.scaled(tariff.penalty_factor))} × the direct unit cost")
    if tariff.penalty_by_pair:
        terms.append(f"{estimate_text(multiple)} × each pair's own")
    if tariff.penalty_per_unit:
        terms.append(f"{estimate_text(multiple.scaled(tariff.penalty_per_unit))} per unit")
    return f"Against {found.other}, {found.safer} pays above a break-even penalty of {' plus '.join(terms)}."
