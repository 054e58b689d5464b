"""Random problems of every kind that the product must handle."""

import numpy as np
from scipy import linalg, sparse

from postred import Model
from postred.offline import build as offline
from postred.problem.parse import parse_problem

KINDS = (
    *("symmetric", "stable", "unstable", "marginal", "non-normal", "defective", "oscillatory"),
    *("stiff", "discrete", "discrete-unstable", "mass", "unsymmetric-mass", "flow"),
)
PRIORS = ("prior_factor", "prior_ensemble", "prior_covariance", "prior_std")
ROUTES = ("dense", "projected")


def build(problem, **options):
    return Model(offline.build(problem, **options))


def reduce_by(route, **fields):
    return build(parse_problem(fields), engine=route)


def line(size, below, middle, above):
    return sparse.diags_array([below, middle, above], offsets=(-1, 0, 1), shape=(size, size))


def dynamics(kind, size, rng):
    noise = rng.standard_normal((size, size)) / np.sqrt(size)
    turn = linalg.qr(noise)[0]
    rates = np.geomspace(0.1, 30, size)
    symmetric = -(turn * rates) @ turn.T
    symmetric = (symmetric + symmetric.T) / 2
    abscissa = linalg.eigvals(noise).real.max()
    if kind == "symmetric":
        return {"A": symmetric}
    if kind == "stable":
        return {"A": 3 * (noise - (abscissa + 0.1) * np.eye(size))}
    if kind == "unstable":
        return {"A": 3 * (noise - (abscissa - rng.uniform(0.05, 0.6)) * np.eye(size))}
    if kind == "marginal":
        A = line(size, 1.0, -2.0, 1.0).toarray()
        A[0, 0] = A[-1, -1] = -1
        return {"A": 20 * A}
    if kind == "non-normal":
        return {"A": turn @ (12 * np.triu(noise, 1) - np.diag(rates + 0.5)) @ turn.T}
    if kind == "defective":
        links = 3.0 * (np.arange(1, size) % 4 != 0)
        return {"A": np.diag(links, 1) - np.diag(np.repeat(rates[::4] + 0.4, 4)[:size])}
    if kind == "oscillatory":
        half = size // 2
        stiffness = line(half, -1.0, 2.0, -1.0).toarray() * rng.uniform(10, 400)
        damping = 0.01 * np.eye(half) + 1e-4 * stiffness
        return {"A": np.block([[0 * stiffness, np.eye(half)], [-stiffness, -damping]])}
    if kind == "stiff":
        return {"A": -(turn * np.geomspace(0.1, 1e5, size)) @ turn.T + 0.05 * noise}
    if kind.startswith("discrete"):
        radius = 1.05 if kind.endswith("unstable") else 0.95
        return {"A": noise * radius / np.abs(linalg.eigvals(noise)).max(), "dt": 0.125}
    if kind == "mass":
        return {"A": symmetric, "E": line(size, 1.0, 4.0, 1.0).toarray() / 6}
    if kind == "unsymmetric-mass":
        E = np.roll(np.eye(size), 1, axis=0) + 0.3 * noise
        return {"A": E @ (symmetric + 0.05 * noise), "E": E}
    return {"A": line(size, 21.0, -22.0, 1.0).toarray()}


def prior(field, size, rng):
    width = int(rng.integers(2, size + 5))
    factor = rng.standard_normal((size, width)) / np.sqrt(width)
    if field == "prior_std":
        return {field: rng.uniform(0.3, 3, size)}
    if field == "prior_covariance":
        return {field: factor @ factor.T}
    if field == "prior_ensemble":
        return {field: np.sqrt(width) * factor + rng.standard_normal((size, 1))}
    return {field: factor}


def problem(kind, prior_field, seed, size=None):
    rng = np.random.default_rng(seed)
    size = size or 2 * int(rng.integers(2, 36))
    sensors = int(rng.integers(1, 4))
    fields = dynamics(kind, size, rng) | prior(prior_field, size, rng)
    fields["C"] = rng.standard_normal((sensors, size)) / np.sqrt(size)
    if rng.random() < 0.3:
        fields["C"] = np.eye(size)[rng.choice(size, sensors, replace=False)]
    steps = np.arange(1, 17) if rng.random() < 0.5 else np.unique(rng.integers(0, 20, 10))
    fields["times"] = steps / 8
    level = 10 ** rng.uniform(-3, 0)
    if rng.random() < 0.5:
        fields["noise_std"] = level * rng.uniform(0.5, 2, sensors)
    else:
        mixing = np.eye(sensors) + 0.3 * rng.standard_normal((sensors, sensors))
        fields["noise_covariance"] = level**2 * (mixing @ mixing.T + 0.1 * np.eye(sensors))
    if rng.random() < 0.5:
        fields["prior_mean"] = 300 + 30 * rng.standard_normal(size)
    return fields


def in_other_units(fields, states, sensors, time):
    """Return the same problem with each state, each sensor and time multiplied by a factor."""
    result = dict(fields)
    by_state = states[:, None] / states
    result["A"] = fields["A"] * by_state / (1 if "dt" in fields else time)
    result["C"] = sensors[:, None] * fields["C"] / states
    factors = {
        "E": by_state,
        "B": states[:, None] / (1 if "dt" in fields else time),
        "D": sensors[:, None],
        "source_matrix": states[:, None] / (1 if "dt" in fields else time),
        "source_feedthrough": sensors[:, None],
        "source_time": time,
        "times": time,
        "dt": time,
        "prior_mean": states,
        "prior_std": states,
        "prior_factor": states[:, None],
        "prior_ensemble": states[:, None],
        "prior_covariance": np.outer(states, states),
        "noise_std": sensors,
        "noise_covariance": np.outer(sensors, sensors),
    }
    if "source_kind" in fields and "dt" not in fields:  # White noise has a density in time.
        factors["source_std"] = np.where(np.equal(fields["source_kind"], "white"), time**0.5, 1)
    return result | {name: fields[name] * factors[name] for name in factors if name in fields}
