"""From a system as the user wrote it to one with an invertible E, as engines need."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from postred.gaussian.implicit import mapped
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Sparse, dense, nonzeros, row_sums
from postred.linalg.scaling import is_symmetric
from postred.linalg.schur import Schur, Solver
from postred.linalg.solvers.cholesky import Analysis
from postred.lti.constraints import (
    Eliminated,
    Embedding,
    Lift,
    composed,
    eliminate,
    fixed_by_penalty,
    penalised,
)
from postred.lti.pencil import singular_mass
from postred.lti.system import System
from postred.offline.priors import Prior
from postred.problem import finite_elements
from postred.problem.spec import Problem
from postred.problem.values import as_matrix
from postred_contract.errors import InvalidInputError

CHANGED = 1e-6  # A projection that moves a state by less is not worth a warning.


class Realization(NamedTuple):
    problem: Problem
    prior: Prior  # In the states of that problem,
    reported: Prior  # and in the user's.
    embedding: Embedding | None
    warnings: list[str]
    repeated: tuple[int, ...] = ()  # As in `ModelData.repeated_inputs`.


def realize(problem: Problem, prior: Prior, rotate: bool) -> Realization:
    """With `rotate`, E has turned out singular though it has no zero row."""
    system, sources = problem.forward, problem.sources
    if not isinstance(system, System):
        return Realization(problem, prior, prior, None, [])
    (sensors, size), counts = system.C.shape, (system.input_count, len(sources.kinds))
    found, held = _eliminated(problem, system, prior, rotate)
    if found is None and rotate:
        raise singular_mass()
    if found is None and problem.fields["C_acceleration"] is None:
        return Realization(problem, prior, prior, None, [])
    F, D = (
        side_by_side(size, counts, system.B, sources.S),
        side_by_side(sensors, counts, system.D, sources.T),
    )
    result, A, E, C = Realization(problem, prior, prior, None, []), system.A, system.E, system.C
    count = system.input_count
    if found is not None:
        result = _projected(result, found, held)
        if found.shift is not None:
            result, found = _started(result, found, found.shift, system)
            extra = Sparse((sensors, len(result.repeated)))
            D, count = (
                Sparse(sparse.hstack([D[:, :count], extra, D[:, count:]])),
                count + extra.shape[1],
            )
        A, E, F, W = found.A, found.E, Sparse(found.F), found.embedding.W
        C, D = (
            dense_if_implicit(composed(Sparse(C), found.embedding.lift)),
            D if W is None else D + C @ W,
        )
    if problem.fields["C_acceleration"] is not None:
        on_rate = _on_own_states(finite_elements.sensor_rows(problem.fields)[1], result.embedding)
        rates, system = _on_forces(on_rate, E), replace(system, accelerometers=on_rate)
        C, D = (
            Sparse(C) + Sparse(dense(rates) @ A if isinstance(A, Schur) else rates @ A),
            D + rates @ F,
        )
    D = Sparse(D)
    _check_white(problem, D[:, count:], result.embedding)
    A = A if isinstance(A, Schur) else as_matrix(A, "A")
    E = None if E is None else finite_elements.unless_identity(as_matrix(E, "E"))
    system = replace(
        system,
        A=A,
        E=E,
        C=as_matrix(C, "C"),
        B=_part(F[:, :count]),
        D=D[:, :count] if count else None,
    )
    sources = replace(sources, S=_part(F[:, count:]), T=_part(D[:, count:]))
    return result._replace(problem=replace(problem, forward=system, sources=sources))


def side_by_side(rows: int, counts: tuple[int, ...], *blocks: Any) -> Sparse:
    """Join matrices with these numbers of columns; None stands for zeros."""
    pairs = zip(blocks, counts, strict=True)
    return Sparse(sparse.hstack([Sparse((rows, n) if each is None else each) for each, n in pairs]))


def dense_if_implicit(matrix: Any) -> Any:
    return matrix.toarray() if isinstance(matrix, Lift) else matrix


def _part(matrix: Sparse) -> Sparse | None:
    return matrix if matrix.count_nonzero() else None


def _eliminated(
    problem: Problem, system: System, prior: Prior, rotate: bool
) -> tuple[Eliminated | None, Array]:
    """Return the system without its constraints, if any, and the states that a penalty holds."""
    size, sources = problem.state_dim, problem.sources
    first = float(system.times[system.times > 0].min(initial=np.inf)) if system.dt is None else 0.0
    first, sizes = first if first < np.inf else 0.0, prior.factor.variance + prior.mean**2
    is_uncertain = sizes > 1e-24 * sizes.max()
    held = np.zeros(size, bool)
    mass = np.ones(size) if system.E is None else system.E.diagonal()
    assert not isinstance(system.A, Schur)
    may_be_held = (
        problem.fields["order"] == 2
        or np.abs(system.A.diagonal()).max() * first > 1e3 * np.abs(mass).min()
    )
    if mass.all() and not (may_be_held or rotate):
        return None, held
    F = side_by_side(size, (system.input_count, len(sources.kinds)), system.B, sources.S)
    A, E = Sparse(system.A), Sparse(sparse.eye_array(size) if system.E is None else system.E)
    if problem.fields["order"] != 2:
        held = penalised(A, E, first, is_uncertain)
        if problem.fields["order"] or E.nnz > size:
            held |= fixed_by_penalty(A, E, first)
        return eliminate(A, E, F, held, rotate), held
    (M, Z, K), half = finite_elements.matrices(problem.fields), size // 2
    fixed = penalised(-K, M, first**2, is_uncertain.reshape(2, -1).any(axis=0))
    fixed |= fixed_by_penalty(-K, M, first**2)
    is_still = fixed | (nonzeros(M, 1) == 0)
    if not (is_still.any() or rotate):
        return None, held
    if F[half:][is_still].count_nonzero() and fixed.any():
        raise InvalidInputError(
            "A force acts on a displacement that a penalty fixes. Moving supports need their "
            "velocity and acceleration too: eliminate them, and give the forces that they exert.",
            "B"
            if system.B is not None and nonzeros(system.B[half:][is_still])
            else "source_matrix",
        )
    found = eliminate(-K, M, F[half:], fixed, rotate)
    if found is None or found.left is None or found.embedding.W is not None:
        return eliminate(A, E, F, held, rotate), held
    P, restrict = found.embedding.lift, found.embedding.restrict
    loose = is_still & ~fixed  # Their dampers must follow their springs, or they have dynamics.
    if (row_sums(Z[loose] @ P) > 1e-9 * row_sums(abs(Z[loose]) @ abs(P))).any():
        return eliminate(A, E, F, held, rotate), held
    rayleigh = problem.fields["damping"] is not None and problem.fields["damping"].ndim == 1
    alpha, beta = problem.fields["damping"] if rayleigh else (0, 0)
    assert not isinstance(found.A, Schur)
    damping = Sparse(alpha * found.E - beta * found.A if rayleigh else found.left @ Z @ P)
    A, E = finite_elements.first_order(found.E, damping, -found.A)
    restrict, P = (Sparse(sparse.block_diag([each, each])) for each in (restrict, P))
    embedding = Embedding(restrict, P, None)
    return Eliminated(A, E, finite_elements.as_forces(found.F), embedding, None, None), np.tile(
        fixed, 2
    )


def _projected(result: Realization, found: Eliminated, held: Array) -> Realization:
    """The states that move keep their prior, and the others follow from them.

    Those that a penalty holds do not: the data say nothing of their values at time 0.
    """
    prior, embedding, warnings = result.prior, found.embedding, []
    matrix, W = prior.factor.matrix, embedding.W
    if sparse.issparse(matrix) and result.problem.prior_field != "prior_factor":
        used = np.unique(
            Sparse((abs(embedding.restrict).sum(axis=0) + held)[:, None] * matrix).nonzero()[1]
        )
        kept = replace(prior, factor=Factor(Sparse(matrix[:, used if len(used) else [0]])))
    else:
        kept = prior
    own = kept.mapped(embedding.restrict)
    draws = prior.factor.combine(
        np.random.default_rng(0).standard_normal((4, prior.factor.shape[1]))
    )
    before = np.column_stack([*draws, prior.mean])
    after = embedding.lift @ (embedding.restrict @ before)
    is_driven = np.zeros(len(held), bool)
    if W is not None:
        is_driven = np.asarray(W.any(axis=1) & (nonzeros(embedding.restrict, 0) == 0))
    after[held] = 0
    after[is_driven, -1] = prior.mean[is_driven]
    sizes = np.abs(before).max(axis=1) + np.abs(after).max(axis=1)
    moved = np.flatnonzero(
        np.abs(after - before).max(axis=1) > CHANGED * sizes + CHANGED**2 * sizes.max()
    )
    reported = prior if kept is prior else kept
    if len(np.setdiff1d(moved, np.flatnonzero(held))):
        if isinstance(embedding.lift, Lift):
            factor = mapped(embedding.lift, own.factor)
        else:
            others, fixed = (sparse.diags_array(1.0 * each) for each in (~held, held))
            factor = mapped(
                Sparse(others @ embedding.lift @ embedding.restrict + fixed), kept.factor
            )
        reported = replace(reported, factor=factor, mean=np.where(held, prior.mean, after[:, -1]))
    if len(moved):
        warnings.append(
            "The prior was projected on the constraints or the fixed boundary, which changed it "
            f"at {len(moved):,} states, such as state {moved[0]}. The states that move keep theirs."
        )
    if is_driven.any():
        warnings.append(
            "Inputs or sources act on a constraint. At the states that follow them at once, mean "
            "and variance leave them out; state_times, with a time of 0, gives the whole."
        )
    return Realization(result.problem, own, reported, embedding, warnings)


def _started(
    result: Realization, found: Eliminated, shift: Array, system: System
) -> tuple[Realization, Eliminated]:
    """The shifted state starts at x₁ + `shift` u(0), as a boundary has its value from time 0 on.

    The response to that start is the response to one more input, which stays at u(0).
    """
    count, W, warnings = system.input_count, found.embedding.W, result.warnings
    assert W is not None
    repeated = np.flatnonzero(shift[:, :count].any(axis=0))
    starts = shift[:, repeated]
    forces = found.A @ starts - (0 if system.dt is None else found.E @ starts)
    F = np.hstack([dense(found.F)[:, :count], forces, dense(found.F)[:, count:]])
    W = np.hstack([W[:, :count], found.embedding.lift @ starts, W[:, count:]])
    found = found._replace(F=F, embedding=replace(found.embedding, W=W))
    prior = replace(
        result.prior, mean=result.prior.mean + shift[:, count:] @ result.problem.sources.level
    )
    if shift[:, count:].any():
        warnings = [
            *warnings,
            "A source drives a boundary that the mass matrix couples to its neighbours. They feel "
            "it as starting from source_level just before time 0. A lumped mass has no such "
            "effect.",
        ]
    changed = result._replace(prior=prior, embedding=found.embedding, warnings=warnings)
    return changed._replace(repeated=tuple(repeated.tolist())), found


def _on_own_states(rows: Sparse, embedding: Embedding | None) -> Sparse:
    if embedding is not None:
        if embedding.W is not None and (rows @ embedding.W).any():
            raise InvalidInputError(
                "C_acceleration is at a massless state on which a force acts, so it would feel "
                "that force's rate. Move the sensor, or give the state a mass.",
                "C_acceleration",
            )
        rows = Sparse(dense_if_implicit(composed(rows, embedding.lift)))
    return rows


def _on_forces(rows: Sparse, E: Any) -> Sparse:
    """Return the accelerometers' rows times E⁻¹, which then apply to A x + F u."""
    if E is None:
        return rows
    E, used, solved = Sparse(E), np.flatnonzero(np.diff(rows.indptr)), np.zeros(rows.shape)
    if is_symmetric(E) and (factor := Analysis(E).factor(E)):
        solved[used] = factor.solve(dense(rows[used].T)).T
    elif solver := Solver.of(E):
        solved[used] = solver.solve(rows[used].T, transposed=True).T
    else:
        raise singular_mass()
    felt = np.abs(solved * E.diagonal())
    return Sparse(solved * (felt >= 1e-18 * felt.max(axis=1, keepdims=True)))


def _check_white(problem: Problem, T: Sparse, embedding: Embedding | None) -> None:
    white = problem.sources.white
    direct = np.asarray(nonzeros(T, 0) > 0)
    if embedding is not None and embedding.W is not None and len(white):
        direct |= embedding.W[:, -len(white) :].any(axis=0)
    if (wrong := np.flatnonzero(direct & white)).size:
        raise InvalidInputError(
            f"Source {wrong[0]} is white, and an accelerometer or a constraint feels it directly, "
            "with an infinite variance. Make it exponential, with a short source_time.",
            "source_kind",
        )
