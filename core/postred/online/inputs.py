"""The known inputs of a query: their checks, and what they add to the outputs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.lti.inputs import Signal
from postred.online.data import ModelData
from postred.problem.values import as_array, as_times, shape_text
from postred.working.metrics import Errors
from postred_contract.errors import InvalidInputError


class Forcing(NamedTuple):
    """The outputs that the inputs cause, and the size of their errors: 1×d_obs, or a row a set."""

    outputs: Array
    error: Array

    @classmethod
    def of(cls, model: ModelData, signal: Signal, times: Array) -> "Forcing":
        assert model.inputs is not None
        with one_thread():
            outputs, error = model.inputs.response(signal, times)
        scaled = outputs.reshape(-1, model.info.sensor_count) / model.noise.std
        if not np.abs(scaled).max() < 1e100:
            raise InvalidInputError(
                f"The response to inputs exceeds 1e100 noise standard deviations by time "
                f"{times[-1]:g}. Check the sign of A and the units of B, D and the inputs.",
                "inputs",
            )
        return cls(outputs, error)

    def of_sets(self, sets: slice | Array) -> "Forcing":
        return self if len(self.outputs) == 1 else Forcing(self.outputs[sets], self.error[sets])

    def errors(self, noise: Noise, observed: Array | None) -> Errors:
        """A shift of the white data moves the posterior mean by at most its norm."""
        white = noise.whitened_norms(self.error, observed)
        return Errors(float(white.max()), 0.0, float(np.max(white * white)))


def parse_inputs(
    model: ModelData, given: Mapping[str, Any], times: Array, sets: int
) -> Signal | None:
    """Return the inputs of a query at these times, with this many sets or states."""
    if model.inputs is None:
        for field in ("inputs", "input_times"):
            if field in given:
                raise InvalidInputError(f"{field} needs a model that was built with B or D.", field)
        return None
    if "inputs" not in given:
        raise InvalidInputError(
            f"inputs is missing, and this model has {model.input_count}. Give a row for each "
            "time, or one row for constants.",
            "inputs",
        )
    rows = "observation time"
    if "input_times" in given:
        times, rows = as_times(given["input_times"], "input_times", model.dt), "of input_times"
    samples = as_array(given["inputs"], "inputs")
    shaped = _shaped(samples, len(times), model.input_count, sets)
    if shaped is None or (shaped.shape[1] != len(times) and "input_times" in given):
        table = len(times), model.input_count
        constants = "" if "input_times" in given else f", or 1×{table[1]} for constants"
        batch = f" A batch has a first axis of {sets}." if sets > 1 else ""
        hint = " It looks transposed." if samples.shape[-2:] == table[::-1] != table else ""
        raise InvalidInputError(
            f"inputs is {shape_text(samples.shape)}; give {shape_text(table)}, a row for each "
            f"{rows} and a column for each input{constants}.{batch}{hint}",
            "inputs",
        )
    if repeated := list(model.repeated_inputs):
        shaped = np.dstack([shaped, np.repeat(shaped[:, :1, repeated], shaped.shape[1], axis=1)])
    # After a checkpoint, the one row of one time follows on from the checkpoint's.
    if shaped.shape[1] == 1 and not ("checkpoint" in given and len(times) == 1):
        return Signal.constant(shaped[:, 0])
    return Signal(times, shaped.swapaxes(0, 1), linear=model.inputs.hold == "linear")


def _shaped(samples: Array, rows: int, count: int, sets: int) -> Array | None:
    """Return histories × rows × inputs, or None if the samples fit no such shape."""
    shape = samples.shape
    if shape in ((rows, count), (1, count), (count,)) or (count == 1 and shape in ((), (rows,))):
        return samples.reshape(1, -1, count)
    if shape[1:] in ((rows, count), (1, count)) and shape[0] in (1, sets):
        return samples
    if count == 1 and shape in ((1, rows), (sets, rows)):
        return samples[:, :, None]
    return None


def hold_warnings(signal: Signal, first: float, last: float) -> list[str]:
    """Say where outputs between these times rest on inputs that were held, not sampled."""
    knots, slack = signal.knots, signal.slack(np.array([first, last]))
    warnings = []
    is_sampled = len(knots) > 1 or signal.linear or knots[0] > 0
    if is_sampled and first + slack[0] < knots[0]:
        warnings.append(
            f"inputs starts at time {knots[0]:g}, and its first row is held back to the outputs "
            f"from {first:g} on."
        )
    if is_sampled and last - slack[1] > knots[-1]:
        warnings.append(
            f"inputs ends at time {knots[-1]:g}, and its last row is held on until {last:g}. Give "
            "later inputs, with input_times, if they are known."
        )
    return warnings
