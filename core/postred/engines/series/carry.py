"""Carry some states forward to a few times, and keep them whole."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from postred.engines.base import NotSuitedError
from postred.engines.series import polynomial, rational
from postred.engines.series.sweep import Recurrence, Sweep
from postred.linalg.arrays import Array, Matrix, Sparse, row_squares
from postred.linalg.scaling import scaled
from postred.lti.pencil import Pencil
from postred.lti.series import Series

ERROR = 1e-13
BATCH_TERMS = 6


def carry(pencil: Pencil, F: Matrix, states: Array, times: Array) -> tuple[Array, Array]:
    """Return F exp(A t) `states`, n×e×c, and for each time and row the norm of its error."""
    seen = replace(pencil, C=scaled(Sparse(F), np.ones(F.shape[0]), pencil.scale))
    states = states / pencil.scale[:, None]
    size = np.linalg.norm(states) * np.sqrt(row_squares(seen.C))

    def run(recurrence: Recurrence) -> Array:
        sweep = Sweep(seen, recurrence, lambda share: None)
        return sweep.from_states(lambda part: states[:, part], states.shape[1])

    shift = pencil.logarithmic_norm(times[-1]) if pencil.symmetric and pencil.dt is None else None
    if shift is None:
        plan = polynomial.plan_snapshots(
            polynomial.field_of_values(pencil), times, pencil.dt, ERROR
        )
        stepping = polynomial.PolynomialRecurrence(pencil, plan)
        with np.errstate(over="ignore", invalid="ignore"):
            values, error = run(stepping), np.outer(stepping.relative_error(), size)
        if not np.isfinite(error).all():
            raise NotSuitedError
        return values, error
    series, _, tails = rational.plan(times[0], times[-1], shift, ERROR)
    recurrence = rational.RationalRecurrence(pencil, series)
    values = run(_Summed(recurrence, series, times))
    truncation = tails.max() * (pencil.mass_norm / pencil.lowest_mass) ** 0.5 * size
    lengths = np.sqrt(np.einsum("ijk,ijk->ij", values, values))
    return values, truncation + recurrence.rate_errors().max() * times[:, None] * lengths


class _Summed:
    """A recurrence whose terms are another's sums for these times."""

    def __init__(self, recurrence: Recurrence, series: Series, times: Array) -> None:
        self._recurrence, self.count = recurrence, len(times)
        self.flops, self.calls = recurrence.flops, recurrence.calls
        self._weights = np.zeros((len(times), recurrence.count))
        for run, terms, weights in series.weights(times):
            self._weights[run, terms] = weights

    def terms(self, panel: Array, adjoint: bool) -> Iterator[Array]:
        sums, batch = np.zeros((self.count, panel.size)), np.empty((BATCH_TERMS, panel.size))
        for index, term in enumerate(self._recurrence.terms(panel, adjoint)):
            place = index % BATCH_TERMS
            batch[place] = term.ravel()
            if place == BATCH_TERMS - 1 or index == self._recurrence.count - 1:
                sums += self._weights[:, index - place : index + 1] @ batch[: place + 1]
        yield from sums.reshape(-1, *panel.shape)
