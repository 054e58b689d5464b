"""Format 1 of a stored model: flat named arrays, and one JSON text. Nothing is pickled.

A name here is part of the format. To change one, raise FORMAT_VERSION and keep reading the old.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.gaussian.quantities import Target
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, Matrix, Sparse
from postred.lti.dense import Dynamics
from postred.lti.system import ReducedSystem
from postred.online.data import Parts, Schedule
from postred.working.estimator import Gauge
from postred.working.metrics import Errors
from postred.working.model import WorkingModel

FORMAT_VERSION = 1


def pack(parts: Parts) -> dict[str, Array]:
    gauge, target, schedule, reduced = parts.gauge, parts.target, parts.schedule, parts.reduced
    dt, errors = gauge.working.dynamics.dt, schedule.errors
    entries: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "facts": np.frombuffer(json.dumps(parts.facts).encode(), np.uint8),
        "dt": None if dt is None else np.array(dt),
        "noise_std": parts.noise.std,
        "noise_correlation": parts.noise.correlation,
        "gauge": np.array([gauge.safety, gauge.unresolved]),
        "prior_matrix": target.prior.matrix,
        "prior_directions": target.directions,
        "images": target.images,
        "rest_variance": target.rest,
        "times": schedule.times,
        "G_r": schedule.G_r,
        "offset": schedule.offset,
        "update_U": schedule.update.U,
        "update_sigma": schedule.update.sigma,
        "errors": np.array([errors.mean, errors.covariance, errors.output]),
        "variance": parts.variance,
        "directions": parts.directions,
        "L_r": parts.L_r,
        "V_r": parts.V_r,
        "W_r": parts.W_r,
        "W_directions": parts.W_directions,
        "A_r": reduced and reduced.dynamics.A,
        "C_r": reduced and reduced.C,
        "A": parts.A,
        "E": parts.E,
    }
    for role, model in (("working", gauge.working), ("witness", gauge.witness)):
        if model is not None:
            members = {"A": model.dynamics.A, "C": model.C, "L": model.L, "mean": model.mean}
            entries |= {f"{role}_{name}": value for name, value in members.items()}
    arrays = {}
    for name, value in entries.items():
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif value is not None:
            for member in ("data", "indices", "indptr", "shape"):
                arrays[f"{name}_csr_{member}"] = np.asarray(getattr(value, member))
    return arrays


def unpack(arrays: Mapping[str, Array]) -> Parts:
    arrays = {name: np.asarray(value) for name, value in arrays.items()}
    facts = json.loads(arrays["facts"].tobytes())
    dt = float(arrays["dt"]) if "dt" in arrays else None

    def matrix(name: str) -> Matrix:
        if name in arrays:
            return arrays[name]
        data, indices, indptr, shape = (
            arrays[f"{name}_csr_{member}"] for member in ("data", "indices", "indptr", "shape")
        )
        result = Sparse((data, indices.copy(), indptr.copy()), shape=tuple(shape))
        result.check_format()
        return result

    def optional(name: str) -> Matrix | None:
        return matrix(name) if name in arrays or f"{name}_csr_data" in arrays else None

    def working(role: str) -> WorkingModel:
        A, C, L, mean = (arrays[f"{role}_{name}"] for name in ("A", "C", "L", "mean"))
        return WorkingModel(Dynamics(A, dt), C, L, mean)

    witness = working("witness") if "witness_A" in arrays else None
    prior = Factor(matrix("prior_matrix"), ensemble=facts["prior_field"] == "prior_ensemble")
    update = Update(arrays["update_U"], arrays["update_sigma"])
    mean, covariance, output = arrays["errors"].tolist()
    errors = Errors(mean=mean, covariance=covariance, output=output)
    facts["accuracy"] = dict(errors.record(facts["tolerance"]))
    reduced = ReducedSystem(Dynamics(arrays["A_r"], dt), arrays["C_r"]) if "A_r" in arrays else None
    return Parts(
        facts=facts,
        noise=Noise(arrays["noise_std"], arrays.get("noise_correlation")),
        gauge=Gauge(working("working"), witness, *arrays["gauge"].tolist()),
        target=Target(prior, arrays["prior_directions"], arrays["images"], arrays["rest_variance"]),
        schedule=Schedule(arrays["times"], arrays["G_r"], arrays["offset"], update, errors),
        variance=arrays["variance"],
        directions=arrays["directions"],
        L_r=arrays["L_r"],
        V_r=arrays["V_r"],
        W_r=arrays.get("W_r"),
        W_directions=arrays.get("W_directions"),
        reduced=reduced,
        A=optional("A"),
        E=optional("E"),
    )
