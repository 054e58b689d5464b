"""The factor of a request's prior, and what that factor leaves out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from postred.gaussian import matern
from postred.gaussian.covariance import left_out, semidefinite_factor
from postred.gaussian.implicit import ImplicitFactor, mapped
from postred.gaussian.precision import Precision
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Matrix, Sparse, dense
from postred.problem.prior import DENSE_POINTS
from postred.problem.spec import Problem

FEWEST_MODES, MOST_MODES = 1 << 15, 1 << 21
REFINEMENT = 8
PROBES = 8


@dataclass(frozen=True)
class Prior:
    factor: Factor
    mean: Array
    #: Gives a few columns Ξ, with Ξ Ξᵀ about as large as the covariance that the factor lacks.
    missing: Callable[[], Array | None] = lambda: None
    rounding: float = 0.0  # A relative error of the whole covariance.
    can_refine: bool = False
    #: For each white coordinate, the square of the relative error of the field that it stands for.
    distortion: Array | None = None

    def mapped(self, F: Any) -> "Prior":
        def missing() -> Array | None:
            return None if (columns := self.missing()) is None else F @ columns

        return replace(self, factor=mapped(F, self.factor), mean=F @ self.mean, missing=missing)


def prior_of(problem: Problem, refinement: int) -> Prior:
    """A prior of half the states leaves the others at 0."""
    prior, size = _as_given(problem, refinement), problem.state_dim
    if len(prior.mean) < size:
        prior = prior.mapped(sparse.eye_array(size, len(prior.mean), format="csr"))
    if (mean := problem.fields["prior_mean"]) is None:
        return prior
    return replace(prior, mean=mean if len(mean) == size else np.pad(mean, (0, size - len(mean))))


def _as_given(problem: Problem, refinement: int) -> Prior:
    field, value, zero = problem.prior_field, problem.prior, np.zeros(problem.prior.shape[0])
    if field == "prior_covariance":
        return _of_covariance(value)
    if field == "prior_precision":
        root = Precision(Sparse(value + value.T) * 0.5)
        return Prior(ImplicitFactor(root), zero, rounding=root.rounding())
    if field != "prior_std":
        factor = Factor(value, ensemble=field == "prior_ensemble")
        return Prior(factor, factor.centre)
    std, points, length = (
        dense(value),
        problem.fields["coordinates"],
        problem.fields["prior_length"],
    )
    if length is None:
        return Prior(Factor(Sparse(sparse.diags_array(std))), zero)
    options = points, std, length, float(problem.fields["prior_smoothness"])
    if len(std) <= DENSE_POINTS:
        return _of_covariance(matern.covariance(*options))
    modes = min(max(len(std), FEWEST_MODES) * REFINEMENT**refinement, MOST_MODES)
    field_root = matern.Matern(*options, modes)

    def missing() -> Array:
        rough = field_root.draw_remainder(PROBES, np.random.default_rng(0)).T
        rough *= np.sqrt((1 + field_root.misplaced / (field_root.left_out or 1)) / PROBES)
        return np.column_stack([rough, matern.WRAPPED**0.5 * std])

    can_refine = (
        modes < MOST_MODES and field_root.left_out + field_root.misplaced > matern.NEGLIGIBLE
    )
    return Prior(ImplicitFactor(field_root), zero, missing, 0.0, can_refine, field_root.distortion)


def _of_covariance(covariance: Matrix) -> Prior:
    factor = semidefinite_factor(covariance)
    return Prior(Factor(factor), np.zeros(factor.shape[0]), lambda: left_out(covariance, factor))
