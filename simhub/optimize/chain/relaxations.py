"""A relaxation of each chain model. It leaves out capacities, `max_unserved` and `max_changes`."""

from typing import Any, NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.optimize.chain.expectation_model import ExpectationModel
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.models.expected_cost import ExpectedCost
from simhub.optimize.chain.models.multiple import MultipleAllocation
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.lagrangian.backups import BACKUP_PACE, Fortifying, IndependentFailures, OneFailure
from simhub.optimize.lagrangian.layer import Layer, Transfers, end_layer, least_sums, priced_layer
from simhub.optimize.lagrangian.median import Median
from simhub.optimize.lagrangian.node import Allowed
from simhub.optimize.lagrangian.relaxation import Pace, Relaxation

# Over all layers. The rarest regimes beyond these get a plain floor.
MOST_PAIRS, MOST_LAYER_ENTRIES = 100_000, 500_000


class RegimeTerms(NamedTuple):
    layers: list[Layer]
    least_risk: Floats  # [layer, candidate]: its probability of being down, whether or not it is fortified
    most_risk: Floats
    opening: Floats  # [candidate]: to be added to its fixed cost
    constant: float


def regime_terms(model: ExpectationModel, transfers: Transfers) -> RegimeTerms:
    regimes, prices, candidates, penalty = (
        model.regimes,
        model.prices,
        model.candidates,
        model.instance.penalty,
    )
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
        saved = np.maximum(penalty - prices.flow * _cheapest_routes(model), 0.0)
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


def _own_gain(model: ExpectationModel) -> Floats:
    """[candidate, site]: the most that serving the flow between them saves, were the candidate a hub."""
    (flow, inflow, penalty, collect, transfer, deliver), hubs = model.prices, model.candidates
    among = transfer[np.ix_(hubs, hubs)]
    outward = collect[hubs, hubs, None] + least_sums(among, deliver[hubs])
    inward = deliver[hubs, hubs, None] + least_sums(among.T.copy(), collect[hubs])
    cost = flow[hubs] * outward + inflow[hubs] * inward
    cost[np.arange(len(hubs)), hubs] = (flow * (collect + deliver))[hubs, hubs]
    return np.maximum(penalty[hubs] - cost, 0.0)


def _cheapest_routes(model: ExpectationModel) -> Floats:
    (*_, collect, transfer, deliver), hubs = model.prices, model.candidates
    return least_sums(least_sums(collect[hubs].T.copy(), transfer[np.ix_(hubs, hubs)]), deliver[hubs])


MOST_ENTRIES = 20_000_000  # in one table of potentials
MULTIPLE_PACE = Pace(
    root_rounds=20, child_rounds=4, steps=40, fitted_hubs=8, listed_sets=3000, boldness=2.5, recall=0.9
)


def obstacle(model: ChainModel) -> str | None:
    """Why the model has no relaxation, as a clause. None if it has one."""
    if isinstance(model, MultipleAllocation):
        pairs, candidates = np.count_nonzero(model.prices.flow), len(model.candidates)
        if 2 * pairs * candidates > MOST_ENTRIES:
            return f"{pairs:,} pairs and {candidates:,} candidates are too many under multiple allocation"
    if isinstance(model, ExpectedCost) and not model.closed_form_is_floor:
        return "none is known for this objective"
    if not isinstance(model, Classical | SingleBackup | ExpectationModel):
        return "the hubs are shared by several scenarios"
    return None


def is_tight(model: ChainModel) -> bool:
    """Whether the relaxation leaves out nothing, so that the hubs that it favours are good ones."""
    exact = not isinstance(model, ExpectedCost) or model.closed_form_is_objective
    return exact and not model.constraint and not model.most_fortified and model.rules.max_changes is None


def relaxation_of(model: ChainModel) -> Relaxation:
    """For a model with no `obstacle`."""
    candidates, rules, prices = model.candidates, model.rules, model.prices
    transfers = Transfers(prices.transfer[np.ix_(candidates, candidates)])
    common: dict[str, Any] = {
        "allowed": _allowed(model),
        "opening": model.instance.hub.fixed_cost[candidates],
    }
    if isinstance(model, MultipleAllocation):
        layers = [end_layer(transfers, prices, candidates)]
        return Median(layers=layers, sites=candidates[:0], pace=MULTIPLE_PACE, **common)
    primary, backup = rules.primary[:, candidates], rules.backup[:, candidates]
    if isinstance(model, Classical):
        layers = [priced_layer(transfers, prices, candidates, 1.0)]
        return Median(layers=layers, sites=candidates, reachable=primary.T, **common)
    common |= {"sites": candidates, "reachable": (primary | backup).T, "pace": BACKUP_PACE}
    roles = (primary, backup) if rules else None
    if isinstance(model, SingleBackup):
        layers, risk = (
            [priced_layer(transfers, prices, candidates, 1.0)],
            model.failure_weight[None, candidates],
        )
        return OneFailure(layers=layers, risk=risk, roles=roles, weight=model.settings.weight, **common)
    assert isinstance(model, ExpectationModel)
    terms = regime_terms(model, transfers)
    fortifying, instance = None, model.instance
    if model.most_fortified and model.fortify_budget is not None:
        budget = model.fortify_budget * (1 + 1e-12)
        fortifying = Fortifying(terms.most_risk, instance.hub.fortification[candidates], budget)
    # Any hub may be taken to be as safe as it can be made, if a site may then skip hubs of its chain. Skipping
    # them all gains nothing where no route is dearer than the penalty.
    dear = (instance.penalty >= prices.flow * instance.tariff.default_penalty(instance.network)).all()
    return IndependentFailures(
        layers=terms.layers,
        risk=terms.least_risk,
        fortifying=fortifying,
        may_be_empty=fortifying is not None and not dear,
        roles=None if fortifying else roles,
        levels=model.levels,
        constant=terms.constant,
        **common | {"opening": common["opening"] + terms.opening},
    )


def _allowed(model: ChainModel) -> Allowed:
    rules, candidates, most = model.rules, model.candidates, model.counts[-1]
    ration = int(min(most, rules.most_new))
    return Allowed(np.isin(candidates, rules.kept), ~rules.was_hub[candidates], ration, model.counts[0], most)
