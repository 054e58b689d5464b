"""A working model that is a sum of stored terms, and has no states."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from postred.linalg.arrays import Array, slices
from postred.lti.dense import CHUNK_VALUES
from postred.lti.series import Series
from postred.working.model import WorkingModel


@dataclass(frozen=True)
class SeriesModel(WorkingModel):
    """C exp(A t) [L, μ₀] = Σ_k w_k(t) terms[k]."""

    series: Series
    terms: Array  # J×d_out×(q + 1)
    step: float | None  # The system's dt.

    @property
    def shape(self) -> tuple[int, int, int]:
        count, sensors, columns = self.terms.shape
        return count, sensors, columns - 1

    @property
    def dt(self) -> float | None:
        return self.step

    def covers(self, times: Array) -> bool:
        return self.series.covers(times)

    def chunks(self, times: Array) -> Iterator[tuple[slice, Array]]:
        count, sensors, columns = self.terms.shape
        flat = self.terms.reshape(count, -1)
        for part in slices(len(times), flat.shape[1] + min(count, 200), CHUNK_VALUES):
            outputs = np.empty((part.stop - part.start, flat.shape[1]))
            for run, terms, weights in self.series.weights(times[part]):
                np.matmul(weights, flat[terms], out=outputs[run])
            outputs[times[part] == 0] = flat[0]  # A series that covers 0 starts with the identity.
            yield slice(part.start * sensors, part.stop * sensors), outputs.reshape(-1, columns)

    def term_weights(self, times: Array, weights: Array) -> Array:
        """Return J×d_out×r weights of the terms, for these d_obs×r weights of the outputs."""
        count, sensors, _ = self.terms.shape
        flat = weights.reshape(len(times), -1)
        total, later = np.zeros((count, flat.shape[1])), times > 0
        total[0] = flat[~later].sum(axis=0)
        for run, terms, shares in self.series.weights(times[later]) if later.any() else ():
            total[terms] += shares.T @ flat[later][run]
        return total.reshape(count, sensors, weights.shape[1])
