"""The examples of the OpenAPI document, by schema. The replies are real ones, rounded."""

from typing import Any

ID = "5f1c" * 16
_ACCURACY = {
    "mean_error": 3e-14,
    "covariance_error": 2e-14,
    "output_error": 3e-28,
    "tolerance_met": True,
}
_ASSESSED = {"accuracy": _ACCURACY, "warnings": []}
_SYSTEM = {"A": [[-1, 0], [0, -2]], "C": [[1, 1]], "times": [0.5, 1], "noise_std": 0.1}
_SPARSE = {"shape": [2, 2], "row": [0, 1], "col": [0, 1], "data": [-1, -2]}
_RUNNING: dict[str, Any] = {
    "id": ID,
    "status": "running",
    "progress": {"stage": "reducing", "fraction": 0.75},
    "error": None,
    "warnings": [],
}
_READY = _RUNNING | {
    "status": "ready",
    "progress": {"stage": "ready", "fraction": 1.0},
    "method": "pd-bt",
    "rank": 2,
    "state_dim": 2,
    "prior_rank": 2,
    "singular_values": [5.539, 0.752],
    "stable": True,
    "accuracy": _ACCURACY,
    "timings": {"working_model": 0.002, "reduction": 0.003, "posterior": 0.001, "total": 0.006},
}
_EXACT = "The reduced model is exact to rounding, so κ is 0/0."

BY_SCHEMA: dict[str, dict[str, Any]] = {
    "ModelRequest": {
        "system": _SYSTEM | {"prior_std": 1},
        "sparse": _SYSTEM | {"A": _SPARSE, "prior_ensemble": [[1, 2, 3], [0, 4, 2]], "rank": 2},
        "explicit": {"G": [[1, 0], [1, 1]], "prior_covariance": [[2, 1], [1, 2]], "noise_std": 1},
    },
    "PosteriorQuery": {
        "one set": {"measurements": [1, 0.5]},
        "batch": {"measurements": [[1, 0.5], [0.8, None]], "include": ["mean", "misfit"]},
    },
    "ForwardQuery": {"one state": {"state": [1, 0]}},
    "PlacementQuery": {"the best": {"count": 1}},
    "Placement": {
        "the best": {
            "sensors": [0],
            "information_gain": [2.382],
            "variance": [0.712],
            "prior_variance": 2,
            **_ASSESSED,
        }
    },
    "Tags": {"a name": {"name": "rod", "labels": {"site": "lab 2"}}},
    "ModelResource": {"ready": _READY, "running": _RUNNING},
    "ModelPage": {"last page": {"models": [_READY], "next": None}},
    "Posterior": {"one set": {"mean": [1.104, 0.82], "variance": [0.172, 0.54], **_ASSESSED}},
    "Outputs": {"one state": {"outputs": [[0.607], [0.368]], **_ASSESSED}},
    "Operators": {
        "pd-bt": {
            "V_r": [[-2.998, 0.533], [-2.045, -1.562]],
            "G_r": [[-0.198, 0.024], [-0.112, 0.06]],
            "offset": [0.0, 0.0],
            "W_r": [[-0.271, 0.354], [-0.092, -0.519]],
            "A_r": [[-1.189, -1.062], [-0.144, -1.811]],
            "C_r": [[-0.363, -0.165]],
            "L_r": [[-2.998, -2.045], [0.533, -1.562]],
        }
    },
    "Diagnostics": {
        "pd-bt": {
            "singular_values": [5.539, 0.752],
            "tolerance": 0.001,
            "ranks": [1, 2],
            "mean_error": [0.714, 3e-14],
            "covariance_error": [1.064, 2e-14],
            "output_error": [1.134, 3e-28],
            "prior_compatible": True,
            "hinf_bound": 0.0,
            "trace": 1e-29,
            "kappa": None,
            "output_bound": None,
            "reasons": {"kappa": _EXACT, "output_bound": _EXACT},
        }
    },
    "Health": {
        "ready": {"status": "ok", "checks": {"store": "ok", "redis": "ok", "workers": "ok"}}
    },
}
