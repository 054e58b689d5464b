"""The impulse response C exp(E⁻¹A t) E⁻¹B as a polynomial series, from the narrower side."""

import numpy as np
from numpy.polynomial import chebyshev

from postred.engines.base import NotSuitedError
from postred.engines.series import polynomial
from postred.engines.series.engine import RANGE_BYTES, starts_from_sensors
from postred.engines.series.sweep import Sweep
from postred.linalg.arrays import Array, dense, row_squares
from postred.lti.pencil import Pencil
from postred.lti.series import FaberSeries
from postred.working.impulse import ImpulseResponse

ERROR = 1e-13  # The size of the inputs is not known at the build.
SPARE_DEGREES = 8


def tabulate_transfer(pencil: Pencil, last: float) -> ImpulseResponse:
    sensors, count = pencil.sensors, pencil.B.shape[1]
    if pencil.dt is not None and 16 * last / pencil.dt * sensors * count > RANGE_BYTES:
        raise NotSuitedError
    plan = polynomial.plan_range(polynomial.field_of_values(pencil), last, pencil.dt, ERROR)
    if 16 * plan.term_count * sensors * count > RANGE_BYTES:
        raise NotSuitedError
    B = dense(pencil.B)
    if not pencil.plain:
        B = pencil.mass_cholesky.solve(B) if pencil.mass_cholesky else pencil.mass_lu.solve(B, "T")
    recurrence = polynomial.PolynomialRecurrence(pencil, plan)
    sweep = Sweep(pencil, recurrence, lambda share: None)
    sensor_norms, input_norms = np.sqrt(row_squares(pencil.C)), np.sqrt(row_squares(B.T))
    with np.errstate(over="ignore", invalid="ignore"):
        if starts_from_sensors(sensors, count):
            terms = sweep.from_sensors(lambda rows: (rows * pencil.scale) @ B, count)
            sensor_norms[:] = np.linalg.norm(sensor_norms)
        else:  # Each column is carried at unit length, so that the inputs' units do not count.
            unit = B / np.where(input_norms > 0, input_norms, 1)
            terms = sweep.from_states(lambda part: unit[:, part], count) * input_norms
            input_norms *= count**0.5
        error = recurrence.relative_error().max() * np.outer(sensor_norms, input_norms)
    if not np.isfinite(error).all():
        raise NotSuitedError
    if not isinstance(plan.series, FaberSeries):
        steps = _sums_before(terms)
        return ImpulseResponse(
            1.0, steps[:, None], _sums_before(steps)[:, None], error, last, pencil.dt
        )
    series = plan.series
    nodes = chebyshev.chebpts1(series.count + SPARE_DEGREES)
    samples = series.ellipse.coefficients(series.step * (nodes + 1) / 2, series.count)
    to_chebyshev = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), samples)
    impulses = to_chebyshev @ terms.reshape(series.steps, series.count, -1)
    steps = _integral(impulses.reshape(series.steps, -1, sensors, count), series.step)
    return ImpulseResponse(series.step, steps, _integral(steps, series.step), error, last, None)


def _sums_before(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values[:-1], axis=0)])


def _integral(panels: Array, length: float) -> Array:
    """Integrate from lag 0. A Chebyshev series at a panel's end is the sum of its coefficients."""
    result = np.ascontiguousarray(chebyshev.chebint(panels, lbnd=-1, scl=length / 2, axis=1))
    result[:, 0] += _sums_before(result.sum(axis=1))
    return result
