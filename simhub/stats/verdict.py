"""What a comparison comes to, in words."""

from simhub.base.text import count_of, listing
from simhub.stats.comparison import Comparison
from simhub.stats.estimate import Estimate
from simhub.stats.rare_events import Doubt, doubt_about

HEADLINE = ("unserved_flow", "total_cost")
MOST_CAUTIONS = 3


def cheapest(comparison: Comparison) -> tuple[str, list[str]]:
    """The design of least mean total cost, and those that cannot be told from it."""
    best, *others = comparison.by_cost
    gaps = comparison.cost_gaps
    return best, [name for name in others if gaps[name, best].mean < 0 or not gaps[name, best].excludes_zero]


def verdict(comparison: Comparison) -> str:
    """One sentence. A design is called cheapest only if its gap to each other is exact, or its interval excludes 0."""
    best, rivals = cheapest(comparison)

    def loses(name: str) -> str:
        return comparison.share(comparison.best_known(name, "unserved_flow")).text("%")

    if len(comparison.designs) == 1:
        total = money(comparison, comparison.best_known(best, "total_cost"))
        return f"{best} loses {loses(best)} of its flow, at a total cost of {total}."
    if rivals:
        names = f"{', '.join([best, *rivals[:-1]])} and {rivals[-1]}"
        if all(comparison.cost_gaps[name, best].exact for name in rivals):
            return f"{names} have exactly the same total cost, so this study cannot tell them apart."
        replications = count_of(comparison.replications, "replication")
        if all(log_decides(comparison.cost_gaps[name, best]) for name in rivals):
            return f"{names} are close in total cost: the log is too short to tell them apart."
        return f"{names} are close in total cost: with {replications}, we cannot tell them apart."
    other = comparison.baseline if comparison.baseline != best else comparison.by_cost[1]
    saving = money(comparison, comparison.cost_gaps[other, best])
    sure = all(gap.trusted for (_, name), gap in comparison.cost_gaps.items() if name == best)
    return (
        f"{best} {'has' if sure else 'seems to have'} the lowest total cost, {saving} below {other}, "
        f"and loses {loses(best)} of its flow against {loses(other)}."
    )


def money(comparison: Comparison, rate: Estimate) -> str:
    """A cost per unit of time, for a sentence: by the year, where the study names its units."""
    units = comparison.world.units
    if rate.lopsided and (units.time or units.money):
        low, high = (units.money_text((end or 0) * units.told_over) for end in (rate.low, rate.high))
        return f"{units.money_rate_text(rate.mean)} ({low} to {high})"
    return units.money_rate_text(rate.mean, rate.margin) if units.time or units.money else str(rate)


def doubts(comparison: Comparison) -> dict[str, Doubt]:
    """For each design whose headline intervals should not be leant on, the weightiest reason."""
    found, baseline = {}, comparison.baseline
    for name, unseen in comparison.unseen.items():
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
    if rests_on_exact(comparison):
        sentences[-1] += " The verdict rests on exact values, and holds all the same."
    return sentences


def rests_on_exact(comparison: Comparison) -> bool:
    return all((name, metric) in comparison.exact for name in comparison.designs for metric in HEADLINE)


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
            "The intervals of the means hold the log's own uncertainty too, and a lopsided one is given by its "
            f"ends, in brackets. More replications would remove at most {removable:.0%} of the margin on the "
            f"total cost of {best}; only a longer log narrows the rest. cvar is the tail of all that the log "
            "leaves possible."
        )
    if len(comparison.chance_cheapest) > 1:
        chances = [f"{name} {_chance(comparison.chance_cheapest[name])}" for name in comparison.by_cost]
        notes.append(f"The chance of truly being the cheapest: {', '.join(chances)}.")
    return notes


def _chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def fortification_notes(comparison: Comparison) -> list[str]:
    """One-off costs that the total leaves out, each beside the saving and the time to pay back."""
    instance, units, baseline = comparison.world.instance, comparison.world.units, comparison.baseline
    if instance.tariff.amortize_over:
        return []
    notes = []
    for name, design in comparison.designs.items():
        if not (cost := instance.fortification_cost(design)):
            continue
        once = units.money_text(cost) if units.money else Estimate(cost, 0)
        note = f"{name} pays {once} once for fortification, which its total cost leaves out."
        extra = cost - instance.fortification_cost(comparison.designs[baseline])
        if extra > 0:
            saving = comparison.cost_gaps[baseline, name]
            if saving.mean > 0 and saving.excludes_zero:
                payback = Estimate(extra / saving.mean, (saving.margin or 0) * extra / saving.mean**2)
                note += f" It saves {money(comparison, saving)} against {baseline}, and pays back in "
                note += f"{payback} {units.time or 'time unit'}s."
            else:
                note += f" It shows no saving against {baseline} to pay that back."
        notes.append(note)
    return notes


def log_decides(gap: Estimate) -> bool:
    """Whether the interval would still hold 0 after any number of replications."""
    towards_zero = gap.log_margin - (abs(gap.lean) if gap.lean * gap.mean > 0 else 0.0)
    return abs(gap.mean) < towards_zero
