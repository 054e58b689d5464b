"""Each method's errors against rank, measured against the exact posterior."""

from typing import Any

import numpy as np

import postred
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, row_squares
from postred.linalg.dense import qr_r
from postred.model import data_of
from postred.online.bounds import bounds
from postred.working.metrics import ForwardSVD
from postred_cli.reproduce.experiments import Experiment

METHODS = ("olr", "lis-bt", "pd-bt")


class Study:
    """Works in the white coordinates w of the prior, the state being L w."""

    def __init__(self, experiment: Experiment) -> None:
        fields, self._ranks = experiment.fields, experiment.ranks
        no_data = np.full(len(experiment.G), np.nan)
        any_model = postred.reduce(**fields, method="olr", rank=1)
        self._L = any_model.posterior(no_data, include="covariance_factor").covariance_factor
        # The prior is made compatible once, not for every rank.
        self._fields: dict[str, Any] = fields | {"prior_ensemble": None, "make_compatible": False}
        self._fields["prior_factor"] = self._L
        self._std = np.resize(fields["noise_std"], len(experiment.G))[:, None]
        self._M = experiment.G @ self._L / self._std
        self._exact, self._reference = Update.of(self._M), ForwardSVD(self._M, self._identity)
        self._root = qr_r(self._L)  # ‖L w‖ = ‖root w‖

    @property
    def _identity(self) -> Array:
        return np.eye(self._L.shape[1])

    def draw(self, count: int) -> tuple[Array, Array]:
        """Return true states, as rows w, and their noisy measurements."""
        rng = np.random.default_rng(1)
        truths = rng.standard_normal((count, self._L.shape[1]))
        white = truths @ self._M.T + rng.standard_normal((count, len(self._M)))
        return truths, white * self._std.T

    def rows(self, truths: Array, data: Array) -> list[dict[str, Any]]:
        """Return one row for each method and each rank that it can reach."""
        rows = []
        for method in METHODS:
            for rank in self._ranks:
                model = postred.reduce(**self._fields, method=method, rank=rank)
                if model.rank < rank:
                    break
                rows.append(self._measure(model, truths, data / self._std.T))
        return rows

    def _measure(self, model: postred.Model, truths: Array, white: Array) -> dict[str, Any]:
        operators = model.operators()
        left, right = operators.G_r / self._std, operators.V_r.T @ self._L
        reduced, mean = Update.of(left @ right), self._exact.mean(white)
        gap, covariance = reduced.mean(white) - mean, self._covariance(self._exact)
        spread = np.linalg.norm(self._covariance(reduced) - covariance)
        bound = bounds(data_of(model)) if model.method == "pd-bt" else {}
        return {
            "method": model.method,
            "rank": model.rank,
            "singular_value": model.singular_values[model.rank - 1],
            "forstner": self._reference.compare(left, right).covariance,
            "bayes_risk": np.mean(self._norms(gap) ** 2),
            "mahalanobis": self._norms(gap).sum() / self._norms(mean).sum(),
            "frobenius": spread / np.linalg.norm(covariance),
            "mean_square": np.sum((gap @ self._root.T) ** 2) / np.sum((mean @ self._root.T) ** 2),
            "output_error": row_squares(truths @ (self._M - left @ right).T).mean(),
            **{name: bound.get(name) for name in ("trace", "kappa", "output_bound")},
        }

    def _covariance(self, update: Update) -> Array:
        spread = update.spread(self._root.T)
        return np.asarray(spread.T @ spread)

    def _norms(self, rows: Array) -> Array:
        """Return lengths in the exact posterior's norm."""
        return np.asarray(np.sqrt(row_squares(rows) + row_squares(rows @ self._M.T)))
