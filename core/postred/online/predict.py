"""The posterior of the noise-free outputs at any times."""

from postred.gaussian.prior import Factor
from postred.gaussian.quantities import Target
from postred.linalg.arrays import Array
from postred.online.data import Parts, Schedule
from postred.online.likelihood import is_known
from postred.working.estimator import prediction_error
from postred.working.metrics import UNKNOWN, Errors


class Prediction:
    """Noise-free outputs as linear quantities of the state, to which the tolerance applies.

    They come from the working model, which holds at times where the reduced one may not.
    """

    def __init__(self, parts: Parts, times: Array) -> None:
        self._known, self._shape = is_known(parts, times), (len(times), len(parts.noise.std))
        self._sighting = parts.gauge.at(times, parts.noise, "predict_times")
        response = self._sighting.response
        outputs = Factor(response.left @ response.right)
        self._target = Target.of(outputs, response.offset, parts.directions)

    def add_to(self, results: dict[str, Array], schedule: Schedule, data: Array) -> Errors:
        """Add the predictions, and return the error that the working model brings to them."""
        variance = self._target.variance(schedule.update)
        mean = self._target.mean(schedule.update.mean(data))
        results["predicted_mean"] = mean.reshape(len(data), *self._shape)
        results["predicted_variance"] = variance.reshape(self._shape)
        return prediction_error(self._sighting, variance) if self._known else UNKNOWN
