"""Check the forward map of a request: a system, or a matrix G."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.linalg.arrays import Matrix, nonzeros
from postred.lti.system import System
from postred.lti.time_grids import covers
from postred.problem import values
from postred.problem.values import as_square, as_times, shape_text, with_rows
from postred_contract.errors import InvalidInputError
from postred_contract.fields import PROBLEM, SYSTEM_FIELDS


def parse_forward_map(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked fields of the system, or else G."""
    if "G" in given:
        if extra := [name for name in SYSTEM_FIELDS if name in given]:
            raise InvalidInputError(
                f"Give G, or a system with A, C and times; {extra[0]} does not go with G.", extra[0]
            )
        return {"G": values.as_matrix(given["G"], "G")}
    for name in ("A", "C", "times"):
        if name not in given:
            raise InvalidInputError(f"{name} is missing: give A, C and times, or else G.", name)
    A = as_square(given["A"], "A")
    states = A.shape[0]
    C = values.as_matrix(given["C"], "C", vector="row" if states > 1 else "column")
    if C.shape == (states, 1):
        C = values.as_matrix(C.T, "C")
    if C.shape[1] != states:
        raise InvalidInputError(
            f"C is {shape_text(C.shape)}; it needs one column per state: {states}.", "C"
        )
    dt = values.option(given, "dt", PROBLEM)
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
    system = {"A": A, "C": C, "times": times, "E": E, "dt": dt, "time_range": time_range}
    return system | _parse_inputs(given, *C.shape)


def system_of(checked: Mapping[str, Any]) -> System:
    return System(
        *(checked[name] for name in ("A", "C", "times", "E", "dt", "time_range", "B", "D"))
    )


def _parse_mass(value: Any, states: int) -> Matrix | None:
    E = as_square(value, "E", states, "state")
    for axis, line in enumerate(("column", "row")):
        if (empty := np.flatnonzero(nonzeros(E, axis) == 0)).size:
            raise InvalidInputError(
                f"E is singular: its {line} {empty[0]} is zero. The mass matrix must be "
                "invertible, so eliminate algebraic constraints first.",
                "E",
            )
    identity = nonzeros(E) == states and (E.diagonal() == 1).all()
    return None if identity else E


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
