"""Counts what strikes the hubs, for a study in which the queues account for all the flow."""

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.jit import kernel
from simhub.disrupt.processes import UNHARMED
from simhub.simulate.pricing import FAILURES, LIMIT, LOADS, CauseIndex, Priced, hold
from simhub.simulate.timeline import Transitions


class StrikeCounter:
    """Fills in the failures, the hubs' time down and the log's limits as `Pricer` does, and routes nothing."""

    def __init__(self, cause_index: CauseIndex) -> None:
        self._cause_index = cause_index

    def price(self, changes: Transitions, horizon: float, out: Priced) -> Floats:
        for array in out:
            array.fill(0.0)
        out.log[:, LIMIT] = np.nan
        _count(self._cause_index, changes, horizon, out)
        return np.zeros((len(out.rows), LOADS, len(self._cause_index.capacity)))


@kernel
def _count(cause_index: CauseIndex, changes: Transitions, horizon: float, out: Priced) -> None:
    element, rival_start, rival, full_capacity, _ = cause_index
    start, time, changed, new_value = changes
    rows, exposure, log = out
    hubs = len(full_capacity)
    value, least, since = np.empty(len(element)), np.empty(hubs), np.empty(hubs)
    down_from = exposure.shape[1] - 2 * hubs
    for replication in range(len(rows)):
        value.fill(UNHARMED)
        least.fill(UNHARMED)
        since.fill(-1.0)  # when a hub went down, or -1
        change, end = start[replication], start[replication + 1]
        while change < end and time[change] < horizon:
            moment, now = change, max(time[change], 0.0)
            while change < end and time[change] <= now:
                hub = element[changed[change]]
                if hub < hubs:
                    least[hub] = hold(element, rival_start, rival, value, changed[change], new_value[change])
                    if time[change] < 0:
                        since[hub] = 0.0 if least[hub] < 0 else -1.0
                change += 1
            for index in range(moment, change):
                hub = element[changed[index]]
                if hub >= hubs:
                    continue
                if least[hub] < 0 and since[hub] < 0:
                    rows[replication, FAILURES] += 1
                    since[hub] = now
                elif least[hub] >= 0 and since[hub] >= 0:
                    exposure[replication, down_from + hub] += now - since[hub]
                    since[hub] = -1.0
                if len(log):
                    log[index + replication + 1, LIMIT] = max(0.0, min(least[hub], full_capacity[hub]))
        for hub in range(hubs):
            left = horizon - since[hub] if since[hub] >= 0 else 0.0
            exposure[replication, down_from + hub] = (exposure[replication, down_from + hub] + left) / horizon
