"""Posterior reduction for linear Gaussian inverse problems, in process.

Only the names in `__all__` are public; the modules of this package are not.
"""

from typing import Any, Unpack

from postred.archive import load
from postred.model import Model
from postred.offline.build import build as _build
from postred.problem.parse import apply_base as _apply_base
from postred.problem.parse import parse_problem as _parse_problem
from postred_contract.declarations import with_keywords as _with_keywords
from postred_contract.errors import (
    DamagedFileError,
    InvalidInputError,
    LimitExceededError,
    NewerFormatError,
    PostredError,
    UnstableSystemError,
)
from postred_contract.fields import BuildFields as _BuildFields
from postred_contract.monitor import Monitor
from postred_contract.results import Posterior

__all__ = [
    "DamagedFileError",
    "InvalidInputError",
    "LimitExceededError",
    "Model",
    "Monitor",
    "NewerFormatError",
    "Posterior",
    "PostredError",
    "UnstableSystemError",
    "load",
    "reduce",
]


@_with_keywords(_BuildFields)
def reduce(**fields: Unpack[_BuildFields]) -> Model:
    """Build a reduced model from the same fields as `POST /v1/models`.

    Give `A`, `C` and `times` (or `G`), one `prior_*` field and one `noise_*` field. `base` is a
    model that this function returned. The model refers to a large prior without copying it, so
    do not change that array while the model is in use.
    """
    request: dict[str, Any] = dict(fields)
    if (base := fields.get("base")) is not None:
        if not isinstance(base, Model) or base._request is None:
            raise InvalidInputError("base must be a model that postred.reduce returned.", "base")
        request = _apply_base(base._request, request)
    model = Model(_build(_parse_problem(request)))
    model._request = request
    return model
