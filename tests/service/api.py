"""The service over plain HTTP, with no SDK between, and problems to send it."""

import io
import itertools

import httpx
import numpy as np
from scipy import sparse

import postred

NPZ = "application/x-npz"
_seeds = itertools.count(1000)


def system(states=6, members=9, seed=None):
    """A problem that no other test sends, unless it gives the same seed."""
    rng = np.random.default_rng(next(_seeds) if seed is None else seed)
    return {
        "A": sparse.diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(states, states)),
        "C": rng.standard_normal((2, states)) / states**0.5,
        "times": [0.1, 0.2, 0.3],
        "prior_ensemble": rng.standard_normal((states, members)),
        "noise_std": 0.1,
    }


def projected(members=9):
    """One that is large enough to be projected on a basis."""
    return system(states=600, members=members)


Y = [[0.9, -0.25], [0.5, 0.125], [0.4, 0.75]]


def as_json(fields):
    def plain(value):
        if not sparse.issparse(value):
            return np.asarray(value).tolist()
        return {
            part: plain(getattr(value.tocoo(), part)) for part in ("shape", "row", "col", "data")
        }

    return {name: plain(value) for name, value in fields.items()}


def as_npz(fields, save=np.savez):
    arrays, file = dict(fields), io.BytesIO()
    for name in [name for name, value in fields.items() if sparse.issparse(value)]:
        matrix = arrays.pop(name).tocoo()
        arrays |= {f"{name}_{p}": getattr(matrix, p) for p in ("shape", "row", "col", "data")}
    save(file, **arrays)
    return file.getvalue()


def problem(reply, status, code):
    """Check that a reply is this problem object, and return it."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    found = reply.json()
    assert (found["type"], found["status"]) == (f"urn:postred:problem:{code}", status), found
    assert found["title"] and found["detail"]  # noqa: PT018
    return found


class Api(httpx.Client):
    def __init__(self, url, **options):
        # No connection is kept, so that a killed process leaves none behind.
        limits = httpx.Limits(max_keepalive_connections=0)
        super().__init__(base_url=url, timeout=180, trust_env=False, limits=limits, **options)

    def send_model(self, fields, wait=0):
        return self.post("/v1/models", content=as_npz(fields), params={"wait": wait})

    def submit(self, fields):
        return self.send_model(fields).raise_for_status().json()["id"]

    def model(self, model_id, wait=0):
        return self.get(f"/v1/models/{model_id}", params={"wait": wait}).raise_for_status().json()

    def ended(self, model_id):
        return self.model(model_id, wait=150)

    def build(self, fields):
        model = self.ended(self.submit(fields))
        assert model["status"] == "ready", model
        return model["id"]

    def query(self, model_id, **fields):
        fields = as_json({"measurements": Y, **fields})
        return self.post(f"/v1/models/{model_id}/posterior", json=fields)

    def assert_answers(self, model_id, fields):
        """The model ends as ready, and answers as one built in this process does."""
        model = self.ended(model_id)
        assert model["status"] == "ready", model
        found, expected = self.query(model_id).json(), postred.reduce(**fields).posterior(Y)
        for name in ("mean", "variance"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-9)

    def metric(self, name):
        lines = self.get("/metrics").text.splitlines()
        values = [float(line.rpartition(" ")[2]) for line in lines if line.startswith(name)]
        assert values, name
        return sum(values)
