"""Builds through the SDK and a real worker."""

import threading
from contextlib import contextmanager, suppress
from statistics import median

import psutil
from scipy import sparse

import postred
from benchmarks import problems
from benchmarks.harness import Row, lead, memory, timed, within
from postred.linalg.solvers.superlu import factor_transpose
from postred_client import Client
from postred_service.stack import running

EXTRA_SECONDS = 0.15
WORKER_BYTES = 8e9


def overhead():
    pairs = []
    with running() as url, Client(url) as client:
        for seed in range(11):
            case = problems.heat(50, seed=seed)
            remote, model = timed(client.reduce, **case.fields, progress=False)
            pairs.append((remote, timed(postred.reduce, **case.fields)[0]))
            case.verify(model)
            client.delete(model)  # Its cached basis goes with it.
    ours, local = map(median, zip(*pairs, strict=True))
    extra = ours - local
    goal = {"target": f"≤ {EXTRA_SECONDS} s more", "met": extra <= EXTRA_SECONDS}
    yield Row("heat 2,500, submit to ready", ours, "in process", local, f"+{extra:.3f} s", **goal)


def new_ensemble():
    pairs = []
    with running() as url, Client(url) as client:
        for seed in range(3):
            first, second = problems.heat(316, seed=seed), problems.heat(316, seed=10 + seed)
            cold = client.reduce(**first.fields, progress=False)
            members = second.fields["prior_ensemble"]
            warm = client.reduce(base=cold, prior_ensemble=members, progress=False)
            pairs.append((warm.timings.total, cold.timings.total))
            note = second.verify(warm)
            client.delete(warm)
            client.delete(cold)
    ours, theirs = map(median, zip(*pairs, strict=True))
    yield lead("heat 99,856, a new ensemble by `base`", ours, "cold build", theirs, 10, note=note)


@contextmanager
def _peaks():
    """Watch the worker's whole memory, and what the API and this process allocate on top."""
    own = psutil.Process()
    api = next(p for p in own.children(True) if "postred_service.api" in p.cmdline())
    worker = next(p for p in own.children(True) if "postred_worker.main" in p.cmdline())
    ends = {"SDK": own.pid, "API": api.pid}
    before = {name: memory("RssAnon", pid) for name, pid in ends.items()}
    peaks, done = {"worker": 0, "SDK": 0, "API": 0}, threading.Event()

    def watch():
        while not done.wait(0.05):
            with suppress(OSError, psutil.Error):
                now = {name: memory("RssAnon", pid) - before[name] for name, pid in ends.items()}
                now["worker"] = sum(memory("VmHWM", p.pid) for p in (worker, *worker.children()))
                peaks.update({name: max(peaks[name], now[name]) for name in now})

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def million():
    case = problems.heat(1000)
    shifted = sparse.eye_array(1000**2, format="csr") - case.fields["A"]
    lu = min(timed(lambda: factor_transpose(shifted, pivoting=False).nnz)[0] for _ in range(2))
    with running() as url, Client(url) as client:
        with _peaks() as peaks:
            whole, model = timed(client.reduce, **case.fields, progress=False)
        note = f"{case.verify(model)}; {whole:.0f} s with the upload"
    size = case.fields["prior_ensemble"].nbytes
    yield within(f"{case.name}, build", model.timings.total, "one sparse LU", lu, 8, note=note)
    goal = {"target": "< 8 GB", "met": peaks["worker"] < WORKER_BYTES}
    note = "peak resident, the mapped ensemble included"
    yield Row(f"{case.name}, worker", peaks["worker"], **goal, note=note, unit="B")
    for end in ("SDK", "API"):
        work = f"{case.name}, allocated by the {end}"
        yield within(work, peaks[end], "the upload", size, 0.25, unit="B")
