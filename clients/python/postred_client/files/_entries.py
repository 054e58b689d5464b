"""A sparse matrix as a bare list of its entries, whose size the rest of the problem must tell."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from postred_client.files._errors import FileError, log, warn
from postred_contract.results import Array

LONGEST_AXIS = 100_000_000
SQUARE = ("A", "E", "stiffness", "mass", "damping", "prior_covariance", "prior_precision")
#: For any other matrix, the axis that runs over the states.
STATE_AXIS = {"C": 1, "C_velocity": 1, "C_acceleration": 1, "G": 1, "quantities": 1}
STATE_AXIS |= {"B": 0, "source_matrix": 0, "prior_factor": 0}


def check_shape(shape: tuple[int, ...]) -> None:
    if max(shape) > LONGEST_AXIS:
        raise FileError(
            f"it has {max(shape):,} rows or columns, and the limit is {LONGEST_AXIS:,}."
        )


class Entries(NamedTuple):
    """With `dofs`, the places index those pairs of a node and its degree of freedom."""

    places: Any  # 2×n
    values: Array
    dofs: Any = None

    @classmethod
    def of_triplets(cls, table: Array) -> "Entries | None":
        places = table[:, :2]
        if (
            table.shape[1] != 3
            or not ((places == places.round()) & (places >= 0) & (places < np.inf)).all()
        ):
            return None
        check_shape((int(places.max()),))
        is_sizes = table[0, 2] == len(table) - 1 > 3 and (places <= places[0]).all()
        if is_sizes:  # As in a MatrixMarket file with no banner: it stays as an entry of 0.
            table = np.vstack([[*places[0] - (places[1:].min() == 0), 0], table[1:]])
        return cls(table[:, :2].T.astype(np.int64), table[:, 2])

    @classmethod
    def of_abaqus(cls, table: Array) -> "Entries":
        """Each row is a node and a degree of freedom, another such pair, and a value."""
        if (table[:, :4] != table[:, :4].round()).any():
            raise FileError(
                "it has five columns, but the first four are not whole, as Abaqus's are."
            )
        dofs, places = np.unique(
            table[:, :4].reshape(-1, 2).astype(np.int64), axis=0, return_inverse=True
        )
        return cls(places.reshape(-1, 2).T, table[:, 4], dofs)

    def on(self, dofs: Any) -> "Entries":
        """Number them as another matrix does: Abaqus leaves out those with no mass."""
        known = {pair: place for place, pair in enumerate(map(tuple, dofs.tolist()))}
        places = np.array([known.get(tuple(pair), -1) for pair in self.dofs.tolist()])
        if places.min() < 0:
            node, dof = self.dofs[places.argmin()]
            raise FileError(
                f"it has degree of freedom {dof} of node {node}, which the stiffness lacks."
            )
        return Entries(places[self.places], self.values, dofs)

    def matrix(self, field: str | None, states: int | None) -> sparse.csr_array:
        (rows, columns), axis = self.places, STATE_AXIS.get(field or "")
        is_half = bool((rows < columns).any() != (rows > columns).any())
        if self.dofs is not None:
            log.info(
                "%s: numbered by node, and within each by degree of freedom", field or "matrix"
            )
            whole = sparse.csr_array((self.values, (rows, columns)), shape=(len(self.dofs),) * 2)
            return (
                sparse.csr_array(whole + whole.T - sparse.diags_array(whole.diagonal()))
                if is_half
                else whole
            )
        base, ends = int(self.places.min() > 0), self.places.max(axis=1) + 1
        if field in SQUARE and base and states is not None and ends.max() < states + 1:
            raise FileError(
                f"its indices run from {self.places.min()} to {ends.max() - 1}, so they may count "
                f"from 0 or from 1. Add the line '{states} {states} 0', or '0 0 0'.",
                field,
            )
        shape = ends - base
        if field in SQUARE:
            shape[:] = max(shape.max(), states or 0)
        elif axis is not None and states is not None:
            shape[axis] = max(shape[axis], states)
        if is_half and field in ("A", "damping"):
            warn(f"{field} lists one triangle alone. If it is symmetric, list the other too.")
        log.info("%s: rows, columns and values, counted from %d", field or "matrix", base)
        return sparse.csr_array((self.values, (rows - base, columns - base)), shape=tuple(shape))
