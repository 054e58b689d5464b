"""A request for a model, checked and put in one canonical form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from postred import arrays
from postred.arrays import Array, Matrix, Sparse, shape_text
from postred.covariance import check_symmetric, semidefinite_factor
from postred.noise import Noise
from postred.prior import Factor
from postred.times import as_times, check_steps, covers
from postred_contract.errors import InvalidInputError

ALGORITHM_VERSION = 1  # Part of every id: raise it when a request would get a different model.
DEFAULT_TOLERANCE = 1e-3
COMPATIBLE_STATES = 2000
PROMPT_CHECK_SIZE = 500  # Larger covariances are found indefinite only by the build.

METHODS = ("auto", "olr", "lis-bt", "pd-bt")
PRIORS = ("prior_covariance", "prior_factor", "prior_ensemble", "prior_std")
NOISES = ("noise_std", "noise_covariance")
SYSTEM = ("A", "C", "times", "E", "dt", "time_range")
FIELDS = (
    *("G", *SYSTEM, *PRIORS, "prior_mean", *NOISES),
    *("method", "rank", "tolerance", "horizon", "make_compatible"),
)

# Giving a field on the left drops all of the base's fields on the right.
_REPLACES = (
    (PRIORS, (*PRIORS, "prior_mean")),
    (NOISES, NOISES),
    (("rank", "tolerance"), ("rank", "tolerance")),
)


@dataclass(frozen=True)
class System:
    """E x′ = A x, or E x⁺ = A x with steps of dt, seen as y = C x at `times`."""

    A: Matrix
    C: Matrix
    times: Array
    E: Matrix | None = None
    dt: float | None = None
    time_range: Array | None = None

    @property
    def span(self) -> Array:
        """The time range, given or by default."""
        if self.time_range is not None:
            return self.time_range
        return np.array([self.times[0], 2 * self.times[-1]])


@dataclass(frozen=True)
class Problem:
    forward: System | Matrix
    prior_field: str
    prior: Matrix
    prior_mean: Array | None
    noise_field: str
    noise: Matrix
    method: str
    rank: int | None
    tolerance: float
    horizon: float | None
    make_compatible: bool

    @property
    def state_dim(self) -> int:
        return int(self.prior.shape[0])

    def canonical(self) -> dict[str, Any]:
        """Return fields that are equal for equal problems, however they were sent."""
        system = self.forward
        forward: dict[str, Any] = {"G": system}
        if isinstance(system, System):
            forward = {"A": system.A, "C": system.C, "times": system.times, "E": system.E}
            forward |= {"dt": system.dt, "time_range": system.time_range}
        fields = {
            "algorithm_version": ALGORITHM_VERSION,
            **forward,
            self.prior_field: self.prior,
            "prior_mean": self.prior_mean,
            self.noise_field: self.noise,
            "method": self.method,
            "rank": self.rank,
            "tolerance": self.tolerance if self.rank is None else None,
            "horizon": self.horizon,
            "make_compatible": self.make_compatible,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def prior_factor(self) -> Factor:
        if self.prior_field == "prior_std":
            return Factor(Sparse(sparse.diags_array(arrays.dense(self.prior))))
        if self.prior_field == "prior_covariance":
            return Factor(semidefinite_factor(self.prior))
        return Factor(self.prior, ensemble=self.prior_field == "prior_ensemble")

    def noise_model(self) -> Noise:
        if self.noise_field == "noise_std":
            return Noise(arrays.dense(self.noise))
        return Noise.from_covariance(self.noise)


def apply_base(base: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the whole request that `fields` stands for, given its base's request as sent."""
    given = arrays.present(fields, (*FIELDS, "base", "unset"))
    given.pop("base", None)
    dropped = set(arrays.as_names(given.pop("unset", []), "unset", FIELDS))
    for triggers, group in _REPLACES:
        if any(name in given for name in triggers):
            dropped.update(group)
    return {name: value for name, value in base.items() if name not in dropped} | given


def parse_problem(fields: Mapping[str, Any]) -> Problem:
    """Check a request as far as that is cheap, raising InvalidInputError."""
    given = arrays.present(fields, (*FIELDS, "base", "unset"))
    if "unset" in given:
        raise InvalidInputError("unset drops fields of a base, but no base is given.", "unset")
    forward = _parse_forward(given)
    sensors, states = (forward.C if isinstance(forward, System) else forward).shape
    prior_field = _one_of(given, PRIORS, "prior")
    noise_field = _one_of(given, NOISES, "noise")
    mean = None
    if "prior_mean" in given:
        mean = arrays.as_vector(given["prior_mean"], "prior_mean", states, "state")
    if mean is not None and prior_field != "prior_ensemble" and not mean.any():
        mean = None
    if "rank" in given and "tolerance" in given:
        raise InvalidInputError("Give rank or tolerance, not both.", "rank")
    problem = Problem(
        forward=forward,
        prior_field=prior_field,
        prior=_parse_prior(given[prior_field], prior_field, states),
        prior_mean=mean,
        noise_field=noise_field,
        noise=_parse_noise(given[noise_field], noise_field, sensors),
        method=_parse_method(given.get("method", "auto")),
        rank=arrays.as_count(given["rank"], "rank") if "rank" in given else None,
        tolerance=arrays.as_positive(given.get("tolerance", DEFAULT_TOLERANCE), "tolerance"),
        horizon=arrays.as_positive(given["horizon"], "horizon") if "horizon" in given else None,
        make_compatible=arrays.as_flag(given.get("make_compatible", False), "make_compatible"),
    )
    _check_options(problem)
    return problem


def _one_of(given: Mapping[str, Any], names: tuple[str, ...], subject: str) -> str:
    found = [name for name in names if name in given]
    if not found:
        raise InvalidInputError(
            f"The {subject} is missing: give one of {', '.join(names)}.", f"{subject}_std"
        )
    if len(found) > 1:
        raise InvalidInputError(f"Give only one of {' and '.join(found)}.", found[1])
    return found[0]


def _square(value: Any, field: str, size: int | None = None, per: str = "") -> Matrix:
    matrix = arrays.as_matrix(value, field)
    if matrix.shape[0] != matrix.shape[1] or size not in (None, matrix.shape[0]):
        need = "square" if size is None else f"{size}×{size}, with one row per {per}"
        raise InvalidInputError(f"{field} is {shape_text(matrix.shape)}; it must be {need}.", field)
    return matrix


def _parse_forward(given: Mapping[str, Any]) -> System | Matrix:
    if "G" in given:
        if extra := [name for name in SYSTEM if name in given]:
            raise InvalidInputError(
                f"Give G, or a system with A, C and times; {extra[0]} does not go with G.", extra[0]
            )
        return arrays.as_matrix(given["G"], "G")
    for name in ("A", "C", "times"):
        if name not in given:
            raise InvalidInputError(f"{name} is missing: give A, C and times, or else G.", name)
    A = _square(given["A"], "A")
    states = A.shape[0]
    C = arrays.as_matrix(given["C"], "C", vector="row" if states > 1 else "column")
    if C.shape == (states, 1):
        C = arrays.as_matrix(C.T, "C")
    if C.shape[1] != states:
        raise InvalidInputError(
            f"C is {shape_text(C.shape)}; it needs one column per state: {states}.", "C"
        )
    dt = arrays.as_positive(given["dt"], "dt") if "dt" in given else None
    times = as_times(given["times"], "times", dt)
    E = _parse_mass(given["E"], states) if "E" in given else None
    time_range = None
    if "time_range" in given:
        time_range = as_times(given["time_range"], "time_range", dt, steps=False)
        if len(time_range) != 2 or not covers(time_range, times):
            raise InvalidInputError(
                "time_range must be a first and a last time that enclose the observation times, "
                f"{times[0]:g} to {times[-1]:g}.",
                "time_range",
            )
    return System(A, C, times, E, dt, time_range)


def _parse_mass(value: Any, states: int) -> Matrix | None:
    E = _square(value, "E", states, "state")
    for axis, line in enumerate(("column", "row")):
        if (empty := np.flatnonzero(arrays.nonzeros(E, axis) == 0)).size:
            raise InvalidInputError(
                f"E is singular: its {line} {empty[0]} is zero. The mass matrix must be "
                "invertible, so eliminate algebraic constraints first.",
                "E",
            )
    identity = arrays.nonzeros(E) == states and (E.diagonal() == 1).all()
    return None if identity else E


def _parse_prior(value: Any, field: str, states: int) -> Matrix:
    if field == "prior_std":
        std = arrays.as_vector(value, field, states, "state")
        if std.min() < 0:
            raise InvalidInputError(f"{field} holds {std.min():g}; it cannot be negative.", field)
        return std
    if field == "prior_covariance":
        covariance = _square(value, field, states, "state")
        check_symmetric(covariance, field)
        if states <= PROMPT_CHECK_SIZE:
            semidefinite_factor(covariance)
        return covariance
    ensemble = field == "prior_ensemble"
    matrix: Any = arrays.as_array(value, field) if ensemble else arrays.as_matrix(value, field)
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, -1))
    if matrix.ndim == 2 and matrix.shape[0] != states and (ensemble or matrix.shape[0] == 1):
        matrix = matrix.T if matrix.shape[1] == states else matrix
    if matrix.ndim != 2 or matrix.shape[0] != states:
        raise InvalidInputError(
            f"{field} is {shape_text(matrix.shape)}; it needs one row per state: {states}.", field
        )
    if ensemble and matrix.shape[1] < 2:
        raise InvalidInputError(f"{field} needs at least two members, one per column.", field)
    return matrix if isinstance(matrix, np.ndarray) else Sparse(matrix)


def _parse_noise(value: Any, field: str, sensors: int) -> Matrix:
    if field == "noise_std":
        std = arrays.as_vector(value, field, sensors, "row of C or G")
        if std.min() < 1 / arrays.LARGEST:
            raise InvalidInputError(
                f"{field} holds {std.min():g}; it must be positive. For a near-perfect sensor, "
                "give a small value.",
                field,
            )
        return std
    covariance = _square(value, field, sensors, "row of C or G")
    check_symmetric(covariance, field)
    if sensors <= PROMPT_CHECK_SIZE:
        Noise.from_covariance(covariance)
    return covariance


def _parse_method(value: Any) -> str:
    names = arrays.as_names(value, "method", METHODS)
    if len(names) != 1:
        raise InvalidInputError(f"method must be one of {', '.join(METHODS)}.", "method")
    return names[0]


def _check_options(problem: Problem) -> None:
    system = problem.forward
    if not isinstance(system, System):
        for field, used in (
            ("method", problem.method not in ("auto", "olr")),
            ("horizon", problem.horizon is not None),
            ("make_compatible", problem.make_compatible),
        ):
            if used:
                raise InvalidInputError(
                    f"This {field} needs a system with A, C and times; a G is reduced by olr.",
                    field,
                )
        return
    if problem.horizon is not None:
        if problem.method == "olr":
            raise InvalidInputError("horizon applies to lis-bt and pd-bt, not olr.", "horizon")
        if system.dt is not None:
            check_steps(np.array([problem.horizon]), "horizon", system.dt)
    if problem.make_compatible and problem.state_dim > COMPATIBLE_STATES:
        raise InvalidInputError(
            f"make_compatible works on up to {COMPATIBLE_STATES} states, and this system has "
            f"{problem.state_dim}. pd-bt needs no compatible prior.",
            "make_compatible",
        )
