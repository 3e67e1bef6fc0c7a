"""The relaxations that chain models choose among. Each leaves out capacities, `max_unserved` and `max_changes`."""

from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.disrupt.states.regimes import Regimes
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.lagrangian.backups import BACKUP_PACE, Fortifying, IndependentFailures, OneFailure
from simhub.optimize.lagrangian.layer import Layer, Transfers, end_layer, least_sums, priced_layer
from simhub.optimize.lagrangian.median import Median
from simhub.optimize.lagrangian.node import Allowed
from simhub.optimize.lagrangian.relaxation import Pace, Relaxation

# Over all layers. The rarest regimes beyond these get a plain floor.
MOST_PAIRS, MOST_LAYER_ENTRIES = 100_000, 500_000
MULTIPLE_PACE = Pace(
    root_rounds=20, child_rounds=4, steps=40, fitted_hubs=8, listed_sets=3000, boldness=2.5, recall=0.9
)


class RegimeTerms(NamedTuple):
    """An expected cost as a layer for each common regime, and a floor under the rest."""

    layers: list[Layer]
    least_risk: Floats  # [layer, candidate]: its probability of being down, whether or not it is fortified
    most_risk: Floats
    opening: Floats  # [candidate]: to be added to its fixed cost
    constant: float


def regime_terms(model: ChainModel, regimes: Regimes, transfers: Transfers) -> RegimeTerms:
    prices, candidates, penalty = model.prices, model.candidates, model.instance.penalty
    kinds = [regimes.hub_down, regimes.fortified_down] if model.most_fortified else [regimes.hub_down]
    least, most = np.min(kinds, axis=0)[:, candidates], np.max(kinds, axis=0)[:, candidates]
    pairs = int(np.count_nonzero(prices.flow + prices.inflow)) // 2
    count = max(1, min(MOST_PAIRS // (pairs + 1), MOST_LAYER_ENTRIES // (len(penalty) * len(candidates))))
    common, rare = np.split(np.argsort(-regimes.weight, kind="stable"), [count])
    repair = model.instance.hub.repair_cost[candidates]
    opening, constant, layers = regimes.weight @ least * repair, 0.0, []
    gain = _own_gain(model) if regimes.spoke_down[common].any() else None
    for regime in common:
        weight, closed = float(regimes.weight[regime]), regimes.spoke_down[regime]
        share = _both_up(1 - closed)
        layers.append(priced_layer(transfers, prices, candidates, weight * share))
        constant += weight * float((penalty * (1 - share)).sum())
        # The potentials charge twice for the flow between two hubs that are both down.
        twice = (prices.penalty * share)[np.ix_(candidates, candidates)] * most[regime]
        opening -= weight * most[regime] * _half_of_largest(twice, model.counts[-1] - 1)
        if gain is not None:
            # A hub's risk covers its site's closing, so its flow was thinned once too often.
            others = np.where(candidates[:, None] == np.arange(len(closed)), 1.0, 1 - closed)
            hubs_too = _half_of_largest(gain[:, candidates] * closed[candidates], model.counts[-1] - 1)
            regained = (gain * others).sum(axis=1) + hubs_too
            opening -= weight * closed[candidates] * (1 - least[regime]) * regained
    if len(rare):
        saved = np.maximum(penalty - prices.flow * cheapest_routes(model), 0.0)
        for regime in rare:
            up = 1 - np.min([kind[regime] for kind in (*kinds, regimes.spoke_down)], axis=0)
            constant += float(regimes.weight[regime] * (penalty - saved * _both_up(up)).sum())
    return RegimeTerms(layers, least[common], most[common], opening, constant)


def _both_up(up: Floats) -> Floats:
    both = np.outer(up, up)
    np.fill_diagonal(both, up)
    return both


def _half_of_largest(values: Floats, count: int) -> Floats:
    """[candidate]: half the sum of that many of its largest values with other candidates."""
    others = np.sort(np.where(np.eye(len(values), dtype=np.bool_), 0.0, values), axis=1)
    return others[:, len(values) - count :].sum(axis=1) / 2


def _own_gain(model: ChainModel) -> Floats:
    """[candidate, site]: the most that serving the flow between them saves, were the candidate a hub."""
    (flow, inflow, penalty, collect, transfer, deliver), hubs = model.prices, model.candidates
    among = transfer[np.ix_(hubs, hubs)]
    outward = collect[hubs, hubs, None] + least_sums(among, deliver[hubs])
    inward = deliver[hubs, hubs, None] + least_sums(among.T.copy(), collect[hubs])
    cost = flow[hubs] * outward + inflow[hubs] * inward
    cost[np.arange(len(hubs)), hubs] = (flow * (collect + deliver))[hubs, hubs]
    return np.maximum(penalty[hubs] - cost, 0.0)


def cheapest_routes(model: ChainModel) -> Floats:
    (*_, collect, transfer, deliver), hubs = model.prices, model.candidates
    return least_sums(least_sums(collect[hubs].T.copy(), transfer[np.ix_(hubs, hubs)]), deliver[hubs])


def multiple_median(model: ChainModel) -> Relaxation:
    """Each pair takes its cheapest route over the open hubs."""
    layers = [end_layer(_transfers(model), model.prices, model.candidates)]
    return Median(layers=layers, sites=model.candidates[:0], pace=MULTIPLE_PACE, **_choices(model))


def single_median(model: ChainModel) -> Relaxation:
    """Each site has one hub, and nothing fails."""
    candidates = model.candidates
    layers = [priced_layer(_transfers(model), model.prices, candidates, 1.0)]
    return Median(
        layers=layers, sites=candidates, reachable=model.rules.primary[:, candidates].T, **_choices(model)
    )


def one_failure(model: ChainModel, risk: Floats, weight: float) -> Relaxation:
    """At most one hub is down. `risk` weighs each site's failure, and `weight` the normal day."""
    layers = [priced_layer(_transfers(model), model.prices, model.candidates, 1.0)]
    return OneFailure(layers=layers, risk=risk[None, model.candidates], weight=weight, **_with_backups(model))


def independent_failures(model: ChainModel, regimes: Regimes) -> Relaxation:
    """Within each regime, hubs and sites go down independently."""
    terms, instance, common = (
        regime_terms(model, regimes, _transfers(model)),
        model.instance,
        _with_backups(model),
    )
    fortifying = None
    if model.most_fortified and model.fortify_budget is not None:
        budget = model.fortify_budget * (1 + 1e-12)
        fortifying = Fortifying(terms.most_risk, instance.hub.fortification[model.candidates], budget)
        common["roles"] = None
    # Any hub may be taken to be as safe as it can be made, if a site may then skip hubs of its chain. Skipping
    # them all gains nothing where no route is dearer than the penalty.
    dear = (instance.penalty >= model.prices.flow * instance.tariff.default_penalty(instance.network)).all()
    return IndependentFailures(
        layers=terms.layers,
        risk=terms.least_risk,
        fortifying=fortifying,
        may_be_empty=fortifying is not None and not dear,
        levels=model.levels,
        **common
        | {"opening": common["opening"] + terms.opening, "constant": common["constant"] + terms.constant},
    )


def _transfers(model: ChainModel) -> Transfers:
    return Transfers(model.prices.transfer[np.ix_(model.candidates, model.candidates)])


def _choices(model: ChainModel) -> dict[str, Any]:
    """Which sets of hubs may be opened, and at what fixed cost."""
    rules, candidates, most = model.rules, model.candidates, model.counts[-1]
    ration = int(min(most, rules.most_new))
    allowed = Allowed(
        np.isin(candidates, rules.kept), ~rules.was_hub[candidates], ration, model.counts[0], most
    )
    return {"allowed": allowed, "opening": model.hub_rates[candidates], "constant": model.base_rate}


def _with_backups(model: ChainModel) -> dict[str, Any]:
    rules, candidates = model.rules, model.candidates
    primary, backup = rules.primary[:, candidates], rules.backup[:, candidates]
    return _choices(model) | {
        "sites": candidates,
        "reachable": (primary | backup).T,
        "pace": BACKUP_PACE,
        "roles": (primary, backup) if rules else None,
    }
