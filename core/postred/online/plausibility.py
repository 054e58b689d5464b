"""Whether the data fit the model, and which value fits worst.

The chi-square of n valid values exceeds n + 2 √(n x) + 2 x with a probability of at most exp(−x)
(Laurent and Massart, Annals of Statistics 28(5), 2000, lemma 1). One wild value hardly moves that
of a long series, so the largest residual is checked too, by the same kind of bound.
"""

import math

import numpy as np

from postred.linalg.arrays import EPS, Array
from postred.online.data import Names
from postred.working.metrics import Errors

FALSE_ALARMS = 1e-4  # For each of the two checks, over all the sets of a query.
MODEL_ERRORS = 5  # So many times the model's own error in the outputs is allowed for.


def excess(misfit: Array, largest: Array | float, count: int, sets: int, errors: Errors) -> Array:
    """Return for each set a number that is above 0 if it does not fit.

    `largest` is the square of its largest white residual.
    """
    x, slack = math.log(sets / FALSE_ALARMS), MODEL_ERRORS * errors.output**0.5
    whole = (math.sqrt(count + 2 * math.sqrt(count * x) + 2 * x) + slack) ** 2
    single = (math.sqrt(2 * (x + math.log(count or 1))) + slack) ** 2
    return np.asarray(np.maximum(misfit / whole, largest / single) - 1)


def standardised(data: Array, mean: Array, variance: Array, noise_std: Array) -> Array:
    """Each residual over its own deviation: less than the noise's, as the fit follows it."""
    spread = np.maximum(noise_std**2 - variance, 1e8 * EPS * noise_std**2)
    return np.asarray((data - mean) / np.sqrt(spread))


class Misfits:
    """The sets of a query that do not fit, and the one warning about them."""

    def __init__(self, names: Names, times: Array | None, sets: int) -> None:
        self._names, self._times, self._sets = names, times, sets
        self._count, self._worst, self._detail = 0, 0.0, ""

    def add(
        self, excesses: Array, sets: Array, data: Array, residuals: Array, ratios: Array
    ) -> None:
        """`data` and `residuals` are sets × times × sensors; `ratios` are misfits over counts."""
        self._count += int(np.count_nonzero(excesses > 0))
        if excesses[place := int(np.nanargmax(excesses))] <= self._worst:
            return
        sizes = np.nan_to_num(np.abs(residuals[place]))
        row, sensor = np.unravel_index(sizes.argmax(), sizes.shape)
        names, unit = self._names.sensor_names, self._names.time_unit
        source = f"sensor {names[sensor]}" if names else f"sensor {sensor} (counted from 0)"
        if self._times is not None:
            source += f" at time {self._times[row]:.10g}{f' {unit}' if unit else ''}"
        self._worst = float(excesses[place])
        self._detail = (
            f"The worst value is {data[place, row, sensor]:.6g}, from {source}"
            f"{f' in set {sets[place]}' if self._sets > 1 else ''}: it is {sizes.max():.3g} "
            f"standard deviations off, and all are {ratios[place] ** 0.5:.3g} times as far off as "
            "expected."
        )

    def warnings(self) -> list[str]:
        if not self._count:
            return []
        which = f" of {self._count:,} of the {self._sets:,} sets" if self._sets > 1 else ""
        return [
            f"The data{which} do not fit the model and the prior, so do not trust this posterior. "
            f"{self._detail} Look for a fill value, wrong units, swapped columns, or a missing "
            "input or source. If the noise or the prior was a guess, try fit."
        ]
