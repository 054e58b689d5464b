"""`postred demo`: the whole service at work on a generated problem."""

import statistics
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from postred_cli.console import print_facts, print_json, say
from postred_cli.demo import picture
from postred_cli.demo.plate import FORECAST, TIMES, Plate
from postred_client import Client, Posterior
from postred_service.stack import running

STREAMED = 20  # The last readings come one by one.


def run(figure: Path, as_json: bool) -> None:
    picture.check(figure)
    plate = Plate()
    say("Starting the API, a worker and Valkey ...")
    with running() as url, Client(url) as client:
        say(f"Building a plate with {len(plate.C)} sensors and a hidden heater at {url} ...")
        start = perf_counter()
        model = client.reduce(**plate.fields())
        ready_seconds = perf_counter() - start
        line = np.arange(0, model.state_dim, model.state_dim // 100) + 50
        monitor, seconds = model.monitor(indices=line), []
        monitor.update(plate.readings[:-STREAMED], times=TIMES[:-STREAMED])
        for time, reading in zip(TIMES[-STREAMED:], plate.readings[-STREAMED:], strict=True):
            start = perf_counter()
            monitor.update(reading, times=time)
            seconds.append(perf_counter() - start)
        present = monitor.forecast(TIMES[-1], indices=None)
        history = model.posterior(plate.readings, state_times=np.r_[TIMES, FORECAST], indices=line)
    picture.save(figure, plate, history, present)
    facts = {
        **{name: model.summary()[name] for name in ("method", "rank", "state_dim", "tolerance")},
        "build_seconds": model.timings.total,
        "submit_to_ready_seconds": ready_seconds,
        "query_seconds": statistics.median(seconds),
        **_errors(present, *plate.exact_posterior()),
        "figure": str(figure),
    }
    if as_json:
        print_json(facts)
    else:
        _print(facts)


def _errors(present: Posterior, means: Any, std: Any) -> dict[str, float]:
    """Return the two errors that the tolerance bounds, each at its worst point of the plate."""
    return {
        "mean_error": float(np.abs((present.state_mean[0] - means) / std).max()),
        "variance_error": float(np.abs(present.state_variance[0] / std**2 - 1).max()),
    }


def _print(facts: dict[str, Any]) -> None:
    lines = {
        "Model": "{state_dim:,} states, at tolerance {tolerance:g}",
        "Build time": "{build_seconds:.2f} s, {submit_to_ready_seconds:.2f} s from submit to ready",
        "Query time": f"{1000 * facts['query_seconds']:.1f} ms over HTTP, for one more reading and "
        "the temperature along a line",
        "Mean error": "{mean_error:.1e} standard deviations from the exact posterior, at worst",
        "Variance error": "{variance_error:.1e} of the exact posterior's, at worst",
        "Figure": "{figure}",
    }
    print_facts({name: line.format(**facts) for name, line in lines.items()})
