"""Turns replications that have controls or weights into rows whose plain mean and spread are the estimate's.

Whatever estimates a mean can then take them as it takes any others. Only a distribution needs the rows as stored.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from simhub.base.arrays import Floats

# The first batch has at least this many rows, and later ones the second number.
FIRST_BATCH, LATER_BATCH = 2000, 200
# No row is adjusted by slopes that it helped to fit. Fewer rows than this are too few to fit any.
FOLDS, FEWEST_FITTED = 10, 100
RIDGE = 1e-4
# What controls leave is mostly overlaps, of which a run may meet none. So this share of what they explain stays in the
# rows' spread, though not in their mean, and no margin falls below that share of the plain one.
FLOOR = 0.1


class Rows(dict[str, Floats]):
    """The same replications for every design: [replication, metric], with any `weight` and each design's `controls`."""

    def __init__(
        self,
        rows: Mapping[str, Floats],
        weight: Floats | None = None,
        controls: Mapping[str, Floats] | None = None,
        stored: Mapping[str, Floats] | None = None,
    ) -> None:
        super().__init__(rows)
        self.weight, self.controls, self.stored = weight, controls, stored or rows


def as_stored(block: Mapping[str, Floats]) -> tuple[Mapping[str, Floats], Floats | None]:
    """The rows before any adjustment, and their weights."""
    return (block.stored, block.weight) if isinstance(block, Rows) else (block, None)


def weighted_rows(rows: Floats, weight: Floats, centre: Floats) -> Floats:
    """For weights that average 1. With a `centre` near the weighted mean, the spread is that of a ratio estimator."""
    return centre + weight[:, None] * (rows - centre)


def weighted_mean(rows: Floats, weight: Floats) -> Floats:
    """Exact for a column that never varies."""
    return np.asarray(rows[0] + weight @ (rows - rows[0]) / weight.sum())


class Adjuster:
    """Takes a case's shards in order, and gives them back in batches. Plain ones come back at once, as they are."""

    def __init__(self, mean_weight: float = 1.0) -> None:
        """With the whole run's `mean_weight`, a mean is exactly the weighted mean of the stored rows."""
        self._mean_weight, self._waiting = mean_weight, list[Rows]()
        self._centre: dict[str, Floats] = {}  # the first batch's means, or its first row
        self._products: dict[str, Floats] = {}  # of the batches so far: [1 and controls, those and metrics]

    def all_of(self, shards: Iterable[Rows]) -> Iterator[Rows]:
        yield from filter(None, map(self.add, shards))
        yield from filter(None, [self.rest()])

    def add(self, shard: Rows) -> Rows | None:
        if shard.weight is None and shard.controls is None:
            return shard
        self._waiting.append(shard)
        count = sum(len(next(iter(one.values()))) for one in self._waiting)
        if count < (LATER_BATCH if self._centre else FIRST_BATCH):
            return None
        batch, self._centre, self._products = self._batch()
        self._waiting = []
        return batch

    def rest(self) -> Rows | None:
        """What `add` has held back, as it would be if no more came."""
        return self._batch()[0] if self._waiting else None

    def _batch(self) -> tuple[Rows, dict[str, Floats], dict[str, Floats]]:
        shards = self._waiting
        stored = {name: np.concatenate([one[name] for one in shards]) for name in shards[0]}
        if shards[0].weight is not None:
            weight = np.concatenate([one.weight for one in shards]) / self._mean_weight
            centre = self._centre or {name: weighted_mean(rows, weight) for name, rows in stored.items()}
            rows = {name: weighted_rows(own, weight, centre[name]) for name, own in stored.items()}
            return Rows(rows, weight, stored=stored), centre, {}
        centre, rows, products = self._centre or {name: own[0] for name, own in stored.items()}, {}, {}
        for name, own in stored.items():
            controls = np.concatenate([one.controls[name] for one in shards if one.controls])
            explained, products[name] = _explained(own - centre[name], controls, self._products.get(name))
            rows[name] = own - explained + FLOOR * (explained - explained.mean(axis=0))
        return Rows(rows, stored=stored), centre, products


def _explained(rows: Floats, controls: Floats, earlier: Floats | None) -> tuple[Floats, Floats]:
    """The controls times their slopes, and the products with this batch's added.

    The slopes are those of the `earlier` batches. In the first, each fold has those of the other folds.
    """
    known = np.column_stack([np.ones(len(rows)), controls])
    both = np.hstack([known, rows])
    if earlier is not None:
        return controls @ _slopes(earlier), earlier + known.T @ both
    explained = np.zeros_like(rows)
    folds = np.array([known[fold::FOLDS].T @ both[fold::FOLDS] for fold in range(FOLDS)])
    for fold in range(FOLDS if len(rows) >= FEWEST_FITTED else 0):
        explained[fold::FOLDS] = controls[fold::FOLDS] @ _slopes(np.delete(folds, fold, 0).sum(axis=0))
    return explained, folds.sum(axis=0)


def _slopes(products: Floats) -> Floats:
    """[control, metric], by ridge regression on the controls that have varied."""
    size = len(products) - 1
    centred = products[1:, 1:] - np.outer(products[0, 1 : size + 1], products[0, 1:]) / products[0, 0]
    spread = centred.diagonal()
    varied = spread > 1e-9 * products.diagonal()[1:]
    scale = np.divide(1, np.sqrt(abs(spread)), out=np.zeros(size), where=varied)[:, None]
    correlation = scale * centred[:, :size] * scale.T + RIDGE * np.eye(size)
    return np.asarray(scale * np.linalg.solve(correlation, scale * centred[:, size:]))
