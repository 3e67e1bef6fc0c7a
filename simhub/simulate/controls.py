"""Control variates: sums over a replication's spells that move with its metrics, and whose means are known exactly.

A *term* is one cause or two. A control adds up each term's coefficient times the share of the horizon in which all its
causes are on, and have been for the control's *lag*. The causes are stationary, so that share has a known mean.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.metrics import CONTROLS
from simhub.disrupt.processes import UNHARMED
from simhub.simulate.event_log import Columns
from simhub.simulate.timeline import Transitions


class Controls(NamedTuple):
    """Those of one design."""

    variable: Ints  # [cause of the timeline]: its number among those that terms are made of, or -1
    term: Ints  # [variable, variable]: -1 where two make none. The diagonal has those of one cause
    coefficient: Floats  # [term, control]
    lag: Floats  # [control]
    mean: Floats  # [control]
    begin: float  # of the horizon, on the timeline's clock
    end: float

    def columns(self, numbers: Ints, history: Transitions) -> Columns:
        """Each control less its mean."""
        sums = np.zeros((len(numbers), len(self.lag)))
        _add_up(self, history, sums)
        centred = sums / (self.end - self.begin) - self.mean
        return dict(zip(CONTROLS, centred.T, strict=False))


@kernel
def _add_up(controls: Controls, history: Transitions, sums: Floats) -> None:
    """When a cause ends, so do its terms with all that are still on."""
    variable, term, coefficient, lag, _, begin, end = controls
    start, time, cause, value = history
    since, on = np.empty(len(term)), np.empty(len(term), np.int64)
    for replication in range(len(sums)):
        row, count = start[replication], 0
        while row < start[replication + 1] or count:
            if row < start[replication + 1]:
                own, now, begins = -1, min(time[row], end), value[row] != UNHARMED
                if cause[row] < len(variable):
                    own = variable[cause[row]]
                row += 1
            else:
                own, now, begins = on[count - 1], end, False
            if own >= 0 and begins:
                since[own], on[count] = now, own
                count += 1
            elif own >= 0:
                place = 0
                for index in range(count):
                    other = on[index]
                    place = index if other == own else place
                    number, latest = term[own, other], max(since[own], since[other])
                    for control in range(len(lag) if number >= 0 else 0):
                        lasted = max(now - max(latest + lag[control], begin), 0.0)
                        sums[replication, control] += coefficient[number, control] * lasted
                count -= 1
                on[place] = on[count]
