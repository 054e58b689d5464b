"""Check a request for a model, as far as that is cheap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.gaussian.covariance import check_symmetric, semidefinite_factor
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Matrix, Sparse
from postred.lti.system import System
from postred.problem import values
from postred.problem.forward_map import parse_forward_map, system_of
from postred.problem.sources import canonical, parse_sources
from postred.problem.spec import Problem
from postred.problem.values import as_square, check_steps, shape_text
from postred_contract.errors import InvalidInputError
from postred_contract.fields import ALTERNATIVES, BUILD, NOISES, PRIORS, PROBLEM

COMPATIBLE_STATES = 2000
PROMPT_CHECK_SIZE = 500  # Larger covariances are found indefinite only by the build.


def apply_base(base: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the whole request that `fields` stands for, given its base's request as sent."""
    given = values.present(fields, BUILD)
    given.pop("base", None)
    dropped = set(values.as_names(given.pop("unset", []), "unset", PROBLEM))
    for group in ALTERNATIVES:
        if any(name in given for name in group):
            dropped.update((*group, "prior_mean") if group == PRIORS else group)
    return {name: value for name, value in base.items() if name not in dropped} | given


def parse_problem(fields: Mapping[str, Any]) -> Problem:
    """Check a request as far as that is cheap, raising InvalidInputError."""
    given = values.present(fields, BUILD)
    if "unset" in given:
        raise InvalidInputError("unset drops fields of a base, but no base is given.", "unset")
    checked = parse_forward_map(given)
    sensors, states = checked["G" if "G" in checked else "C"].shape
    prior_field = _one_of(given, PRIORS, "prior")
    noise_field = _one_of(given, NOISES, "noise")
    if "prior_mean" in given:
        mean = values.as_vector(given["prior_mean"], "prior_mean", states, "state")
        checked["prior_mean"] = mean if prior_field == "prior_ensemble" or mean.any() else None
    if "rank" in given and "tolerance" in given:
        raise InvalidInputError("Give rank or tolerance, not both.", "rank")
    checked[prior_field] = _parse_prior(given[prior_field], prior_field, states)
    checked[noise_field] = _parse_noise(given[noise_field], noise_field, sensors)
    sources = parse_sources(given, sensors, states)
    checked |= canonical(sources)
    checked |= {n: values.option(given, n, PROBLEM) for n in PROBLEM if n not in checked}
    forward = checked["G"] if "G" in given else system_of(checked)
    problem = Problem(checked, forward, prior_field, noise_field, sources)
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


def _parse_prior(value: Any, field: str, states: int) -> Matrix:
    if field == "prior_std":
        std = values.as_vector(value, field, states, "state")
        if std.min() < 0:
            raise InvalidInputError(f"{field} holds {std.min():g}; it cannot be negative.", field)
        return std
    if field == "prior_covariance":
        covariance = as_square(value, field, states, "state")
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
    covariance = as_square(value, field, sensors, "row of C or G")
    check_symmetric(covariance, field)
    if sensors <= PROMPT_CHECK_SIZE:
        Noise.from_covariance(covariance)
    return covariance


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
