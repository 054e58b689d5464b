"""The reduced model at a query's own times and observed values, with its accuracy there."""

from dataclasses import replace

import numpy as np

from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.lti.time_grids import covers
from postred.online.data import Parts, Schedule
from postred.working.estimator import Sighting
from postred.working.metrics import UNKNOWN
from postred_contract.errors import InvalidInputError


def is_known(parts: Parts, times: Array) -> bool:
    """Whether errors can be measured at these times: a basis is grown for its range alone."""
    return parts.facts["route"] == "dense" or covers(parts.facts["time_range"], times)


class Scheduler:
    """Makes schedules for one set of times: by default the build's."""

    def __init__(self, parts: Parts, times: Array | None) -> None:
        self._parts, self._known = parts, times is None or is_known(parts, times)
        self._sighting: Sighting | None = None
        self._base = parts.schedule
        self._complete: Schedule | None = parts.schedule
        if times is not None:
            assert parts.reduced is not None
            self._sighting = parts.gauge.at(times, parts.noise)
            G_r = parts.reduced.outputs(times)
            if not np.abs(parts.noise.whiten(np.nan_to_num(G_r, nan=1e300))).max(initial=0) < 1e50:
                raise InvalidInputError(
                    f"The reduced model is unstable, and overflows by time {times[-1]:g}. Build "
                    "it with a time_range that covers these times.",
                    "times",
                )
            offset = self._sighting.response.offset
            self._base = replace(parts.schedule, times=times, G_r=G_r, offset=offset)
            self._complete = None

    def schedule(self, observed: Array | None = None) -> Schedule:
        """Return the schedule whose update takes the `observed` values; by default all."""
        if observed is None and self._complete is not None:
            return self._complete
        parts, base = self._parts, self._base
        errors = UNKNOWN
        if self._known:
            self._sighting = self._sighting or parts.gauge.at(base.times, parts.noise)
            yardstick = self._sighting.yardstick(observed)
            errors = yardstick.measure(base.G_r, parts.L_r @ parts.directions) + yardstick.own
        update = Update.of(parts.noise.whiten(base.G_r, observed) @ parts.L_r)
        schedule = replace(base, update=update, errors=errors)
        if observed is None:
            self._complete = schedule
        return schedule
