"""The members of format 1: flat named arrays, and one JSON text.

A name here is part of the format, whatever the code calls the thing.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.formats.members import flattened, matrix, optional
from postred.gaussian.implicit import ImplicitFactor
from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.schur import Schur
from postred.lti.dense import Dynamics
from postred.lti.system import ReducedSystem
from postred.online.data import ModelData, ModelInfo, ReducedLikelihood
from postred.working.estimator import ErrorEstimator
from postred.working.metrics import Errors
from postred.working.model import StateSpaceModel, WorkingModel


def pack(model: ModelData) -> dict[str, Array]:
    estimator, state, likelihood = model.estimator, model.state, model.likelihood
    dt, errors, reduced = model.dt, likelihood.errors, model.reduced
    entries: dict[str, Any] = {
        "facts": np.frombuffer(json.dumps(_facts(model.info)).encode(), np.uint8),
        "dt": None if dt is None else np.array(dt),
        "noise_std": model.noise.std,
        "noise_correlation": model.noise.correlation,
        "gauge": np.array([estimator.safety, estimator.unresolved]),
        "prior_matrix": None if isinstance(state.prior, ImplicitFactor) else state.prior.matrix,
        "prior_directions": state.directions,
        "images": state.images,
        "rest_variance": state.uninformed_variance,
        "times": likelihood.times,
        "G_r": likelihood.G_r,
        "offset": likelihood.offset,
        "update_U": likelihood.update.U,
        "update_sigma": likelihood.update.sigma,
        "errors": np.array([errors.mean, errors.covariance, errors.output]),
        "variance": model.variance,
        "directions": model.directions,
        "L_r": model.L_r,
        "V_r": model.V_r,
        "W_r": model.W_r,
        "W_directions": model.W_directions,
        "A_r": reduced and reduced.dynamics.A,
        "C_r": reduced and reduced.C,
        "A": None if isinstance(model.A, Schur) else model.A,
        "E": model.E,
    }
    for role, working in (("working", estimator.working), ("witness", estimator.comparison)):
        if isinstance(working, StateSpaceModel):
            members = {
                "A": working.dynamics.A,
                "C": working.C,
                "L": working.L,
                "mean": working.mean,
            }
            entries |= {f"{role}_{name}": value for name, value in members.items()}
    return flattened(entries)


def unpack(
    arrays: Mapping[str, Array], other: WorkingModel | None = None, prior: Factor | None = None
) -> ModelData:
    """`other` is a working model, and `prior` a factor, of a kind that this format lacks."""
    facts = json.loads(arrays["facts"].tobytes())
    dt = float(arrays["dt"]) if "dt" in arrays else None

    def working(role: str) -> StateSpaceModel:
        A, C, L, mean = (arrays[f"{role}_{name}"] for name in ("A", "C", "L", "mean"))
        return StateSpaceModel(Dynamics(A, dt), C, L, mean)

    comparison = working("witness") if "witness_A" in arrays else None
    prior = prior or Factor(
        matrix(arrays, "prior_matrix"), ensemble=facts["prior_field"] == "prior_ensemble"
    )
    update = Update(arrays["update_U"], arrays["update_sigma"])
    mean, covariance, output = arrays["errors"].tolist()
    errors = Errors(mean=mean, covariance=covariance, output=output)
    info = _info(facts, errors)
    safety, unresolved = arrays["gauge"].tolist()
    time_range = None if info.route == "dense" else info.time_range
    reduced = ReducedSystem(Dynamics(arrays["A_r"], dt), arrays["C_r"]) if "A_r" in arrays else None
    return ModelData(
        info=info,
        noise=Noise(arrays["noise_std"], arrays.get("noise_correlation")),
        estimator=ErrorEstimator(
            other or working("working"), comparison, safety, unresolved, time_range
        ),
        state=QuantitiesOfInterest(
            prior, arrays["prior_directions"], arrays["images"], arrays["rest_variance"]
        ),
        likelihood=ReducedLikelihood(
            arrays["times"], arrays["G_r"], arrays["offset"], update, errors
        ),
        variance=arrays["variance"],
        directions=arrays["directions"],
        L_r=arrays["L_r"],
        V_r=arrays.get("V_r") if "origin_flags" in arrays else arrays["V_r"],
        W_r=arrays.get("W_r"),
        W_directions=arrays.get("W_directions"),
        reduced=reduced,
        A=optional(arrays, "A"),
        E=optional(arrays, "E"),
    )


def _facts(info: ModelInfo) -> dict[str, Any]:
    return info.summary() | {"prior_field": info.prior_field, "discount": info.spectral_shift}


def _info(facts: Mapping[str, Any], errors: Errors) -> ModelInfo:
    return ModelInfo(
        method=facts["method"],
        rank=facts["rank"],
        state_dim=facts["state_dim"],
        prior_rank=facts["prior_rank"],
        singular_values=tuple(facts["singular_values"]),
        stable=facts["stable"],
        errors=errors,
        tolerance=facts["tolerance"],
        sensor_count=facts["sensor_count"],
        observation_count=facts["observation_count"],
        time_range=facts["time_range"] and tuple(facts["time_range"]),
        route=facts["route"],
        working_dim=facts["working_dim"],
        horizon=facts["horizon"],
        prior_field=facts["prior_field"],
        spectral_shift=facts["discount"],
        warnings=tuple(facts["warnings"]),
        timings=tuple(facts["timings"].items()),
    )
