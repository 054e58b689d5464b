"""A small dense linear system: its modes, its stability and its response at any times.

The response C exp(A t), or C A^(t/dt), for A k×k and C d_out×k, comes from the eigenvectors of a
symmetric A. For any other it uses matrix products alone, whose rounding does not depend on the
states' units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import EPS, Array, slices
from postred.linalg.expm import TAYLOR_TERMS, exponential

CHUNK_VALUES = 1 << 21
MARGIN = 100 * EPS  # A decay rate below this share of the fastest cannot be told from zero.


@dataclass(frozen=True)
class Modes:
    """A = vectors · diag(values) · inverse."""

    values: Array
    vectors: Array
    inverse: Array


@dataclass(frozen=True)
class Dynamics:
    """x′ = A x, or x⁺ = A x with steps of dt."""

    A: Array
    dt: float | None = None

    @cached_property
    def norm(self) -> float:
        return float(np.abs(self.A).sum(axis=0).max(initial=0))

    @cached_property
    def diagonal(self) -> bool:
        return bool(np.count_nonzero(self.A) == np.count_nonzero(self.A.diagonal()))

    @cached_property
    def symmetric(self) -> bool:
        return self.diagonal or np.array_equal(self.A, self.A.T)

    @cached_property
    def _groups(self) -> list[Array]:
        return list(_decoupled(self.A))

    @property
    def _oscillators(self) -> bool:
        """Whether it is a structure's modes, so that no rounding passes from one to another."""
        return not self.symmetric and self._groups[-1].shape[1] <= 2

    @cached_property
    def _eigen(self) -> tuple[Array, Array, Array]:
        """Eigenvalues, eigenvectors, and for each the norm of its decoupled block of A."""
        size = len(self.A)
        if self.diagonal:
            return self.A.diagonal(), np.eye(size), np.abs(self.A.diagonal())
        kind = float if self.symmetric else complex
        values, vectors = np.empty(size, kind), np.zeros((size, size), kind)
        norms = np.empty(size)
        for states in self._groups:
            place = states[:, :, None], states[:, None, :]
            blocks = self.A[place]
            solve = np.linalg.eigh if self.symmetric else np.linalg.eig
            values[states], vectors[place] = solve(blocks)
            norms[states] = np.abs(blocks).sum(axis=1).max(axis=1, keepdims=True)
        if not values.imag.any():
            return values.real, vectors.real, norms
        return values, vectors, norms

    @property
    def eigenvalues(self) -> Array:
        return self._eigen[0]

    @property
    def stable(self) -> bool:
        """Whether every mode decays by more than rounding could account for."""
        values, _, norms = self._eigen
        excess = values.real if self.dt is None else np.abs(values) - 1
        return bool((excess < -MARGIN * norms).all())

    @cached_property
    def modes(self) -> Modes | None:
        """The eigendecomposition, if there is one that is accurate entry by entry."""
        values, vectors, _ = self._eigen
        if self.symmetric:
            return Modes(values, vectors, vectors.T)
        inverse = np.zeros_like(vectors)
        for states in self._groups:
            place = states[:, :, None], states[:, None, :]
            blocks, right, rates = self.A[place], vectors[place], values[states][:, None, :]
            try:
                inverse[place] = np.linalg.inv(right)
            except np.linalg.LinAlgError:
                return None
            size = np.abs(blocks) @ np.abs(right) + np.abs(right * rates)
            if (np.abs(blocks @ right - right * rates) > 1e-10 * size).any():
                return None
        return Modes(values, vectors, inverse) if np.abs(inverse).max() < 1e100 else None

    def flow(self, time: float) -> Array:
        """Return the matrix that advances the state by `time`."""
        if self.dt is not None:
            return np.asarray(np.linalg.matrix_power(self.A, round(time / self.dt)))
        if len(self._groups) == len(self._groups[0]) == 1:
            return exponential(self.A * time)
        flow = np.zeros_like(self.A)
        for states in self._groups:
            place = states[:, :, None], states[:, None, :]
            flow[place] = exponential(self.A[place] * time)
        return flow

    def response(self, C: Array, times: Array, states: Array | None = None) -> Array:
        """Return the blocks C exp(A t) `states`, stacked time first; by default for all states."""
        return np.concatenate([block for _, block in self.chunks(C, times, states)])

    def chunks(
        self, C: Array, times: Array, states: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield `response` in pieces of bounded size, each with the rows that it fills."""
        sensors = len(C)
        if states is not None and 2 * states.shape[1] < sensors and self._oscillators:
            yield from self._from_states(C, times, states)
            return
        if self.symmetric and not self.diagonal:
            vectors = self._eigen[1]
            C, states = C @ vectors, vectors.T if states is None else vectors.T @ states
        for part in slices(len(times), C.size, CHUNK_VALUES):
            with np.errstate(over="ignore", invalid="ignore"):
                blocks = self._observe(C, times[part])
                rows = blocks.reshape(len(blocks) * sensors, C.shape[1])
                rows = rows if states is None else rows @ states
            yield slice(part.start * sensors, part.stop * sensors), rows

    def _from_states(self, C: Array, times: Array, states: Array) -> Iterator[tuple[slice, Array]]:
        """Carry the states forwards, as they are fewer than the sensors."""
        for part in slices(len(times), max(len(C), len(states)) * states.shape[1], CHUNK_VALUES):
            with np.errstate(over="ignore", invalid="ignore"):
                blocks = self._transposed._observe(states.T, times[part])
                seen = (blocks.reshape(-1, len(states)) @ C.T).reshape(len(blocks), -1, len(C))
            rows = seen.swapaxes(1, 2).reshape(-1, states.shape[1])
            yield slice(part.start * len(C), part.stop * len(C)), rows

    @cached_property
    def _transposed(self) -> "Dynamics":
        return Dynamics(np.ascontiguousarray(self.A.T), self.dt)

    def _observe(self, C: Array, times: Array) -> Array:
        if self.symmetric:
            if self.dt is None:
                decay = np.exp(np.maximum(times[:, None] * self.eigenvalues, -300))
            else:
                decay = self.eigenvalues ** np.rint(times / self.dt)[:, None]
            # Subnormal numbers would slow every later product down.
            decay[np.abs(decay) < 1e-120] = 0
            return np.asarray(decay[:, None, :] * C)
        step = (times[-1] - times[0]) / max(len(times) - 1, 1)
        drift = np.abs(times - times[0] - step * np.arange(len(times))).max()
        if drift <= 4 * EPS * times[-1]:
            return self._observe_evenly(C, times[0], step, len(times))
        return self._observe_anywhere(C, times)

    def _observe_evenly(self, C: Array, start: float, step: float, count: int) -> Array:
        size = len(self.A)
        blocks = np.empty((count, *C.shape))
        power = self.flow(step) if count > 1 else self.A
        same = count > 1 and abs(start - step) <= 4 * EPS * step
        blocks[0] = C @ (power if same else self.flow(start))
        done = stride = 1
        while done < count:
            take = min(stride, count - done)
            earlier = blocks[done - stride : done - stride + take].reshape(-1, size)
            blocks[done : done + take] = (earlier @ power).reshape(take, *C.shape)
            done += take
            if done == 2 * stride and count - done > stride * max(2, size // 8):
                power, stride = power @ power, 2 * stride
        return blocks

    def _observe_anywhere(self, C: Array, times: Array) -> Array:
        """Split each time into whole steps, taken by its binary digits, and a short remainder."""
        step = self.dt or 2.0 ** np.floor(-np.log2(self.norm))
        if self.dt is None:
            counts = np.floor(times / step)
            terms = [C]
            for order in range(1, TAYLOR_TERMS + 1):
                terms.append(terms[-1] @ self.A * (step / order))
            remainders = np.vander(times / step - counts, len(terms), increasing=True)
            blocks = np.tensordot(remainders, np.array(terms), 1)
        else:
            counts = np.rint(times / step)
            blocks = np.repeat(C[None], len(times), axis=0)
        power = self.flow(step)
        while True:
            odd = counts % 2 == 1
            blocks[odd] = (blocks[odd].reshape(-1, len(power)) @ power).reshape(-1, *C.shape)
            counts = np.floor(counts / 2)
            if not (counts > 0).any():
                return blocks
            power = power @ power


def _decoupled(A: Array) -> Iterator[Array]:
    """Yield the groups of states that A couples, one group a row, gathered by their size."""
    if np.count_nonzero(A[:1]) == len(A):
        yield np.arange(len(A))[None]
        return
    labels = csgraph.connected_components(sparse.csr_array(A != 0), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    for size in np.unique(sizes):
        yield order[sizes == size].reshape(-1, size)
