"""Priors and constraints that are not plain matrices, in format 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.formats.members import matrix, prefixed, under
from postred.gaussian.implicit import Held, ImplicitFactor, Mapped, Root
from postred.gaussian.matern import Matern
from postred.gaussian.precision import Precision
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Sparse
from postred.linalg.schur import Schur
from postred.lti.constraints import Embedding, Lift
from postred.online.data import Constrained

Arrays = Mapping[str, Array]
Entries = dict[str, Any]


def pack_factor(factor: Factor) -> Entries:
    if isinstance(factor, ImplicitFactor):
        return _pack_root(factor.matrix)
    return {"members" if factor.ensemble else "columns": factor.matrix}


def unpack_factor(arrays: Arrays) -> Factor:
    root = _unpack_root(arrays)
    return root.factor if isinstance(root, Held) else ImplicitFactor(root)


def pack_schur(A: Schur) -> Entries:
    return {"whole": A.whole, "size": np.array(A.shape[0])}


def unpack_schur(arrays: Arrays) -> Schur:
    return Schur(Sparse(matrix(arrays, "whole")), int(arrays["size"]))


def pack_constrained(own: Constrained) -> Entries:
    embedding = own.embedding
    entries = {"restrict": embedding.restrict, "W": embedding.W, "mean": own.mean}
    return (
        entries
        | prefixed("lift_", _pack_map(embedding.lift))
        | prefixed("prior_", pack_factor(own.prior))
    )


def unpack_constrained(arrays: Arrays) -> Constrained:
    lift = _unpack_map(under("lift_", arrays))
    embedding = Embedding(Sparse(matrix(arrays, "restrict")), lift, arrays.get("W"))
    return Constrained(embedding, unpack_factor(under("prior_", arrays)), arrays["mean"])


def _pack_map(F: Any) -> Entries:
    return {"order": F.order, **pack_schur(F.schur)} if isinstance(F, Lift) else {"entries": F}


def _unpack_map(arrays: Arrays) -> Any:
    if "size" in arrays:
        return Lift(Sparse(matrix(arrays, "order")), unpack_schur(arrays))
    return matrix(arrays, "entries")


def _pack_root(root: Root) -> Entries:
    if isinstance(root, Matern):
        numbers = np.array([root.length, root.smoothness, root.modes])
        return {"matern": numbers, "points": root.points, "std": root.std}
    if isinstance(root, Precision):
        return {"precision": root.Q, "order": root.order, "variance": root.variance}
    if isinstance(root, Mapped):
        parts = prefixed("map_", _pack_map(root.F)) | prefixed("of_", _pack_root(root.root))
        return parts | {"variance": root.variance}
    assert isinstance(root, Held)
    return pack_factor(root.factor)


def _unpack_root(arrays: Arrays) -> Root:
    if "matern" in arrays:
        length, smoothness, modes = arrays["matern"].tolist()
        return Matern(arrays["points"], arrays["std"], length, smoothness, int(modes))
    if "order" in arrays:
        return Precision(Sparse(matrix(arrays, "precision")), arrays["order"], arrays["variance"])
    if inner := under("of_", arrays):
        return Mapped(_unpack_map(under("map_", arrays)), _unpack_root(inner), arrays["variance"])
    is_ensemble = any(name.startswith("members") for name in arrays)
    return Held(Factor(matrix(arrays, "members" if is_ensemble else "columns"), is_ensemble))
