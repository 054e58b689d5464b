"""Check a system that is given by its stiffness, mass and damping, and make it of first order."""

from collections.abc import Mapping
from typing import Any

from scipy import sparse

from postred.gaussian.covariance import HALF_STORED, is_triangular
from postred.linalg.arrays import Matrix, Sparse, dense, nonzeros
from postred.problem import values
from postred.problem.values import as_square, shape_text
from postred_contract.errors import InvalidInputError
from postred_contract.fields import PROBLEM, STATE_SPACE

SENSORS = ("C", "C_velocity", "C_acceleration")


def parse_finite_elements(given: Mapping[str, Any]) -> dict[str, Any]:
    if extra := [name for name in STATE_SPACE if name in given]:
        raise InvalidInputError(
            f"{extra[0]} does not go with stiffness, which stands for A and E.", extra[0]
        )
    if (order := values.option(given, "order", PROBLEM)) not in (1, 2):
        raise InvalidInputError(
            "stiffness needs order: 1 for M x′ + K x = f, as in heat, or 2 for "
            "M q″ + Z q′ + K q = f, as in vibration.",
            "order",
        )
    K = as_square(given["stiffness"], "stiffness")
    size, checked = K.shape[0], dict[str, Any](stiffness=K, order=order)
    if "mass" in given:
        checked["mass"] = unless_identity(
            as_square(given["mass"], "mass", size, "row of stiffness")
        )
    if order == 1 and (extra := [name for name in ("damping", *SENSORS[1:]) if name in given]):
        raise InvalidInputError(f"{extra[0]} needs order 2.", extra[0])
    if "damping" in given:
        checked["damping"] = _damping(given["damping"], size)
    for name in ("mass", "stiffness", "damping"):
        if (matrix := checked.get(name)) is None or matrix.ndim == 1:
            continue
        if (order == 2 or name == "mass") and is_triangular(matrix):
            raise InvalidInputError(f"{name} is not symmetric.{HALF_STORED}", name)
        if (diagonal := matrix.diagonal()).max() <= 0 > diagonal.min() and size > 1:
            raise InvalidInputError(
                f"{name} has no positive entry on its diagonal, so its sign seems wrong. It stands "
                "on the left, as in M x′ + K x = f; a state matrix is given as A.",
                name,
            )
    return checked


def unless_identity(matrix: Matrix) -> Matrix | None:
    is_identity = nonzeros(matrix) == matrix.shape[0] and (matrix.diagonal() == 1).all()
    return None if is_identity else matrix


def _damping(value: Any, size: int) -> Matrix | None:
    matrix = values.as_matrix(value, "damping")
    if matrix.shape == (size, size):
        return matrix if nonzeros(matrix) else None
    if matrix.shape not in ((1, 2), (2, 1)) or dense(matrix).min() < 0:
        raise InvalidInputError(
            f"damping is {shape_text(matrix.shape)}; give a matrix of {size}×{size}, or the two "
            "Rayleigh coefficients α and β, at least 0, of α M + β K.",
            "damping",
        )
    return dense(matrix).ravel() if nonzeros(matrix) else None


def matrices(fields: Mapping[str, Any]) -> tuple[Sparse, Sparse, Sparse]:
    """Return M, Z and K."""
    K, Z = Sparse(fields["stiffness"]), fields["damping"]
    M = Sparse(sparse.eye_array(K.shape[0]) if fields["mass"] is None else fields["mass"])
    if Z is None:
        return M, Sparse(K.shape), K
    return M, Sparse(Z[0] * M + Z[1] * K if Z.ndim == 1 else Z), K


def first_order(M: Sparse, Z: Sparse, K: Sparse) -> tuple[Sparse, Sparse]:
    """Return A and E, for the displacements and then the velocities."""
    one: Any = sparse.eye_array(K.shape[0])
    blocks: Any = [[None, one], [-K, -Z]]
    A: Any = sparse.block_array(blocks)
    return Sparse(A), Sparse(sparse.block_diag([one, M]))


def as_forces(matrix: Matrix | None) -> Sparse | None:
    return None if matrix is None else Sparse(sparse.vstack([Sparse(matrix.shape), Sparse(matrix)]))


def sensor_rows(fields: Mapping[str, Any]) -> tuple[Sparse, Sparse]:
    """Return the stacked sensors' rows on the state, and on its rate."""
    size = fields["stiffness"].shape[0]
    q, v, a = (Sparse((0, size) if fields[name] is None else fields[name]) for name in SENSORS)
    on_state = sparse.block_array([[q, None], [None, v], [Sparse(a.shape), None]])
    on_rate = sparse.block_diag([Sparse((q.shape[0] + v.shape[0], size)), a])
    return Sparse(on_state), Sparse(on_rate)
