"""One problem for each seed: a system, a prior, sensors, units, and a way to build its model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tests.campaign.systems import FAMILIES, between
from tests.core import large_systems, oracle
from tests.core.systems import in_other_units, reduce_by

PRIORS = ("smooth", "rough", "mixed", "white", "covariance")
# At these sizes `auto` seldom picks some engines, so they are also forced.
WAYS = (*["auto"] * 5, "pd-bt", "olr", "projected", "series", "series")


@dataclass
class Problem:
    name: str
    fields: dict  # For the oracle.
    sent: dict  # The same problem, as the product gets it.
    engine: str | None
    units: tuple  # Of the states, the sensors and time.
    symmetric: bool

    def model(self):
        return reduce_by(self.engine, **self.sent)

    def forward_matrix(self, times):
        return forward_matrix(self.fields, times, self.symmetric)


def forward_matrix(fields, times, symmetric):
    """By a contour integral, which stiffness does not spoil; else by powers of one dense step."""
    if "dt" in fields:
        return large_systems.powered_forward(fields | {"times": times})
    size, C = fields["A"].shape[0], fields["C"]
    if symmetric:
        later = {"E": sparse.eye_array(size)} | fields | {"times": times[times > 0]}
        start = [C.toarray()] if times[0] == 0 else []
        return np.vstack([*start, large_systems.contour_forward(later, digits=13)])
    step = fields["grain"]
    one = oracle.forward_matrix(fields | {"C": np.eye(size)}, [step])
    return large_systems.powered_forward({"A": one, "C": C, "dt": step, "times": times})


def cosines(places, count, rng):
    waves = rng.integers(0, 9, (count, places.shape[1]))
    phases = rng.uniform(0, 2 * np.pi, count)
    return np.cos(np.pi * places @ waves.T + phases) / (1 + np.linalg.norm(waves, axis=1)) ** 1.5


def factor(kind, places, rng):
    if kind == "rough":
        return rng.standard_normal((len(places), int(rng.integers(3, 60))))
    if kind == "mixed":  # Low modes, and a faint burst far from them in frequency.
        envelope = np.exp(-np.sum((places - rng.random(places.shape[1])) ** 2, axis=1) / 0.004)
        angles = rng.uniform(0.3, 2.5) * np.arange(len(places))
        burst = between(rng, 0.01, 1) * envelope * np.array([np.cos(angles), np.sin(angles)])
        return np.column_stack([cosines(places, 3, rng), *burst])
    if kind == "covariance":  # With a vague offset.
        waves = np.cos(np.pi * places[:, :1] * np.arange(1, 9)) / np.arange(1, 9)
        return np.column_stack([waves, np.full(len(places), between(rng, 1, 1000))])
    return cosines(places, 40, rng) @ rng.standard_normal((40, int(rng.integers(4, 70))))


def prior(kind, places, size, rng):
    """Return the prior's fields. States without a place, such as velocities, start at 0."""
    placed = np.arange(size) < len(places)
    mean = {"prior_mean": 293.0 * placed} if rng.random() < 0.3 else {}
    if kind == "white":
        return {"prior_std": placed * rng.uniform(0.5, 2, size)} | mean
    columns = factor(kind, places, rng)
    columns = np.pad(columns, ((0, size - len(places)), (0, 0)))
    return {"prior_ensemble" if kind == "smooth" else "prior_factor": columns} | mean


def sensors(places, size, rng):
    count = int(rng.choice([1, 1, 2, 3, 5, 12]))
    where = rng.choice(len(places), count, replace=False)
    if rng.random() < 0.7:
        return large_systems.points(size, *where)
    patches = np.linalg.norm(places - places[where, None], axis=2) < 0.08
    means = patches / patches.sum(axis=1, keepdims=True)
    return sparse.csr_array(np.pad(means, ((0, 0), (0, size - len(places)))))


def draw(seed):
    rng = np.random.default_rng(seed)
    family, kind, way = FAMILIES[seed % len(FAMILIES)], rng.choice(PRIORS), rng.choice(WAYS)
    fields, last, places, symmetric = family(rng)
    size = fields["A"].shape[0]
    fields |= prior(kind, places, size, rng) | {"C": sensors(places, size, rng)}
    count = fields["C"].shape[0]
    grain = (
        fields.get("dt", 1) * np.ceil(last / 120 / fields["dt"]) if "dt" in fields else last / 120
    )
    steps = (
        np.arange(6, 121, 6),
        np.unique(rng.integers(0, 121, 16)),
        np.arange(96, 121),
        np.unique(np.geomspace(1, 120, 14).round()),
    )[rng.integers(4)]
    fields["times"], noise = grain * steps, between(rng, 1e-5, 0.3) * rng.uniform(1, 3, count)
    if count > 1 and rng.random() < 0.2:
        fields["noise_covariance"] = np.outer(noise, noise) * (0.6 + 0.4 * np.eye(count))
    else:
        fields["noise_std"] = noise
    fields["tolerance"] = rng.choice([1e-1, 1e-2, 1e-3, 1e-3, 1e-3, 1e-4])

    sent = dict(fields)
    if kind == "covariance":
        sent["prior_covariance"] = sent["prior_factor"] @ sent.pop("prior_factor").T
    units = np.ones(size), np.ones(count), 1.0
    if (odd := rng.random()) < 0.4:  # For the whole state, or for each entry.
        states = 10 ** rng.uniform(-5, 5, size if odd < 0.15 else 1) * np.ones(size)
        units = states, 10 ** rng.uniform(-6, 6, count), 2.0 ** rng.integers(-20, 20)
        sent = in_other_units(sent | {"C": sent["C"].toarray()}, *units)
    if way in ("pd-bt", "olr"):
        sent["method"] = way
    if way == "pd-bt":
        sent["horizon"] = 128 * grain * units[2]
    engine = way if way in ("projected", "series") else None
    name = f"{seed}: {family.__name__}, {kind}, {way}"
    return Problem(name, fields | {"grain": grain}, sent, engine, units, symmetric)
