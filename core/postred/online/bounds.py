"""Prior compatibility and the error bounds; each is None, with a reason, where it does not hold.

For a stable system, ‖H − H_r‖_∞ ≤ 2 Σ_{k>r} σ_k (Enns, 1984; Glover, Int. J. Control 39(6), 1984).
For pd-bt, E‖y − y_r‖² ≤ s κ ‖h − h_r‖² with h(t) = F exp(A t) L (König, Qian and Freitag,
arXiv:2506.23892); docs/methods.md defines κ.
"""

import numpy as np
from scipy import linalg

from postred.linalg.arrays import Array, row_squares
from postred.lti.dense import Dynamics
from postred.lti.gramians import gramian_factor
from postred.online.data import ModelData
from postred.reductors.compatibility import is_compatible
from postred_contract.results import Record

TRACE_RESULTS = ("trace", "kappa", "output_bound")


def bounds(model: ModelData) -> Record:
    result = Record(dict.fromkeys(("prior_compatible", "hinf_bound", *TRACE_RESULTS)), reasons={})
    info, reasons = model.info, result["reasons"]
    dt = model.dt
    if model.A is None:
        reasons["prior_compatible"] = "An explicit G has no dynamics."
    else:
        result["prior_compatible"] = is_compatible(model.A, model.E, dt, model.system_prior[0])
        if result["prior_compatible"] is None:
            reasons["prior_compatible"] = "The system or the prior is too large to be formed."

    reason = None
    if info.method == "olr":
        reason = "The bounds are for the balancing methods."
    elif info.horizon is not None:
        reason = "The bounds need infinite-horizon Gramians, and this model has a horizon."
    elif info.spectral_shift:
        reason = "The projection of the system is not stable."
    elif info.method == "lis-bt" and not result["prior_compatible"]:
        reason = "The bound of lis-bt needs a compatible prior."
    if reason is None:
        result["hinf_bound"] = 2 * float(np.sum(info.singular_values[info.rank :]))
    else:
        reasons["hinf_bound"] = reason

    if reason is None and info.method != "pd-bt":
        reason = "The output bound is for pd-bt."
    elif reason is None and dt is not None:
        reason = "The output bound is for continuous time."
    elif reason is None and not info.stable:
        reason = "Rounding has left the reduced model unstable."
    if reason is None:
        reason = _add_output_bound(model, result)
    reasons.update({name: reason for name in TRACE_RESULTS if result[name] is None})
    return result


def _add_output_bound(model: ModelData, result: Record) -> str | None:
    """Add the trace ‖h − h_r‖², κ and their bound; or return why the last two do not exist."""
    working, reduced, times = model.estimator.state_space, model.reduced, model.likelihood.times
    assert reduced is not None
    error = Dynamics(linalg.block_diag(working.dynamics.A, reduced.dynamics.A))
    F = model.noise.whiten(np.hstack([working.C, -reduced.C]))
    L = np.vstack([working.L, model.L_r @ model.directions])
    S = gramian_factor(error, L)
    result["trace"] = trace = float(np.sum((F @ S) ** 2))
    if times[0] == 0:
        return "κ is not defined for an observation at t = 0."
    if trace <= 1e-22 * np.sum((np.abs(F) @ np.abs(S)) ** 2):
        return "The reduced model is exact to rounding, so κ is 0/0."

    def energies(states: Array) -> Array:
        chunks = error.chunks(F, times, states)
        squares = np.concatenate([row_squares(rows) for _, rows in chunks])
        return np.asarray(squares.reshape(len(times), -1).sum(axis=1))

    # ‖F exp(A t) S‖² is the integral from t on, so its differences are those over the intervals.
    tails = np.r_[trace, energies(S)]
    integrals, alive = -np.diff(tails), tails[:-1] > 1e-200 * trace
    if (integrals[alive] <= 1e-10 * tails[:-1][alive]).any():
        return "Some observation times are too close together for κ to be computed."
    result["kappa"] = kappa = float(np.max(energies(L)[alive] / integrals[alive]))
    result["output_bound"] = model.info.prior_rank * kappa * trace
    return None
