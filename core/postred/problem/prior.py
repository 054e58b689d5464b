"""Check the prior of a request."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.gaussian.covariance import check_symmetric, semidefinite_factor
from postred.gaussian.precision import not_definite
from postred.linalg.arrays import Array, Matrix, Sparse
from postred.problem import values
from postred.problem.values import as_square, shape_text
from postred_contract.errors import InvalidInputError
from postred_contract.fields import PROBLEM
from postred_contract.members import warn_of_labels

PROMPT_CHECK_SIZE = 500  # Larger covariances are found indefinite only by the build.
DENSE_POINTS = 3000  # A Matérn prior at so few points is formed.


def parse_prior(
    given: Mapping[str, Any], field: str, states: int, is_second_order: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the checked fields, and warnings. A structure's may be for its displacements."""
    sizes = (states, states // 2) if is_second_order else (states,)
    checked: dict[str, Any] = {}
    if "coordinates" in given:
        checked["coordinates"] = _coordinates(given["coordinates"], sizes)
    size = _size(given[field], sizes)
    if "prior_length" in given:
        size = _matern_size(field, checked.get("coordinates"))
    elif "prior_smoothness" in given:
        raise InvalidInputError(
            "prior_smoothness has no effect without prior_length.", "prior_smoothness"
        )
    warn_of_labels(given.get("prior_ensemble"))
    checked[field] = prior = _parse_form(given[field], field, size)
    checked["prior_length"] = values.option(given, "prior_length", PROBLEM)
    if "prior_mean" in given:
        value = given["prior_mean"]
        mean = values.as_vector(value, "prior_mean", _size(value, (size, *sizes)), "state")
        checked["prior_mean"] = mean if field == "prior_ensemble" or mean.any() else None
    if field != "prior_ensemble" or not prior.shape[0] == prior.shape[1] in sizes:
        return checked, []
    return checked, [
        "prior_ensemble is square, so its members are taken to be its columns. If they are its "
        "rows, transpose it."
    ]


def _size(value: Any, sizes: tuple[int, ...]) -> int:
    """Return the one of these that the value has, the first axis going first; or else the first."""
    try:
        shape = np.ravel(value["shape"]).tolist() if isinstance(value, Mapping) else np.shape(value)
    except (ValueError, KeyError):
        shape = ()
    return next((int(length) for length in shape if length in sizes and length > 1), sizes[0])


def _coordinates(value: Any, sizes: tuple[int, ...]) -> Array:
    points = values.as_array(value, "coordinates")
    points = points.reshape(-1, 1) if points.ndim < 2 else points
    if points.ndim == 2 and len(points) not in sizes and len(points) <= 3:
        points = points.T
    if points.ndim != 2 or len(points) not in sizes or not 1 <= points.shape[1] <= 3:
        raise InvalidInputError(
            f"coordinates is {shape_text(np.shape(points))}; give a row of 1 to 3 numbers for each "
            f"state: {' or '.join(map(str, sizes))}.",
            "coordinates",
        )
    return points


def _matern_size(field: str, points: Array | None) -> int:
    if field != "prior_std":
        raise InvalidInputError(f"prior_length goes with prior_std, not {field}.", "prior_length")
    if points is None:
        raise InvalidInputError(
            "prior_length needs coordinates, a row for each state.", "coordinates"
        )
    return len(points)


def _parse_form(value: Any, field: str, states: int) -> Matrix:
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
    if field == "prior_precision":
        precision = Sparse(as_square(value, field, states, "state"))
        check_symmetric(precision, field)
        if precision.diagonal().min() <= 0:
            raise not_definite()
        return precision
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
