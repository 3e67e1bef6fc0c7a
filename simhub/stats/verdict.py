"""What a comparison comes to. `Verdict` decides, and the terminal and the report only word it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from simhub.base.text import count_of, listing
from simhub.core.world.world import World
from simhub.disrupt.reducible import KEY, obstacle
from simhub.stats.comparison import Comparison
from simhub.stats.estimate import FEWEST_REPLICATIONS, Estimate
from simhub.stats.rare_events import Doubt, doubt_about

HEADLINE = ("unserved_flow", "total_cost")
MOST_CAUTIONS = 3

# Why two designs cannot be told apart: they cost the same, the log is too short, or the run is.
Tie = Literal["exact", "log", "replications"]


@dataclass(frozen=True)
class Verdict:
    """A design wins only if its gap to each other design is exact, or has an interval that excludes 0."""

    best: str  # of least mean total cost
    rivals: Mapping[str, Tie]  # those that cannot be told from it, from the cheapest up
    other: str | None  # what it is set against: the baseline, or the runner-up if the baseline is best
    saving: Estimate  # against `other`. For a lone design, what its disruptions cost
    trusted: bool  # False where the best only seems so, as some interval behind that is not trusted

    @classmethod
    def of(cls, comparison: Comparison) -> "Verdict":
        best, *others = comparison.by_cost
        if others:
            return cls.among(comparison.by_cost, comparison.baseline, lambda *two: comparison.cost_gaps[two])
        total = comparison.best_known(best, "total_cost")
        return cls(
            best, {}, None, replace(total, mean=total.mean - comparison.normal_cost[best]), total.trusted
        )

    @classmethod
    def among(cls, by_cost: Sequence[str], baseline: str, gap: Callable[[str, str], Estimate]) -> "Verdict":
        """Of two or more designs, from the cheapest up. `gap` is one's total cost minus another's."""
        best, *others = by_cost
        gaps = {name: gap(name, best) for name in others}
        rivals = {name: _tie(own) for name, own in gaps.items() if own.mean < 0 or not own.excludes_zero}
        other = others[0] if baseline == best else baseline
        return cls(best, rivals, other, gaps[other], all(own.trusted for own in gaps.values()))

    @property
    def tie(self) -> Tie | None:
        """What stands between the best and a clear win. None if nothing does."""
        reasons = set(self.rivals.values())
        return next((one for one in _TIES if one in reasons), None)


_TIES: tuple[Tie, ...] = ("replications", "log", "exact")


def _tie(gap: Estimate) -> Tie:
    if gap.exact:
        return "exact"
    # The log decides if the interval would still hold 0 after any number of replications.
    towards_zero = gap.log_margin - (abs(gap.lean) if gap.lean * gap.mean > 0 else 0.0)
    return "log" if abs(gap.mean) < towards_zero else "replications"


def verdict_text(comparison: Comparison) -> str:
    """The verdict in one sentence."""
    found = Verdict.of(comparison)
    best, other = found.best, found.other

    def loses(name: str) -> str:
        return comparison.share(comparison.best_known(name, "unserved_flow")).text("%")

    if other is None:
        total = money(comparison, comparison.best_known(best, "total_cost"))
        return f"{best} loses {loses(best)} of its flow, at a total cost of {total}."
    if found.tie:
        *first, last = best, *found.rivals
        replications = count_of(comparison.replications, "replication")
        why = {
            "exact": "have exactly the same total cost, so this study cannot tell them apart",
            "log": "are close in total cost: the log is too short to tell them apart",
            "replications": f"are close in total cost: with {replications}, we cannot tell them apart",
        }
        return f"{', '.join(first)} and {last} {why[found.tie]}."
    return (
        f"{best} {'has' if found.trusted else 'seems to have'} the lowest total cost, "
        f"{money(comparison, found.saving)} below {other}, and loses {loses(best)} of its flow against {loses(other)}."
    )


def money(comparison: Comparison, rate: Estimate) -> str:
    """A cost per unit of time, for a sentence: as the world tells it, or bare where it has no units."""
    world = comparison.world
    if not (world.units.time or world.units.money or world.outages):
        return str(rate)
    return amount_text(rate, world, f" {world.told.per}")


def amount_text(rate: Estimate, world: World, after: str = "") -> str:
    """The money over `world.told`, and then `after`. A lopsided interval is given by its ends."""
    amount, text = rate.scaled(world.told.over), world.units.money_text
    if amount.lopsided:
        return f"{text(amount.mean)}{after} ({text(amount.low or 0.0)} to {text(amount.high or 0.0)})"
    return text(amount.mean, amount.margin) + after


def doubts(comparison: Comparison) -> dict[str, Doubt]:
    """For each design whose headline intervals should not be leant on, the weightiest reason."""
    found, baseline = {}, comparison.baseline
    for name, unseen in comparison.unseen.items():
        if {name, baseline} & set(comparison.in_sample_only):
            continue
        shaky = [
            (table[name, metric], metric, against)
            for table, against in ((comparison.estimates, None), (comparison.differences, baseline))
            for metric in HEADLINE
            if not table[name, metric].trusted
        ]
        if shaky:
            estimate, metric, against = min(shaky, key=lambda one: not one[0].unseen)
            own = unseen if against is None else unseen - comparison.unseen[against]
            found[name] = doubt_about(estimate, metric, own, against)
    return found


def cautions(comparison: Comparison) -> list[str]:
    """Why some of the headline intervals should not be leant on."""
    return [*_in_sample_cautions(comparison), *_sampling_cautions(comparison)]


def _in_sample_cautions(comparison: Comparison) -> list[str]:
    if not (names := comparison.in_sample_only):
        return []
    return [
        f"The figures of {listing(names)} are in sample: they rest on the very events that chose the design, which "
        "flatter it. Let a run of the study find the design, with history.folds above 0, to judge it on others."
    ]


def _sampling_cautions(comparison: Comparison) -> list[str]:
    groups: dict[Doubt, list[str]] = {}
    for name, doubt in doubts(comparison).items():
        crowded = doubt not in groups and len(groups) >= MOST_CAUTIONS
        groups.setdefault(Doubt(False, "the reasons are like those") if crowded else doubt, []).append(name)
    if not groups:
        return []
    sentences = [
        doubt.sentence(f"the intervals of {listing(names)}", comparison.replications)
        for doubt, names in groups.items()
    ]
    longer = "" if comparison.world.snapshot else " or simulation.horizon"
    sentences[-1] += f" Raise simulation.replications{longer}."
    enough = comparison.replications >= FEWEST_REPLICATIONS
    if (
        enough
        and comparison.variance_reduction != "importance"
        and not obstacle(comparison.world, "importance")
    ):
        sentences[-1] += f' Or set {KEY} = "importance", which makes rare disruptions common.'
    if rests_on_exact(comparison):
        sentences[-1] += " The verdict rests on exact values, and holds all the same."
    return sentences


def rests_on_exact(comparison: Comparison) -> bool:
    return all((name, metric) in comparison.exact for name in comparison.designs for metric in HEADLINE)


def reduction_notes(comparison: Comparison) -> list[str]:
    """That the means are not the plain means of the stored rows."""
    notes = {
        "controls": "Means and differences are adjusted by control variates, so they differ a little from the plain "
        "means of the replications. Tails and the tables by site are not adjusted.",
        "importance": "Rare disruptions were made common, and every figure weights the replications to make up for "
        "that. Any one replication shows what can happen, and not how often.",
    }
    return [notes[method]] if (method := comparison.variance_reduction) in notes else []


def history_notes(comparison: Comparison) -> list[str]:
    """What the figures can say, given that the disruptions come from a log."""
    history, best = comparison.world.history, comparison.by_cost[0]
    if history is None:
        return []
    if history.replay:
        return [
            "The log is replayed as it happened, so the figures say nothing of how other years may differ."
        ]
    notes, total = [], comparison.estimates[best, "total_cost"]
    if total.margin:
        removable = max(1 - total.log_margin / total.margin, 0.01)
        notes.append(
            "The intervals hold the log's own uncertainty too, and a lopsided one is given by its "
            f"ends, in brackets. More replications would remove at most {removable:.0%} of the margin on the "
            f"total cost of {best}; only a longer log narrows the rest. cvar is the tail of all that the log "
            "leaves possible."
        )
    notes += held_out_notes(comparison)
    if len(comparison.chance_cheapest) > 1 and not comparison.in_sample_only:
        chances = [f"{name} {_chance(comparison.chance_cheapest[name])}" for name in comparison.by_cost]
        notes.append(f"The chance of truly being the cheapest: {', '.join(chances)}.")
    return notes


def held_out_notes(comparison: Comparison) -> list[str]:
    """That some means are not those of the replications, and what those would have said."""
    if not (names := comparison.held_out):
        return []
    baseline, world, figures = comparison.baseline, comparison.world, []
    for name in names:
        saves = name != baseline
        rate = comparison.in_sample(baseline, "total_cost", name if saves else None)
        verb = ("save" if rate >= 0 else "cost") if saves else "cost"
        amount = f"{world.units.money_text(abs(rate) * world.told.over)} {world.told.per}"
        against = f" {'against' if rate >= 0 else 'more than'} {baseline}" * saves
        figures.append(f"{name} would seem to {verb} {amount}{against}")
    was, its = ("was", "its") if len(names) == 1 else ("were", "their")
    return [
        f"{listing(names)} {was} fitted to the log's events, so {its} means are those to expect on events that the "
        f"search had not seen. In sample, {'; '.join(figures)}. The tails, peaks and tables by site are in sample."
    ]


def _chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def one_off_notes(comparison: Comparison) -> list[str]:
    """One-off costs that the total leaves out, each beside the saving and the time to pay back."""
    instance, units, baseline = comparison.world.instance, comparison.world.units, comparison.baseline
    if instance.tariff.amortize_over:
        return []
    notes = []
    for name, design in comparison.designs.items():
        if not (cost := instance.one_off_cost(design)):
            continue
        once = units.money_text(cost) if units.money else Estimate(cost, 0)
        what = listing(list(instance.one_off_costs(design)))
        note = f"{name} pays {once} once for {what}, which its total cost leaves out."
        extra = cost - instance.one_off_cost(comparison.designs[baseline])
        if extra > 0:
            saving = comparison.cost_gaps[baseline, name]
            if saving.mean > 0 and saving.excludes_zero and comparison.world.outages:
                note += f" It saves {money(comparison, saving)} against {baseline}."
            elif saving.mean > 0 and saving.excludes_zero:
                payback = Estimate(extra / saving.mean, (saving.margin or 0) * extra / saving.mean**2)
                note += f" It saves {money(comparison, saving)} against {baseline}, and pays back in "
                note += f"{payback} {units.time or 'time unit'}s."
            else:
                note += f" It shows no saving against {baseline} to pay that back."
        notes.append(note)
    return notes
