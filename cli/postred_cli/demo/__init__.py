"""`postred demo`: the whole service at work on a generated problem."""

import statistics
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from postred_cli.console import print_facts, print_json, say
from postred_cli.demo import picture
from postred_cli.demo.plate import Plate
from postred_client import Client, Posterior
from postred_service.stack import running

MEASUREMENT_SETS = 20


def run(figure: Path, as_json: bool) -> None:
    picture.check(figure)
    plate = Plate()
    truths, measurements = plate.draw(MEASUREMENT_SETS)
    say("Starting the API, a worker and Valkey ...")
    with running() as url, Client(url) as client:
        say(f"Building a model of a heat plate with {len(plate.C)} sensors at {url} ...")
        start = perf_counter()
        model = client.reduce(**plate.fields())
        ready_seconds = perf_counter() - start
        posteriors, seconds = [], []
        for data in measurements:
            start = perf_counter()
            posteriors.append(model.posterior(data))
            seconds.append(perf_counter() - start)
    picture.save(figure, truths[0], posteriors[0])
    facts = {
        **{name: model.summary()[name] for name in ("method", "rank", "state_dim", "tolerance")},
        "build_seconds": model.timings.total,
        "submit_to_ready_seconds": ready_seconds,
        "query_seconds": statistics.median(seconds),
        **_errors(posteriors, *plate.exact_posterior(measurements)),
        "figure": str(figure),
    }
    if as_json:
        print_json(facts)
    else:
        _print(facts)


def _errors(posteriors: list[Posterior], means: Any, std: Any) -> dict[str, float]:
    """Return the two errors that the tolerance bounds, each at its worst point of the plate."""
    misses = (np.array([posterior.mean for posterior in posteriors]) - means) / std
    return {
        "mean_error": float(np.sqrt(np.mean(misses**2, axis=0)).max()),
        "variance_error": float(np.abs(posteriors[0].variance / std**2 - 1).max()),
    }


def _print(facts: dict[str, Any]) -> None:
    lines = {
        "Model": "{method}, rank {rank} for {state_dim:,} states, at tolerance {tolerance:g}",
        "Build time": "{build_seconds:.2f} s, {submit_to_ready_seconds:.2f} s from submit to ready",
        "Query time": f"{1000 * facts['query_seconds']:.1f} ms over HTTP, "
        f"the median of {MEASUREMENT_SETS} measurement sets",
        "Mean error": "{mean_error:.1e} standard deviations from the exact posterior, at worst",
        "Variance error": "{variance_error:.1e} of the exact posterior's, at worst",
        "Figure": "{figure}",
    }
    print_facts({name: line.format(**facts) for name, line in lines.items()})
