"""Check a request for a model, as far as that is cheap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.gaussian.covariance import check_symmetric, semidefinite_factor
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Matrix, Sparse, nonzeros
from postred.lti.system import System
from postred.lti.time_grids import covers
from postred.problem import values
from postred.problem.spec import Problem
from postred.problem.values import as_times, check_steps, shape_text
from postred_contract.errors import InvalidInputError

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


def apply_base(base: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the whole request that `fields` stands for, given its base's request as sent."""
    given = values.present(fields, (*FIELDS, "base", "unset"))
    given.pop("base", None)
    dropped = set(values.as_names(given.pop("unset", []), "unset", FIELDS))
    for triggers, group in _REPLACES:
        if any(name in given for name in triggers):
            dropped.update(group)
    return {name: value for name, value in base.items() if name not in dropped} | given


def parse_problem(fields: Mapping[str, Any]) -> Problem:
    """Check a request as far as that is cheap, raising InvalidInputError."""
    given = values.present(fields, (*FIELDS, "base", "unset"))
    if "unset" in given:
        raise InvalidInputError("unset drops fields of a base, but no base is given.", "unset")
    forward = _parse_forward(given)
    sensors, states = (forward.C if isinstance(forward, System) else forward).shape
    prior_field = _one_of(given, PRIORS, "prior")
    noise_field = _one_of(given, NOISES, "noise")
    mean = None
    if "prior_mean" in given:
        mean = values.as_vector(given["prior_mean"], "prior_mean", states, "state")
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
        rank=values.as_count(given["rank"], "rank") if "rank" in given else None,
        tolerance=values.as_positive(given.get("tolerance", DEFAULT_TOLERANCE), "tolerance"),
        horizon=values.as_positive(given["horizon"], "horizon") if "horizon" in given else None,
        make_compatible=values.as_flag(given.get("make_compatible", False), "make_compatible"),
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
    matrix = values.as_matrix(value, field)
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
        return values.as_matrix(given["G"], "G")
    for name in ("A", "C", "times"):
        if name not in given:
            raise InvalidInputError(f"{name} is missing: give A, C and times, or else G.", name)
    A = _square(given["A"], "A")
    states = A.shape[0]
    C = values.as_matrix(given["C"], "C", vector="row" if states > 1 else "column")
    if C.shape == (states, 1):
        C = values.as_matrix(C.T, "C")
    if C.shape[1] != states:
        raise InvalidInputError(
            f"C is {shape_text(C.shape)}; it needs one column per state: {states}.", "C"
        )
    dt = values.as_positive(given["dt"], "dt") if "dt" in given else None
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
        if (empty := np.flatnonzero(nonzeros(E, axis) == 0)).size:
            raise InvalidInputError(
                f"E is singular: its {line} {empty[0]} is zero. The mass matrix must be "
                "invertible, so eliminate algebraic constraints first.",
                "E",
            )
    identity = nonzeros(E) == states and (E.diagonal() == 1).all()
    return None if identity else E


def _parse_prior(value: Any, field: str, states: int) -> Matrix:
    if field == "prior_std":
        std = values.as_vector(value, field, states, "state")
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
    matrix: Any = values.as_array(value, field) if ensemble else values.as_matrix(value, field)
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
        std = values.as_vector(value, field, sensors, "row of C or G")
        if std.min() < 1 / values.LARGEST:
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
    names = values.as_names(value, "method", METHODS)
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
