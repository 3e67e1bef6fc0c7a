"""What counts of outages leave possible for each site's rate, when the sites are alike to an unknown degree.

The sites' rates come from one gamma distribution. Its mean and its spread are themselves uncertain, and are weighed
on a grid. Within a cell of that grid each site's rate has a gamma posterior.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints

# How much the sites may differ, as a coefficient of variation.
_SPREADS = np.geomspace(0.01, 4.0, 28)[:, None]
# Beforehand that is half-Cauchy, with these medians.
_RATES_DIFFER, _LENGTHS_DIFFER = 1.0, 0.5
_MEANS = 121
_REACH = 8.0  # of the grid of means to either side, as a logarithm
_NEGLIGIBLE = 1e-9


class Pooled(NamedTuple):
    """Each cell has a `weight`. In it a site's rate is gamma(shape + events) / (inverse_scale + time)."""

    weight: Floats
    shape: Floats  # [cell, pool]
    inverse_scale: Floats
    events: Floats  # [site]
    time: Floats
    pool: Ints

    def posterior(self, cells: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """[cell, site]: the shape and the inverse scale."""
        shape, inverse_scale = (values[cells][:, self.pool] for values in (self.shape, self.inverse_scale))
        return shape + self.events, inverse_scale + self.time

    def cells_at(self, quantiles: Floats) -> Ints:
        return np.searchsorted(np.cumsum(self.weight)[:-1], quantiles)

    def mean(self) -> Floats:
        shape, inverse_scale = self.posterior()
        return self.weight @ (shape / inverse_scale)

    def mean_inverse(self) -> Floats:
        shape, inverse_scale = self.posterior()
        return self.weight @ (inverse_scale / (shape - 1))


def failure_rates(failures: Floats, time_up: Floats, apart: Flags | None = None) -> Pooled:
    """The mean rate has Jeffreys's prior, so even a log with no failure leaves it above 0.

    The sites that are `apart` borrow from all the sites, and the others only from one another.
    """
    if apart is not None and apart.any() and not apart.all():
        pools = failure_rates(failures[~apart], time_up[~apart]), failure_rates(failures, time_up)
        edges = np.union1d(*(np.cumsum(pool.weight)[:-1] for pool in pools)).clip(max=1.0)
        weight = np.diff(edges, prepend=0.0, append=1.0)
        cells = [pool.cells_at(np.cumsum(weight) - weight / 2) for pool in pools]
        shape = np.hstack([pool.shape[own] for pool, own in zip(pools, cells, strict=True)])
        inverse_scale = np.hstack([pool.inverse_scale[own] for pool, own in zip(pools, cells, strict=True)])
        return Pooled(weight, shape, inverse_scale, failures, time_up, apart.astype(np.int64))
    means, widths = _grid((failures.sum() + 0.5) / max(time_up.sum(), 1e-9), failures.sum())
    shape = _SPREADS**-2
    prior = np.log(widths * np.sqrt(means)) + _spread_prior(_RATES_DIFFER)
    return _weighed(shape, shape / means, prior, failures, time_up)


def repair_rates(repairs: Floats, time_down: Floats, usual: float) -> Pooled:
    """The mean length has a weak inverse-gamma prior about `usual`, worth half a repair."""
    means, widths = _grid((time_down.sum() + usual / 2) / (repairs.sum() + 0.5), repairs.sum())
    shape = 2 + _SPREADS**-2
    prior = np.log(widths) - 1.5 * np.log(means) - usual / 2 / means + _spread_prior(_LENGTHS_DIFFER)
    return _weighed(shape, (shape - 1) * means, prior, repairs, time_down)


def _spread_prior(median: float) -> Floats:
    return np.log(_SPREADS / (median**2 + _SPREADS**2))


def _grid(centre: float, count: float) -> tuple[Floats, Floats]:
    """Means that lie closest where `count` events pin them down, and their cells' widths as logarithms."""
    error = 1 / np.sqrt(count + 1)
    steps = np.linspace(-1, 1, _MEANS) * np.arcsinh(_REACH / error)
    return centre * np.exp(error * np.sinh(steps)), np.cosh(steps)


def _weighed(shape: Floats, inverse_scale: Floats, log_prior: Floats, events: Floats, time: Floats) -> Pooled:
    from scipy.special import gammaln

    log_weight = log_prior
    for (count, span), sites in zip(*np.unique(np.c_[events, time], axis=0, return_counts=True), strict=True):
        mixed = shape * np.log1p(span / inverse_scale) + count * np.log(inverse_scale + span)
        log_weight = log_weight + sites * (gammaln(shape + count) - gammaln(shape) - mixed)
    weight = np.exp(log_weight - log_weight.max())
    kept = weight > _NEGLIGIBLE
    shape, inverse_scale = np.broadcast_to(shape, kept.shape)[kept][:, None], inverse_scale[kept][:, None]
    pool = np.zeros(len(events), np.int64)
    return Pooled(weight[kept] / weight[kept].sum(), shape, inverse_scale, events, time, pool)
