"""The posterior of the noise-free outputs at any times."""

from postred.gaussian.prior import Factor
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import Array
from postred.lti.inputs import Signal
from postred.online.data import ModelData
from postred.online.inputs import Forcing
from postred.online.results import Conditional, Group
from postred.working.estimator import prediction_error
from postred.working.metrics import UNKNOWN, Errors


class Prediction:
    """Noise-free outputs as linear quantities of the state, to which the tolerance applies.

    They come from the working model, which holds at times where the reduced one may not.
    """

    def __init__(self, model: ModelData, times: Array, inputs: Signal | None) -> None:
        self._known, self._shape = model.covers(times), (len(times), len(model.noise.std))
        self._responses = model.estimator.at(times, model.noise, "predict_times")
        response = self._responses.response
        outputs = Factor(response.left @ response.right)
        self._outputs = QuantitiesOfInterest.of(outputs, response.offset, model.directions)
        self._forcing = None if inputs is None else Forcing.of(model, inputs, times)

    def add_to(self, results: Group, given: Conditional, sets: slice | Array) -> Errors:
        """Add the predictions, and return the error that the working model brings to them."""
        variance = given.spread**2 * self._outputs.variance(given.update)
        mean = self._outputs.mean(given.spread * given.update.mean(given.innovation))
        shift = 0.0
        if self._forcing is not None:
            forcing = self._forcing.of_sets(sets)
            mean, shift = mean + forcing.outputs, forcing.error.max(axis=0)
        results["predicted_mean"] = mean.reshape(len(mean), *self._shape)
        results["predicted_variance"] = variance.reshape(self._shape)
        errors = prediction_error(self._responses, variance, shift) if self._known else UNKNOWN
        return errors * max(1, given.spread)
