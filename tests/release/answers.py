"""All that a model answers, as flat arrays, so that two releases can be compared."""

import json

import numpy as np

from tests.release.requests import numbers


def answers(model):
    summary = model.summary()
    data = numbers(2, summary["observation_count"])
    gappy = np.where(data > 1, np.nan, data)
    include = ["mean", "variance", "covariance", "prior_variance", "samples"]
    include += ["log_evidence", "information_gain", "misfit"]
    some = {"indices": [0, 4], "include": include, "sample_count": 2, "seed": 0}
    replies = {
        "one": model.posterior(data[0]),
        "batch": model.posterior(data, **some),
        "gaps": model.posterior(gappy, quantities=numbers(2, model.state_dim)),
        "forward": {"outputs": model.forward(numbers(model.state_dim))},
        "operators": model.operators(),
        "diagnostics": {"mean_error": np.array(model.diagnostics().mean_error, float)},
    }
    if model.method != "olr":
        times = [0.25, 0.375, 0.75]
        replies["later"] = model.posterior(data[0], times=times, predict_times=[0.5, 1], **some)
    found = {
        f"{query} {name}": np.asarray(value)
        for query, reply in replies.items()
        for name, value in reply.items()
        if name not in ("accuracy", "warnings")
    }
    return found | {"summary": np.array(json.dumps(summary))}
