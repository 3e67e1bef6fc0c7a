"""What a planner demands of any design."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InfeasibleError, InputError
from simhub.base.text import count_of
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.network import distances
from simhub.study.schema.designs import ModelSettings
from simhub.study.schema.rules import RuleSettings, SiteRules

_ROUNDING = 1 + 1e-12


class Rules:
    """A design table's rules, over the sites' positions.

    `primary` and `backup` are [site, hub's site]: whether the site may have that hub there in its chain. The
    diagonal of `primary` says whether a site may be its own hub. `kept` lists the sites that must be hubs.
    """

    def __init__(self, instance: Instance, settings: SiteRules) -> None:
        self.settings, self.network = RuleSettings(**settings.stated_rules()), instance.network
        if isinstance(settings, RuleSettings):
            self.settings = self.settings.under_rules_of(settings)
        self.start = self.settings.start_design
        if self.settings.start is not None and self.start is None:
            raise InputError(f"start names the design {self.settings.start!r}, which has not been found yet")
        self.max_changes, self.max_new_hubs = self.settings.max_changes, self.settings.max_new_hubs
        self.kept = np.unique(self.network.positions(settings.keep or (), "keep"))
        self.was_hub = np.isin(self.network.sites, self.start.hubs if self.start else ())
        # A new hub is a changed chain too.
        limits = (self.max_new_hubs, self.max_changes, len(self.network))
        self.most_new = min(limit for limit in limits if limit is not None)
        self.stated = list(settings.stated_rules())
        self.bars_pairs = bool({"max_distance", "max_backup_distance", "forbid"} & {*self.stated})

    def __bool__(self) -> bool:
        return bool(self.stated)

    @cached_property
    def primary(self) -> Flags:
        return self._allowed(self.settings.max_distance, itself=True)

    @cached_property
    def backup(self) -> Flags:
        return self._allowed(self.settings.max_backup_distance, itself=False)

    @cached_property
    def start_chains(self) -> Ints:
        """[site, level]: the hubs' positions, padded with -1."""
        given = self.start.chains if self.start else {}
        chains = np.full((len(self.network), max([1, *map(len, given.values())])), -1)
        for site, chain in given.items():
            chains[self.network.position(site), : len(chain)] = self.network.positions(chain)
        return chains

    def narrow(self, candidates: Ints, counts: range) -> tuple[Ints, range]:
        """The candidates and numbers of hubs that the rules leave. Sites that they make hubs join `kept`."""
        if not self:
            return candidates, counts
        sites, needed = self.network.sites, self._needed_hubs(candidates)
        for site, reason in needed.items():
            if site not in candidates or not self.primary[site, site]:
                bar = "hubs or hub.candidate" if self.primary[site, site] else "forbid"
                raise _unmet(f"site {sites[site]!r} must be a hub, as {reason}, but {bar} rules it out")
        self.kept = np.array(sorted(needed), np.int64)
        reasons = "; ".join(f"{sites[site]!r}, as {reason}" for site, reason in list(needed.items())[:6])
        reasons += "; and more" * (len(needed) > 6)
        if len(needed) > counts[-1]:
            raise _unmet(f"hubs = {counts[-1]}, but {len(needed)} sites must be hubs: {reasons}")
        candidates = candidates[self.primary.diagonal()[candidates]]
        if len(candidates) < counts[0]:
            raise _unmet(
                f"forbid leaves too few sites that may be their own hub for {count_of(counts[0], 'hub')}"
            )
        old, new = int(self.was_hub[candidates].sum()), int((~self.was_hub[self.kept]).sum())
        least = max(counts[0], len(needed))
        if (opened := max(new, least - old)) > self.most_new:
            key = "max_new_hubs" if self.most_new == self.max_new_hubs else "max_changes"
            cause = f"at least {count_of(opened, 'hub')} must be new, beyond {key} = {self.most_new}"
            raise _unmet(cause + f". These must be hubs: {reasons}" * (new > self.most_new))
        if new == self.most_new:
            candidates = candidates[self.was_hub[candidates] | np.isin(candidates, self.kept)]
        return candidates, range(least, min(counts[-1], len(candidates), old + self.most_new) + 1)

    def admitted(self, wanted: Iterable[int], count: int) -> list[int]:
        """The kept hubs, and then the first of `wanted` that the limit on new hubs lets in, `count` in all."""
        hubs = self.kept.tolist()
        room = self.most_new - int((~self.was_hub[self.kept]).sum())
        for site in wanted:
            if len(hubs) == count:
                break
            if site not in hubs and (self.was_hub[site] or room > 0):
                hubs.append(int(site))
                room -= not self.was_hub[site]
        return hubs

    @cached_property
    def distance(self) -> Floats:
        """[site, hub's site], in the unit of a shock's radius."""
        network = self.settings.distance_network(self.network)
        return (
            network.cost
            if network.coordinates is None
            else distances(network.coordinates, network.geographic)
        )

    def broken_by(self, design: Design) -> str | None:
        """The first rule that the design's own chains break, as a clause that names the site and the key."""
        settings, forbidden = self.settings, {tuple(pair) for pair in self.settings.forbid or ()}
        for site in settings.keep or ():
            if site not in design.hubs:
                return f"site {site!r} is in keep, but is not a hub"
        for site, chain in design.chains.items():
            for level, hub in enumerate(chain):
                if (site, hub) in forbidden:
                    return f"site {site!r} has the hub {hub!r}, which forbid rules out"
                key, role = ("max_backup_distance", "backup") if level else ("max_distance", "hub")
                if (most := getattr(settings, key)) is not None and site != hub:
                    apart = self.distance[self.network.position(site), self.network.position(hub)]
                    if apart > most * _ROUNDING:
                        return (
                            f"site {site!r} is {apart:,.6g} from its {role} {hub!r}, beyond {key} = {most:g}"
                        )
        if self.start is None:
            return None
        new = [hub for hub in design.hubs if hub not in self.start.hubs]
        if self.max_new_hubs is not None and len(new) > self.max_new_hubs:
            return f"it has {count_of(len(new), 'new hub')}, beyond max_new_hubs = {self.max_new_hubs}"
        changed = sum(chain != self.start.chains.get(site) for site, chain in design.chains.items())
        if self.max_changes is not None and changed > self.max_changes:
            return f"it changes the chain of {count_of(changed, 'site')}, beyond max_changes = {self.max_changes}"
        return None

    def _allowed(self, most: float | None, itself: bool) -> Flags:
        size = len(self.network)
        allowed = np.ones((size, size), np.bool_) if most is None else self.distance <= most * _ROUNDING
        np.fill_diagonal(allowed, itself)
        for pair in self.settings.forbid or ():
            allowed[tuple(self.network.positions(pair, "forbid"))] = False
        return allowed

    def _needed_hubs(self, candidates: Ints) -> dict[int, str]:
        """The sites that are hubs in every design that obeys the rules, each with the reason."""
        needed = dict.fromkeys(self.network.positions(self.settings.keep or ()).tolist(), "it is in keep")
        others = self.primary[:, candidates] & (np.arange(len(self.network))[:, None] != candidates)
        keys = " and ".join(key for key in ("max_distance", "forbid") if key in self.stated)
        for site in np.flatnonzero(~others.any(axis=1)).tolist() if keys else ():
            needed.setdefault(site, f"it can have no other hub under {keys}")
        if self.max_changes is not None:
            users = np.bincount(self.start_chains[self.start_chains >= 0])
            for site in np.flatnonzero(users > self.max_changes).tolist():
                changes = count_of(int(users[site]), "chain")
                needed.setdefault(
                    site, f"closing it changes {changes}, beyond max_changes = {self.max_changes}"
                )
        return needed


def _unmet(cause: str) -> InfeasibleError:
    return InfeasibleError(f"no design obeys the rules: {cause}", fix="Loosen the rules, or change the hubs.")


def require_candidates(instance: Instance, hubs: Ints) -> None:
    if barred := [instance.network.sites[site] for site in hubs if not instance.hub.candidate[site]]:
        raise InfeasibleError(f"site {barred[0]!r} must be a hub, but hub.candidate rules it out")


def allowed_hubs(instance: Instance, settings: ModelSettings) -> tuple[Ints, range]:
    """The candidates, and how many of them may be hubs."""
    network, hub, wanted = instance.network, instance.hub, settings.hubs
    candidates = np.flatnonzero(hub.candidate)
    if isinstance(wanted, list):
        candidates, wanted = np.sort(network.positions(wanted)), len(wanted)
        require_candidates(instance, candidates)
    if (wanted or 1) > len(candidates):
        allowed = count_of(len(candidates), "site")
        raise InfeasibleError(
            f"no design has {count_of(wanted or 1, 'hub')}, as hub.candidate allows only {allowed}",
            fix="Ask for fewer hubs, or allow more candidates.",
        )
    if wanted is None and not hub.fixed_cost[candidates].any():
        raise InputError(
            "the key 'hubs' is missing, and there are no fixed costs to decide how many to open",
            fix="Give hubs, or hub.fixed_cost.",
        )
    return candidates, range(wanted or 1, (wanted or len(candidates)) + 1)
