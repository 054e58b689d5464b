"""Queries of every kind, on models of every kind, with their estimates."""

from functools import partial

import numpy as np
from scipy import sparse

import postred
from postred.examples import heat_plate
from postred.model import answer, answer_forward, answer_placement, data_of
from postred.online.placement import parse_placement
from postred.online.query import parse_forward, parse_query
from postred_contract.fields import INCLUDES


def models():
    rng, times = np.random.default_rng(0), np.linspace(0.1, 2, 20)
    plate = heat_plate(40, 60) | {
        "C": sparse.eye_array(1600, format="csr")[50::200],
        "times": times,
    }
    dense = {"A": rng.standard_normal((120, 120)) / 11 - 1.5 * np.eye(120), "times": times}
    dense |= {"C": rng.standard_normal((3, 120)), "prior_std": 1, "noise_std": 0.1}
    wide = {"G": sparse.random_array((20, 40_000), density=0.001, rng=rng), "noise_std": 0.1}
    source = {"source_kind": "smooth", "source_std": 1, "source_time": 0.5}
    matern = {
        "coordinates": rng.random((40_000, 2)),
        "prior_length": 0.3,
        "prior_smoothness": "inf",
    }
    yield "wide", wide | {"prior_std": 1}
    yield "Matérn", wide | matern | {"prior_std": 1}
    yield "dense", dense
    yield "plate", plate
    yield "driven", dense | source | {"source_matrix": rng.standard_normal((120, 1))}
    yield "driven plate", plate | source | {"source_matrix": np.eye(1600, 1)}


def queries(model):
    facts, rng = model.summary(), np.random.default_rng(1)
    count, states = facts["observation_count"], facts["state_dim"]
    zero = model.posterior(np.full(count, np.nan), include="residuals").output_mean.ravel()
    batch, few = np.tile(zero, (300, 1)), {"indices": [0, 1, 2]}
    one_gap, all_gaps = batch.copy(), batch[:20].copy()
    one_gap[0, 0], all_gaps[rng.random(all_gaps.shape) < 0.2] = np.nan, np.nan
    for name in INCLUDES:
        narrowed = few if states > 2000 and name == "covariance" else {}
        yield name, {"measurements": zero, "include": name, **narrowed}
    yield "batch", {"measurements": batch}
    yield "one gap", {"measurements": one_gap, **few}
    yield "all gaps", {"measurements": all_gaps}
    yield "an average", {"measurements": zero, "quantities": np.ones((1, states))}
    yield (
        "samples of a batch",
        {"measurements": batch[:10], "include": "samples", "sample_count": 20, **few},
    )
    yield "fit", {"measurements": zero, "fit": "noise"}
    if facts["time_range"]:
        later = np.linspace(0.1, 3, 1000)
        outputs = model.posterior(zero, predict_times=later).predicted_mean
        yield "own times", {"measurements": outputs, "times": later}
        yield "predictions", {"measurements": zero, "predict_times": later}
        model.posterior(zero, state_times=later)  # What only the first query needs is not counted.
        yield "states", {"measurements": zero, "state_times": later[::10]}


def cases():
    for title, fields in models():
        model = postred.reduce(**fields)
        data = data_of(model)
        for name, asked in queries(model):
            try:
                query = parse_query(data, asked)
            except postred.InvalidInputError:
                continue
            if query.is_tracked:
                answer(
                    model,
                    parse_query(
                        data,
                        {
                            "measurements": query.measurements[0],
                            "times": query.times,
                            "state_times": query.state_times,
                        },
                    ),
                )
            yield f"{title}: {name}", query.cost, partial(answer, model, query)
        query = parse_placement(data, {"count": 3})
        yield f"{title}: placement", query.cost, partial(answer_placement, model, query)
        if data.V_r is not None:
            query = parse_forward(data, {"state": np.ones((100, model.state_dim))})
            yield f"{title}: forward", query.cost, partial(answer_forward, model, query)
