"""Check the forward map of a request: a system, or a matrix G."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.gaussian.covariance import HALF_STORED, is_triangular
from postred.linalg.arrays import Matrix, Sparse, nonzeros
from postred.linalg.scaling import is_symmetric
from postred.lti.system import System
from postred.lti.time_grids import covers
from postred.problem import values
from postred.problem.finite_elements import (
    SENSORS,
    as_forces,
    first_order,
    matrices,
    parse_finite_elements,
    sensor_rows,
    unless_identity,
)
from postred.problem.values import as_square, as_times, shape_text, with_rows
from postred_contract.errors import InvalidInputError
from postred_contract.fields import FINITE_ELEMENTS, PROBLEM, SYSTEM_FIELDS

HOPELESS_GROWTH = 50.0  # An exponent, at which no digit of the data is left.


def parse_forward_map(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked fields of the system, or else G."""
    if "G" in given:
        if extra := [name for name in SYSTEM_FIELDS if name in given]:
            raise InvalidInputError(
                f"Give G, or a system with A, C and times; {extra[0]} does not go with G.", extra[0]
            )
        return {"G": values.as_matrix(given["G"], "G")}
    is_structure = "stiffness" in given
    system = parse_finite_elements(given) if is_structure else _parse_state_space(given)
    states = system["stiffness" if is_structure else "A"].shape[0]
    system |= {name: _parse_sensors(given[name], name, states) for name in SENSORS if name in given}
    for name in ("C", "times"):
        if not any(each in given for each in (SENSORS if name == "C" else [name])):
            raise InvalidInputError(f"{name} is missing: give A, C and times, or else G.", name)
    dt = system.get("dt")
    times = as_times(given["times"], "times", dt)
    time_range = None
    if "time_range" in given:
        time_range = as_times(given["time_range"], "time_range", dt, steps=False)
        if len(time_range) != 2 or not covers(time_range, times):
            raise InvalidInputError(
                "time_range must be a first and a last time that enclose the observation times, "
                f"{times[0]:g} to {times[-1]:g}.",
                "time_range",
            )
    system |= {"times": times, "time_range": time_range}
    return system | _parse_inputs(given, *sizes_of(system))


def sizes_of(checked: Mapping[str, Any]) -> tuple[int, int]:
    """Return the numbers of sensors and of equations."""
    parts = [checked[name] for name in ("G", *SENSORS) if checked.get(name) is not None]
    return sum(part.shape[0] for part in parts), parts[0].shape[1]


def system_of(checked: Mapping[str, Any]) -> System:
    """The build has yet to eliminate any constraints, and to fill in any accelerometers."""
    A, C, E, B = (checked[name] for name in "ACEB")
    if checked["order"] == 1:
        A, E = -checked["stiffness"], checked["mass"]
    elif checked["order"] == 2:
        (A, E), C, B = first_order(*matrices(checked)), sensor_rows(checked)[0], as_forces(B)
        A, E = values.as_matrix(A, "stiffness"), unless_identity(E)
    return System(A, C, checked["times"], E, checked["dt"], checked["time_range"], B, checked["D"])


def system_warnings(checked: Mapping[str, Any], system: System) -> list[str]:
    """Name what is legal, and yet is nearly always a mistake; or refuse it if it overflows."""
    warnings, A, E = [], checked["A"], checked["E"]
    for name, matrix in (("E", E), ("stiffness", checked["stiffness"])):
        if matrix is not None and matrix.shape[0] > 2 and is_triangular(matrix):
            warnings.append(f"{name} is taken as it is.{HALF_STORED}")
    if (
        A is None
        or system.dt is not None
        or A.shape[0] < 3
        or (diagonal := A.diagonal()).min() <= 0
    ):
        return warnings
    mass = np.ones(len(diagonal)) if E is None else E.diagonal()
    if mass.min() > 0 and nonzeros(A) > len(diagonal) and is_symmetric(Sparse(A)):
        cause = (
            "A is symmetric with a positive diagonal, so the system grows, and its sign seems "
            "wrong. If it is a stiffness K, give it as stiffness with order 1, or give −K as A."
        )
        if (diagonal / mass).max() * system.times[-1] > HOPELESS_GROWTH:
            raise InvalidInputError(cause, "A")
        warnings.append(cause)
    return warnings


def _parse_state_space(given: Mapping[str, Any]) -> dict[str, Any]:
    if extra := [name for name in (*FINITE_ELEMENTS, *SENSORS[1:]) if name in given]:
        raise InvalidInputError(f"{extra[0]} needs stiffness, in place of A.", extra[0])
    if "A" not in given:
        raise InvalidInputError("A is missing: give A or stiffness, C and times; or else G.", "A")
    A = as_square(given["A"], "A")
    if "dt" in given and not values.as_array(given["dt"], "dt").any():
        raise InvalidInputError("dt is 0. For a continuous system, leave dt out.", "dt")
    E = unless_identity(as_square(given["E"], "E", A.shape[0], "state")) if "E" in given else None
    return {"A": A, "E": E, "dt": values.option(given, "dt", PROBLEM)}


def _parse_sensors(value: Any, field: str, states: int) -> Matrix:
    C = values.as_matrix(value, field, vector="row" if states > 1 else "column")
    if C.shape == (states, 1):
        C = values.as_matrix(C.T, field)
    if C.shape[1] != states:
        raise InvalidInputError(
            f"{field} is {shape_text(C.shape)}; it needs one column per state: {states}.", field
        )
    return C


def _parse_inputs(given: Mapping[str, Any], sensors: int, states: int) -> dict[str, Any]:
    B = D = None
    if "B" in given:
        B = with_rows(given["B"], "B", states, "state")
    # Beside B, a single 0 stands for no feedthrough, as in MATLAB's ss.
    if "D" in given and (B is None or not _is_single_zero(given["D"])):
        D = with_rows(given["D"], "D", sensors, "row of C")
    if B is not None and D is not None:
        if D.shape[1] != B.shape[1]:
            raise InvalidInputError(
                f"D is {shape_text(D.shape)}; it needs one column per input, as B has: "
                f"{B.shape[1]}.",
                "D",
            )
        D = D if nonzeros(D) else None
    hold = values.option(given, "input_hold", PROBLEM)
    if B is None and D is None and hold != PROBLEM["input_hold"].default:
        raise InvalidInputError("input_hold has no effect without B or D.", "input_hold")
    return {"B": B, "D": D, "input_hold": hold}


def _is_single_zero(value: Any) -> bool:
    matrix = values.as_matrix(value, "D")
    return matrix.shape == (1, 1) and not nonzeros(matrix)
