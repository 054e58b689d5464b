"""All the modes of a small symmetric system, in which its slow rates keep their digits.

They come from the pencil (E, E/T − A), for the last time T. Rounding then moves a rate by about
ε Σ |A_ii| φ_i², where E⁻¹A would move it by ε times the fastest rate: on a graded mesh, or under a
penalty, that is many orders more.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from postred.linalg.arrays import EPS, Array, Sparse, dense
from postred.lti.dense import Dynamics
from postred.lti.pencil import Pencil
from postred.lti.system import System

STIFF = 1e6  # The fastest rate times the last time.


@dataclass(frozen=True)
class ModalForm:
    """ξ′ = `dynamics` ξ + B u and y = C ξ, where the user's state is `basis` ξ."""

    dynamics: Dynamics
    B: Array
    C: Array
    basis: Array
    inverse: Array

    @classmethod
    def of(cls, pencil: Pencil, last: float) -> "ModalForm":
        rates, vectors, _ = modes(dense(pencil.A), dense(pencil.E), pencil.dt, last)
        return cls(
            Dynamics(np.diag(rates), pencil.dt),
            vectors.T @ pencil.B,
            pencil.C @ vectors,
            pencil.scale[:, None] * vectors,
            np.linalg.inv(vectors) / pencil.scale,
        )

    @classmethod
    def pair(cls, pencil: Pencil, last: float) -> tuple["ModalForm", "ModalForm"]:
        """Also return the form that rounding might just as well have left."""
        A = Sparse(dense(pencil.A))
        other = replace(pencil, A=A + sparse.diags_array(EPS * np.abs(A.diagonal())))
        return cls.of(pencil, last), cls.of(other, last)


def definite_pencil(system: System, variance: Array) -> Pencil | None:
    pencil = Pencil.prepare(system, variance, None)
    return pencil if pencil.symmetric and pencil.lowest_mass > 1e-4 else None


def is_stiff(pencil: Pencil, last: float) -> bool:
    return pencil.dt is None and pencil.norm * last > STIFF


def modes(
    A: Array, E: Array, dt: float | None, last: float
) -> tuple[Array, Array, tuple[float, float]]:
    """Return the rates, slowest first, their E-orthonormal vectors, and the rounding.

    That is a and b of a relative error of a t + b / t.
    """
    if dt is None and last:
        with suppress(linalg.LinAlgError):
            inverses, vectors = (each[..., ::-1] for each in linalg.eigh(E, E / last - A))
            inverses = np.maximum(inverses, EPS * inverses[0])
            vectors = vectors / np.sqrt(inverses)
            lasting = np.minimum(1e3 * inverses / last, 1) ** 2
            drift = EPS * np.max(np.abs(A.diagonal()) @ vectors**2 * lasting)
            return 1 / last - 1 / inverses, vectors, (float(drift), 8 * EPS * inverses[0])
    rates, vectors = linalg.eigh(A, E)
    order = np.argsort(-rates if dt is None else -np.abs(rates))
    return rates[order], vectors[:, order], (4 * EPS * np.abs(rates).max() / (dt or 1), 0.0)
