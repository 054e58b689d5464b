"""A soak: clients, builds and kills at once, and what must hold throughout."""

import http.client
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil

import postred
from postred_client import Client
from postred_contract import npz
from tests.operations.processes import Service, eventually
from tests.service.api import NPZ, Y, system
from tests.soak.mix import mix, problems

CLIENTS = 3
KILL_SECONDS = 6  # Between kills, on average.
MB = 10**6


class Soak:
    """One API process is spared, since one that is killed forgets what it has leaked."""

    def __init__(self, service, count):
        self._service, self._count, self._mix = service, count, mix()
        self._spared, self._done = service.child("api"), threading.Event()
        self._client = Client(str(service.api.base_url), retry_for=120)
        self._lock, self.tally, self._levels = threading.Lock(), Counter(), []

    def run(self):
        for name, fields in problems().items():
            self._client.reduce(**fields, name=name)
        with ThreadPoolExecutor(CLIENTS + 2) as pool:
            clients = [pool.submit(self._send, seed) for seed in range(CLIENTS)]
            others = [pool.submit(self._build), pool.submit(self._kill)]
            try:
                for each in clients:
                    each.result()
            finally:
                self._done.set()
            for each in others:
                each.result()
        eventually(
            lambda: not self._service.files("tmp") and not self._service.files("store/pending")
        )
        assert len(self._service.files("store/requests")) == len(problems())
        levels, count = np.array(self._levels), len(self._levels)
        return np.median(levels[count * 3 // 10 : count // 2], axis=0), np.median(
            levels[-count // 5 :], axis=0
        )

    def _note(self, what):
        with self._lock:
            self.tally[what] += 1
            return self.tally[what]

    def _send(self, seed):
        rng, weights = random.Random(seed), [each.weight for each in self._mix]
        connection = http.client.HTTPConnection(
            "127.0.0.1", self._service.api.base_url.port, timeout=120
        )
        for sent in rng.choices(self._mix, weights, k=-(-self._count // CLIENTS)):
            accept = rng.choice([NPZ, "*/*"])
            while not self._done.is_set() and not self._answered(connection, sent, accept):
                time.sleep(0.05)
            if self._note("requests") % (self._count // 100) == 0:
                spared, parent = self._spared, self._service.process
                self._levels.append(
                    [
                        spared.memory_info().rss / MB,
                        parent.memory_info().rss / MB,
                        spared.num_fds(),
                        len(self._service.files("tmp")),
                    ]
                )
        connection.close()

    def _answered(self, connection, sent, accept):
        try:
            connection.request(sent.method, sent.path, sent.body, {"accept": accept})
            reply = connection.getresponse()
            body = reply.read()
        except (ConnectionError, http.client.HTTPException):
            connection.close()
            return not self._note("cut off by a kill, and repeated")
        if reply.status == 503:
            assert json.loads(body)["type"] == "urn:postred:problem:unavailable"
            return not self._note("503, and repeated")
        assert reply.status == sent.status, (sent.path, reply.status, body[:300])
        if sent.expected is not None:
            found = npz.loads(body) if accept == NPZ else json.loads(body)
            for name, value in sent.expected.items():
                if isinstance(value, np.ndarray | float):
                    np.testing.assert_allclose(
                        np.array(found[name], float),
                        value,
                        1e-6,
                        1e-8,
                        err_msg=f"{sent.path} {name}",
                    )
            self._note("answers equal to the library's")
        return True

    def _build(self):
        """Each is waited for with no second post, which would mend a loss."""
        while not self._done.wait(0.3):
            batch = [system(states=30) for _ in range(3)]
            for fields, model in [(each, self._client.submit(**each)) for each in batch]:
                model.wait(300)
                np.testing.assert_allclose(
                    model.posterior(Y).mean, postred.reduce(**fields).posterior(Y).mean, 1e-6, 1e-8
                )
                self._client.delete(model)
                self._note("builds accepted, and all ready")

    def _kill(self):
        rng, roles = random.Random(0), []
        while not self._done.wait(rng.uniform(0.5, 1.5) * KILL_SECONDS):
            roles = roles or rng.sample(["api", "worker", "valkey"], 3)
            role = roles.pop()
            if victims := [each for each in self._service.children(role) if each != self._spared]:
                with suppress(psutil.NoSuchProcess):
                    rng.choice(victims).kill()
                    self._note(f"kills of {role}")


def soak(folder, count):
    """Return what happened, and the levels before halfway and at the end."""
    with Service(
        folder, api_processes=2, workers=2, cache_bytes=2 * MB, log_level="warning"
    ) as service:
        service.await_ready()
        run = Soak(service, count)
        early, late = run.run()
        assert service.events("request raised") == service.events("build raised") == []
    levels = dict(
        zip(
            ("API, MB", "supervisor, MB", "API, open files", "temporary files"),
            zip(early, late, strict=True),
            strict=True,
        )
    )
    assert (late - early < [16, 2, 10, 3]).all(), levels
    return run.tally, levels
