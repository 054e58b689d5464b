"""Queries over HTTP: idle, under load, and as many as the service can take."""

import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import problems
from benchmarks.harness import Row, side_by_side, timed, within
from benchmarks.wire import Wire, request
from postred_client import Client
from postred_service.stack import running

SECONDS = 4
CONNECTIONS = 8


def prepare(client):
    """Return the small model, its data, and a checked query for the wire."""
    case = problems.heat(50)
    model, data = client.reduce(**case.fields, progress=False), case.data()
    query = request(f"/v1/models/{model.id}/posterior", measurements=data[0])
    with Wire(client.url) as wire:
        problems.check_answer(wire.posterior(query), case.exact, data)
    return model, data[0], query


def round_trip():
    with running() as url, Client(url) as client, Wire(url) as wire:
        model, data, query = prepare(client)
        health = request("/healthz")
        ours, floor = side_by_side(3000, lambda: wire.send(query), lambda: wire.send(health))
        (sdk,) = side_by_side(1000, lambda: model.posterior(data))
    yield within("heat 2,500, mean and variance in npz", ours, "`/healthz`", floor, 2)
    yield Row("the same through the SDK", sdk)


def _percentiles(wire, query, busy):
    samples = []
    while busy():
        samples.append(timed(wire.send, query)[0])
        time.sleep(0.002)
    return np.percentile(samples, [50, 99, 100])


def _load(url, model_id, started, stop):
    """Keep a build running and a large batch query under way."""
    with Client(url) as client, Wire(url) as wire, ThreadPoolExecutor(1) as pool:
        fields = problems.heat(316, members=50).fields
        batch = request(f"/v1/models/{model_id}/posterior", measurements=np.zeros((10_000, 25)))

        def builds():
            while not stop.is_set():
                fields["times"] = fields["times"] * 1.01  # No cached basis serves new times.
                client.reduce(**fields, progress=False)

        building = pool.submit(builds)
        while not stop.is_set():
            wire.send(batch)
            started.set()
        building.result()


def under_load():
    context = multiprocessing.get_context("spawn")
    with running() as url, Client(url) as client:
        model, _, query = prepare(client)
        with Wire(url) as wire:
            end = time.monotonic() + SECONDS
            idle = _percentiles(wire, query, lambda: time.monotonic() < end)
        started, stop = context.Event(), context.Event()
        load = context.Process(target=_load, args=(url, model.id, started, stop))
        load.start()
        try:
            assert started.wait(120)
            with Wire(url) as wire:
                end = time.monotonic() + 3 * SECONDS
                busy = _percentiles(wire, query, lambda: time.monotonic() < end)
        finally:
            stop.set()
            load.join()
        assert load.exitcode == 0
    for name, ours, calm in zip(("p50", "p99", "slowest"), busy, idle, strict=True):
        yield within(f"small queries during builds and 200 MB batches, {name}", ours, "idle", calm)


def _rate(url, query):
    def hammer(_):
        with Wire(url) as wire:
            count, end = 0, time.monotonic() + SECONDS
            while time.monotonic() < end:
                wire.send(query)
                count += 1
            return count

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return sum(pool.map(hammer, range(CONNECTIONS))) / SECONDS


def throughput():
    for processes in (1, 2):
        with running(api_processes=processes) as url, Client(url) as client:
            query = prepare(client)[2]
            _rate(url, query)  # Lets every process start and load the model.
            rate = _rate(url, query)
        note = f"{CONNECTIONS} connections, from a client on the same cores"
        yield Row(f"queries, `--api-processes {processes}`", rate, note=note, unit="/s")
