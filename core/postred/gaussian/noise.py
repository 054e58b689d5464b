"""The noise at one observation time, and whitening by it.

Times are independent, so Γ_obs = I ⊗ D R D, with standard deviations D and a definite correlation
R = K Kᵀ, d_out×d_out. Whitening applies K⁻¹ D⁻¹ at each time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from postred.linalg.arrays import EPS, Array, Matrix, dense, nonzeros, row_squares
from postred_contract.errors import InvalidInputError


@dataclass(frozen=True)
class Noise:
    """Standard deviations per sensor and, if the sensors are correlated, their correlation.

    `each`, n×d_out, replaces `std` at some one set of times. Bounds of errors refer to `std`.
    """

    std: Array
    correlation: Array | None = None
    each: Array | None = None

    @property
    def constant(self) -> "Noise":
        return self if self.each is None else Noise(self.std, self.correlation)

    @property
    def deviations(self) -> Array:
        return self.std if self.each is None else self.each

    @property
    def gains(self) -> Array | float:
        """At each time, the most by which `each` lengthens a vector that `std` has whitened."""
        return 1.0 if self.each is None else (self.std / self.each).max(axis=1) * self.amplification

    def at(self, rows: slice) -> "Noise":
        return self if self.each is None else Noise(self.std, self.correlation, self.each[rows])

    @classmethod
    def from_covariance(cls, covariance: Matrix) -> "Noise":
        field = "noise_covariance"
        variance = covariance.diagonal()
        if (variance <= 0).any():
            raise InvalidInputError(
                f"{field} is not positive definite: its diagonal holds {variance.min():g}.", field
            )
        std = np.sqrt(variance)
        if nonzeros(covariance) == len(std):
            return cls(std)
        noise = cls(std, dense(covariance) / std / std[:, None])
        try:
            definite = noise._root is not None and noise._root.diagonal().min() ** 2 > 16 * EPS
        except linalg.LinAlgError:
            definite = False
        if not definite:
            raise InvalidInputError(
                f"{field} is not positive definite: some combination of the sensors would have "
                "no noise, or a negative variance. Remove a redundant sensor.",
                field,
            )
        return noise

    @cached_property
    def _root(self) -> Array | None:
        if self.correlation is None:
            return None
        return np.asarray(linalg.cholesky(self.correlation, lower=True))

    def whiten(self, outputs: Array, observed: Array | None = None) -> Array:
        """Whiten the columns of `outputs`, whose rows run over times and, within each, sensors.

        With the mask `observed`, only those rows are returned, whitened by their own covariance.
        """
        sensors, width = len(self.std), outputs.shape[1]
        blocks = outputs.reshape(len(outputs) // sensors, sensors, width)
        white = self._whitened(blocks, observed).reshape(outputs.shape)
        return np.asarray(white if observed is None else white[observed])

    def whiten_blocks(self, blocks: Array, observed: Array | None) -> Array:
        """The same for times × sensors × columns, with zeros in place of what is not observed."""
        white = self._whitened(blocks, observed)
        if observed is not None:
            white[~observed] = 0
        return white

    def _whitened(self, blocks: Array, observed: Array | None) -> Array:
        blocks = blocks / self.deviations[..., None]
        if self.correlation is not None:
            for times, seen, root in self._patterns(len(blocks), observed):
                part = np.ix_(times, seen)
                blocks[part] = _solve_blocks(root, blocks[part], "N")
        return blocks

    def whitened_norms(self, sizes: Array, observed: Array | None = None) -> Array:
        """Bound the whitened norm of any outputs whose absolute values are these rows."""
        scaled = (sizes.reshape(len(sizes), -1, len(self.std)) / self.deviations).reshape(
            sizes.shape
        )
        with np.errstate(over="ignore"):
            norms = np.sqrt(row_squares(scaled if observed is None else scaled[:, observed]))
        return np.asarray(norms * self.amplification)

    @cached_property
    def amplification(self) -> float:
        """The most by which the correlation lengthens a whitened vector."""
        if self.correlation is None:
            return 1.0
        return float(linalg.eigvalsh(self.correlation, subset_by_index=(0, 0))[0] ** -0.5)

    def whiten_transposed(self, weights: Array) -> Array:
        """Apply the transpose of `whiten`."""
        blocks = weights.reshape(len(weights) // len(self.std), len(self.std), weights.shape[1])
        if self._root is not None:
            blocks = _solve_blocks(self._root, blocks, "T")
        return np.asarray((blocks / self.deviations[..., None]).reshape(weights.shape))

    def log_determinant(self, time_count: int, observed: Array | None = None) -> float:
        """Return ln det of the covariance of all the observed values."""
        logarithms = np.broadcast_to(np.log(self.deviations), (time_count, len(self.std)))
        total = 2 * np.sum(
            logarithms, where=True if observed is None else observed.reshape(time_count, -1)
        )
        if self.correlation is not None:
            for times, _, root in self._patterns(time_count, observed):
                total += 2 * len(times) * np.log(root.diagonal()).sum()
        return float(total)

    def _patterns(self, count: int, observed: Array | None) -> list[tuple[Array, Array, Array]]:
        """Group the times by the sensors seen: (times, sensors, Cholesky factor for them)."""
        assert self.correlation is not None
        assert self._root is not None
        if observed is None:
            return [(np.arange(count), np.arange(len(self.std)), self._root)]
        groups = []
        for times, mask in group_rows(observed.reshape(count, -1)):
            if (seen := np.flatnonzero(mask)).size:
                root = linalg.cholesky(self.correlation[np.ix_(seen, seen)], lower=True)
                groups.append((times, seen, root))
        return groups


def group_rows(masks: Array) -> list[tuple[Array, Array]]:
    """Return, for each distinct row of a boolean matrix, where it occurs and the row."""
    places: dict[bytes, list[int]] = {}
    for index, packed in enumerate(np.packbits(masks, axis=1)):
        places.setdefault(packed.tobytes(), []).append(index)
    return [(np.array(indices), masks[indices[0]]) for indices in places.values()]


def _solve_blocks(root: Array, blocks: Array, trans: str) -> Array:
    count, sensors, width = blocks.shape
    side_by_side = blocks.transpose(1, 0, 2).reshape(sensors, count * width)
    solved = linalg.solve_triangular(
        root, side_by_side, lower=True, trans="T" if trans == "T" else "N", check_finite=False
    )
    return np.asarray(solved.reshape(sensors, count, width).transpose(1, 0, 2))
