"""What a planner's rules leave open to a chain model: which hub sets, and for each set which chains."""

import zlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from simhub.base.arrays import Flags, Ints
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.chain.solution import UNSET, Moves, Solution, best_of, better
from simhub.optimize.common.rules import Rules

Descent = Callable[[Ints, Moves], Solution]  # may write to the chains that it is given


class FeasibleSet:
    """For a model in which a site that is no hub has from `shortest` to `longest` hubs.

    `unchanged` is always [site, level]: the chains, as the model holds them, that count as those of `start`. A
    site that must change has UNSET.
    """

    def __init__(self, rules: Rules, shortest: int, longest: int) -> None:
        self.rules, self.shortest, self.longest = rules, shortest, longest
        self._sites = np.arange(len(rules.network))

    @cached_property
    def keepable(self) -> Flags:
        """[site]: whether its chain in `start` is allowed, given its hubs."""
        rules, chains = self.rules, self.rules.start_chains
        length = (chains >= 0).sum(axis=1)
        fits = rules.was_hub | ((length >= self.shortest) & (length <= self.longest))
        return fits & _obeyed(rules.primary, rules.backup, chains)

    def set_breaches(self, sets: Ints) -> Ints:
        """[hub set]: how many breaches of the rules no choice of chains avoids."""
        count = self._hub_breaches(sets)
        if self.rules.bars_pairs:
            count += self._stranded(sets).sum(axis=1)
        if self.rules.max_changes is not None:
            count += np.maximum((~self._can_stay(sets)).sum(axis=1) - self.rules.max_changes, 0)
        return count

    def breaches(self, solution: Solution, unchanged: Ints | None) -> int:
        rules, hubs, chains = self.rules, solution.hubs, solution.chains
        count = int(self._hub_breaches(hubs[None])[0])
        if rules.bars_pairs:
            count += int((~_obeyed(rules.primary[:, hubs], rules.backup[:, hubs], chains)).sum())
        if unchanged is not None and rules.max_changes is not None:
            count += max(int((chains != unchanged).any(axis=1).sum()) - rules.max_changes, 0)
        return count

    def start_places(self, hubs: Ints, levels: int) -> Ints:
        """The first levels of the chains in `start` as places, with UNSET for a site that cannot keep its own."""
        place = np.full(len(self._sites) + 1, -1)
        place[hubs] = np.arange(len(hubs))
        given = place[self.rules.start_chains[:, :levels]]
        chains = np.full((len(self._sites), levels), -1)
        chains[:, : given.shape[1]] = given
        chains[~self._can_stay(hubs[None])[0]] = UNSET
        return chains

    def moves(self, hubs: Ints) -> Moves:
        """A site that no chain suits may take any, and so shows as a breach."""
        sites = len(self._sites)
        primary, backup = np.ones((2, sites, len(hubs)), np.bool_)
        if self.rules.bars_pairs:
            served = ~self._stranded(hubs[None])[0]
            primary[served] = self.rules.primary[:, hubs][served]
            backup[served] = self.rules.backup[:, hubs][served]
        return Moves(primary, backup, np.ones(sites, np.bool_), np.zeros(sites))

    def descend(self, descent: Descent, hubs: Ints, chains: Ints, unchanged: Ints | None) -> Solution:
        """Run a descent from these chains, within the rules as far as these hubs allow."""
        moves, most = self.moves(hubs), self.rules.max_changes
        if self.rules.bars_pairs:
            chains[~_obeyed(moves.primary, moves.backup, chains), 0] = UNSET
        if unchanged is None or most is None or most >= len(chains):
            return descent(chains, moves)
        forced = unchanged[:, 0] == UNSET
        back = ~forced & ((chains[:, 0] == UNSET) | np.isin(self._sites, hubs))
        chains[back] = unchanged[back]
        chosen = np.flatnonzero(~forced & (chains != unchanged).any(axis=1))
        # Which changes are undone varies with the chains, so that a search's shakes try many sets of them.
        undone = np.random.default_rng(zlib.crc32(chains.tobytes())).permutation(chosen)
        undone = undone[max(most - int(forced.sum()), 0) :]
        chains[undone] = unchanged[undone]
        starts = [chains, unchanged.copy()] if len(undone) < len(chosen) else [chains]
        return best_of(*(_spend_changes(descent, start, moves, unchanged, most) for start in starts))

    def allowed_options(self, hubs: Ints, costs: PairCosts) -> Flags:
        """[node, option]"""
        moves, options = self.moves(hubs), costs.options
        backups = moves.backup[costs.free][:, options[:, 1:]] | (options[:, 1:] < 0)
        return moves.primary[costs.free][:, options[:, 0]] & backups.all(axis=2)

    def change_limits(self, hubs: Ints, costs: PairCosts, unchanged: Ints | None) -> list[PairCosts]:
        """`max_changes` as a table whose total must not exceed 0. It is in units of flow, like a model's own."""
        if unchanged is None or self.rules.max_changes is None:
            return []
        unit = (self.rules.network.total_flow or 1.0) / len(self._sites)
        room = self.rules.max_changes - int((unchanged[hubs, 0] == UNSET).sum())
        changed = (unchanged[costs.free, None] != costs.options).any(axis=2)
        return [costs.per_site(-unit * room, unit * changed)]

    def _hub_breaches(self, sets: Ints) -> Ints:
        rules = self.rules
        missing = len(rules.kept) - (sets[:, :, None] == rules.kept).sum(axis=(1, 2))
        return missing + np.maximum((~rules.was_hub[sets]).sum(axis=1) - rules.most_new, 0)

    def _open(self, sets: Ints) -> Flags:
        """[hub set, site], and a last column of True for the -1 that pads a chain."""
        is_open = np.zeros((len(sets), len(self._sites) + 1), np.bool_)
        is_open[np.arange(len(sets))[:, None], sets] = is_open[:, -1] = True
        return is_open

    def _stranded(self, sets: Ints) -> Flags:
        """[hub set, site]: the rules leave it no chain."""
        primary = self.rules.primary[:, sets]
        served = primary.any(axis=2)
        if self.shortest > 1:
            backup = self.rules.backup[:, sets]
            served &= backup.any(axis=2) & ((primary | backup).sum(axis=2) > 1)
        return ~np.where(self._open(sets)[:, :-1], self.rules.primary.diagonal(), served.T)

    def _can_stay(self, sets: Ints) -> Flags:
        """[hub set, site]: it can keep its chain in `start`."""
        is_open = self._open(sets)
        whole = is_open[:, self.rules.start_chains].all(axis=2)
        return self.keepable & whole & (is_open[:, :-1] == self.rules.was_hub)


def _obeyed(primary: Flags, backup: Flags, chains: Ints) -> Flags:
    """[site]: whether the masks allow its chain, whose entries number their columns."""
    sites, columns = np.arange(len(chains)), np.maximum(chains, 0)
    backups = backup[sites[:, None], columns[:, 1:]] | (chains[:, 1:] < 0)
    return (chains[:, 0] >= 0) & primary[sites, columns[:, 0]] & backups.all(axis=1)


def _spend_changes(descent: Descent, chains: Ints, moves: Moves, unchanged: Ints, most: int) -> Solution:
    """Free the sites that gain most, half of the changes that are left at a time, as each move alters the gains."""
    moves = moves._replace(movable=(chains != unchanged).any(axis=1), gain=np.zeros(len(chains)))
    best = descent(chains, moves)
    while True:
        changed = (best.chains != unchanged).any(axis=1)
        eager = np.flatnonzero(~changed & (moves.gain > 0))
        freed = eager[np.argsort(-moves.gain[eager], kind="stable")][: max(most - changed.sum() + 1, 0) // 2]
        if not len(freed):
            return best
        changed[freed] = True
        moves = moves._replace(movable=changed, gain=np.zeros(len(chains)))
        trial = descent(best.chains.copy(), moves)
        if not better(trial.rank, best.rank):
            return best
        best = trial
