"""What the methods share: each gives a reduced model of the working model for every rank."""

from typing import Protocol

import numpy as np

from postred.linalg.arrays import Array
from postred.working.estimator import ErrorEvaluator
from postred.working.metrics import Errors


class Reductor(Protocol):
    singular_values: Array
    max_rank: int

    def errors(self, rank: int, times: Array, evaluator: ErrorEvaluator) -> Errors:
        """Return the errors of truncation to this rank."""


def column_signs(outputs: Array) -> Array:
    """Return the signs that make each column's largest entry positive, however the SVD fell."""
    return np.where(outputs.max(axis=0, initial=0) >= -outputs.min(axis=0, initial=0), 1.0, -1.0)
