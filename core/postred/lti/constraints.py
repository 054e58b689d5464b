"""Eliminate algebraic constraints, fixed boundaries and penalties from E x′ = A x + F u.

With the states and the equations split into those that move (1) and those that do not (2),

    x = P x₁ + W u        P = [I; −A₂₂⁻¹A₂₁]        W = [0; −A₂₂⁻¹F₂]        Q = [I, −A₁₂A₂₂⁻¹]

and Q E P x₁′ = Q A P x₁ + Q F u − Q E W u′. A₂₂ is invertible just if the index is 1 (Kunkel and
Mehrmann, Differential-Algebraic Equations, 2006). A shift of x₁ by a multiple of u removes u′.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import EPS, Array, Sparse, dense, nonzeros, row_sums, slices
from postred.linalg.scaling import equilibrate, is_symmetric, scaled
from postred.linalg.schur import Schur, Solver
from postred_contract.errors import InvalidInputError

DENSE_STATES = 3000  # A block of this size may be made dense,
DENSE_VALUES = 1 << 26  # and a solve may have this many values.
SMALL_GROUP = 64
#: A penalty dwarfs the rest of its row and every other rate, and has done its work at once.
DOMINANCE, SURE_DOMINANCE, SETTLED = 1e-5, 1e-8, 1e7
#: In a finite-element model, where nothing else looks so, it takes less.
BOUNDARY_DOMINANCE, BOUNDARY_SETTLED = 1e-4, 1e4


class Lift:
    """P, where it is too dense to form: `order` · [I; −A₂₂⁻¹A₂₁]."""

    __array_ufunc__ = None

    def __init__(self, order: Sparse, schur: Schur) -> None:
        self.order, self.schur, self.shape = order, schur, (order.shape[0], schur.shape[0])

    def __matmul__(self, columns: Any) -> Array:
        return np.asarray(
            self.order @ np.concatenate([dense(columns), self.schur.eliminated(columns)])
        )

    def __rmatmul__(self, rows: Any) -> Array:
        rows, size = dense(rows @ self.order), self.shape[1]
        return np.asarray(rows[:, :size] + self.schur.through_eliminated(rows[:, size:]))

    def after(self, rows: Any) -> "Lift":
        return Lift(Sparse(Sparse(rows) @ self.order), self.schur)

    def toarray(self) -> Array:
        return np.eye(self.shape[0]) @ self


def composed(rows: Any, lift: Any) -> Any:
    """Return `rows` · `lift`, sparse or implicit where the lift is."""
    return lift.after(rows) if isinstance(lift, Lift) else rows @ lift


@dataclass(frozen=True)
class Embedding:
    """The user's state x and the system's x₁: x₁ = `restrict` x and x = `lift` x₁ + W u."""

    restrict: Sparse
    lift: Any  # Sparse, or a Lift.
    W: Array | None  # d×(m + q), for the inputs and then the sources.


class Eliminated(NamedTuple):
    A: Sparse | Schur
    E: Sparse
    F: Any
    embedding: Embedding
    left: Sparse | None  # Q, if it is sparse.
    shift: Array | None  # The system's state is x₁ plus this times u, where E couples x₁ to x₂.


def penalised(A: Sparse, E: Sparse, settling: float, is_uncertain: Array) -> Array:
    """Mark the states that a huge diagonal entry holds. `settling` is the first time above 0."""
    mass, diagonal = E.diagonal(), A.diagonal()
    rates = -np.divide(diagonal, mass, out=np.zeros(len(mass)), where=mass != 0)
    if not (fast := rates * settling >= SETTLED).any():
        return np.asarray(fast)
    unit = np.abs(np.where(mass != 0, mass, np.abs(mass).max())) ** -0.5
    coupling = scaled(Sparse(A - sparse.diags_array(diagonal)), unit, unit)
    allowed = np.where(is_uncertain, SURE_DOMINANCE, DOMINANCE) * rates
    held = fast & (row_sums(coupling) + row_sums(coupling.T) <= allowed)
    if held.all() or not (mass[~held] != 0).any():
        return np.zeros(len(mass), bool)
    return np.asarray(held & (DOMINANCE * rates >= np.abs(rates[~held]).max()))


def fixed_by_penalty(A: Sparse, E: Sparse, settling: float) -> Array:
    """The same for a finite-element model, whose mesh may be graded and whose units mixed."""
    mass, diagonal = E.diagonal(), A.diagonal()
    fast = (mass > 0) & (-diagonal * settling >= BOUNDARY_SETTLED * mass)
    if not fast.any():
        return np.asarray(fast)
    rest, size = abs(Sparse(A - sparse.diags_array(diagonal))), np.abs(diagonal)
    both_ways = Sparse((rest + rest.T) / 2)  # A unit that makes a row small makes its column large.

    def coupling(weights: Array) -> Array:
        unit = np.where(weights > 0, weights, weights.max()) ** -0.5
        return np.asarray(
            row_sums(scaled(both_ways, unit, unit)) / np.where(size > 0, size * unit**2, 1)
        )

    stands_out = np.minimum(
        row_sums(rest) / np.where(size > 0, size, 1), coupling(np.abs(mass)) / 10
    )
    held = (
        fast
        & (stands_out <= 2 * BOUNDARY_DOMINANCE)
        & (coupling(size) <= 3 * BOUNDARY_DOMINANCE**0.5)
    )
    return np.asarray(held & (mass[~held] != 0).any())


def eliminate(A: Sparse, E: Sparse, F: Sparse, held: Array, rotate: bool) -> Eliminated | None:
    """Return None if there is no constraint. With `rotate`, E may hide them in any way."""
    size = A.shape[0]
    rows, columns = (held | (nonzeros(E, axis) == 0) for axis in (1, 0))
    if rotate or columns.sum() > rows.sum():
        return _rotated(A, E, F)
    if not rows.any():
        return None
    if columns.sum() < rows.sum():
        columns = rows
    left, right = (_identity(size)[np.argsort(each, kind="stable")] for each in (rows, columns))
    found = _split(A, E, F, (left, Sparse(right.T), right), size - int(rows.sum()))
    return found or _rotated(A, E, F)


def _split(
    A: Sparse, E: Sparse, F: Sparse, turns: tuple[Sparse, Sparse, Sparse], count: int
) -> Eliminated | None:
    """`turns` put the constraints last: one for the rows, one for the states, and its inverse."""
    left, right, inverse = turns
    if count == 0:
        raise InvalidInputError("E is zero, so the system has no state. Give it as a G.", "E")
    A, E, F = Sparse(left @ A @ right), Sparse(left @ E @ right), Sparse(left @ F)
    A12, A21, A22 = A[:count, count:], A[count:, :count], A[count:, count:]
    if (solver := Solver.of(A22)) is None:
        return None
    W = (
        np.vstack([np.zeros((count, F.shape[1])), -solver.solve(F[count:])])
        if F[count:].nnz
        else None
    )
    G, H = _solved(A22, A21, count), _solved(Sparse(A22.T), Sparse(A12.T), count)
    if G is None or H is None:
        if E[:count, count:].nnz or E[count:].nnz:
            raise InvalidInputError(
                "The system is too large to eliminate constraints whose states have mass. Give "
                "them zero columns of E as well as zero rows.",
                "E",
            )
        signs = np.r_[np.ones(count), -np.ones(A22.shape[0])]
        flipped = scaled(A, signs, np.ones(len(signs)))
        schur = Schur(flipped if not is_symmetric(A) and is_symmetric(flipped) else A, count)
        forces = F[:count] if W is None else F[:count] + A12 @ W[count:]
        embedding = Embedding(inverse[:count], Lift(right, schur), None if W is None else right @ W)
        return Eliminated(schur, E[:count, :count], forces, embedding, None, None)

    P, Q = (
        Sparse(sparse.vstack([_identity(count), -G])),
        Sparse(sparse.hstack([_identity(count), -H.T])),
    )
    stiffness, mass = (_like(each, Sparse(rows @ P)) for each, rows in ((A, A[:count]), (E, Q @ E)))
    forces, shift = Q @ F, None
    if W is not None and (pull := Q @ (E @ W)).any() and (masses := Solver.of(mass)):
        shift = masses.solve(pull)
        forces, W = forces - stiffness @ shift, W - P @ shift
    embedding = Embedding(inverse[:count], Sparse(right @ P), None if W is None else right @ W)
    return Eliminated(stiffness, mass, forces, embedding, Sparse(Q @ left), shift)


def _like(whole: Sparse, part: Sparse) -> Sparse:
    """Rounding must not spoil a symmetry."""
    part = (
        Sparse((part + part.T) / 2) if is_symmetric(whole) and _is_nearly_symmetric(part) else part
    )
    part.eliminate_zeros()
    part.sum_duplicates()
    return part


def _is_nearly_symmetric(matrix: Sparse) -> bool:
    return bool((row_sums(matrix - matrix.T) <= 1e-9 * row_sums(matrix)).all())


def _solved(A: Sparse, sides: Sparse, count: int) -> Sparse | None:
    """Return A⁻¹ `sides`, unless that and the Schur complement would be too dense."""
    size, used = A.shape[0], np.unique(sides.indices)
    if not len(used):
        return sides
    diagonal = A.diagonal()
    rest = Sparse(A - sparse.diags_array(diagonal))
    if diagonal.all() and (row_sums(rest) <= DOMINANCE * np.abs(diagonal)).all():
        inverse = sparse.diags_array(1 / diagonal)
        return Sparse(inverse @ (sides - rest @ (inverse @ (sides - rest @ (inverse @ sides)))))
    if (is_unit := (diagonal != 0) & (nonzeros(rest, 1) == 0)).any():  # These are solved exactly.
        others = _identity(size)[np.flatnonzero(~is_unit)]
        known = Sparse(sparse.diags_array(is_unit / np.where(is_unit, diagonal, 1)) @ sides)
        solved = _solved(Sparse(others @ A @ others.T), Sparse(others @ (sides - A @ known)), count)
        return None if solved is None else Sparse(known + others.T @ solved)
    groups = _groups(A)
    if max(states.shape[1] for states in groups) <= SMALL_GROUP:
        inverses = [np.linalg.inv(_blocks(A, states)) for states in groups]
        return Sparse(_assembled(groups, inverses) @ sides)
    is_small = count <= DENSE_STATES or len(used) ** 2 <= 100 * count
    if not is_small or size * len(used) > DENSE_VALUES or (solver := Solver.of(A)) is None:
        return None
    parts = [
        Sparse(solver.solve(sides[:, used[part]])) for part in slices(len(used), size, 1 << 22)
    ]
    return Sparse(sparse.hstack(parts) @ _identity(sides.shape[1])[used])


def _rotated(A: Sparse, E: Sparse, F: Sparse) -> Eliminated | None:
    """Turn each group of states that E couples by its singular vectors."""
    filled = Sparse(
        abs(E)
        + sparse.diags_array(1.0 * ((nonzeros(E, 0) == 0) | (nonzeros(E, 1) == 0)))
        * (abs(E).max() or 1)
    )
    rows, columns = equilibrate(filled)
    balanced, groups = scaled(E, rows, columns), _groups(E)
    is_null, lefts, rights = np.zeros(A.shape[0], bool), [], []
    for states in groups:
        if states.shape[1] > DENSE_STATES:
            return None
        U, values, Vt = np.linalg.svd(_blocks(balanced, states))
        is_null[states] = null = values <= 50 * EPS * states.shape[1] ** 0.5 * values[:, :1]
        U[~null.any(axis=1)] = Vt[~null.any(axis=1)] = np.eye(states.shape[1])
        lefts.append(U.swapaxes(1, 2))
        rights.append(Vt)
    if not is_null.any():
        return None
    order, count, ones = (
        np.argsort(is_null, kind="stable"),
        int(np.sum(~is_null)),
        np.ones(len(rows)),
    )
    left, right = (_assembled(groups, each)[order] for each in (lefts, rights))
    turns = (
        scaled(left, ones, rows),
        Sparse(scaled(right, ones, columns).T),
        scaled(right, ones, 1 / columns),
    )
    turned = []
    for matrix in (A, E):  # What is only rounding must not pass for an entry.
        product, terms = turns[0] @ matrix @ turns[1], abs(turns[0]) @ abs(matrix) @ abs(turns[1])
        turned.append(Sparse(product.multiply(abs(product) > 50 * EPS * terms)))
    moving = sparse.diags_array(1.0 * (np.arange(len(rows)) < count))
    same = _identity(len(rows))
    found = _split(
        turned[0], Sparse(moving @ turned[1] @ moving), Sparse(turns[0] @ F), (same,) * 3, count
    )
    if found is None:
        raise InvalidInputError(
            "E is singular, and the system has an index of 2 or higher: its constraints do not "
            "determine their own states. Reduce the index first, or eliminate them.",
            "E",
        )
    inner = found.embedding
    W = None if inner.W is None else turns[1] @ inner.W
    embedding = Embedding(Sparse(inner.restrict @ turns[2]), composed(turns[1], inner.lift), W)
    return found._replace(embedding=embedding, left=None)


def _groups(matrix: Sparse) -> list[Array]:
    """Return the groups of states that it couples, one a row, gathered by their size."""
    labels = csgraph.connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _blocks(matrix: Sparse, states: Array) -> Array:
    count, size = states.shape
    entries, blocks = (
        sparse.coo_array(matrix[states.ravel()][:, states.ravel()]),
        np.zeros((count, size, size)),
    )
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    return blocks


def _assembled(groups: list[Array], blocks: list[Array]) -> Sparse:
    places = [np.broadcast_arrays(states[:, :, None], states[:, None]) for states in groups]
    rows, columns = (np.concatenate([each[axis].ravel() for each in places]) for axis in (0, 1))
    matrix = Sparse((np.concatenate([each.ravel() for each in blocks]), (rows, columns)))
    matrix.eliminate_zeros()
    return matrix


def _identity(size: int) -> Sparse:
    return sparse.eye_array(size, format="csr")
