"""Random driven problems, and how far a reply is from the exact one."""

import numpy as np

from tests.core.systems import problem

SOURCE_KINDS = ("constant", "white", "exponential", "smooth")


def with_sources(fields, rng, last, kinds=None):
    """Add sources of any kind, a sensor's drift among them, and known inputs."""
    sensors, size = fields["C"].shape
    kinds = list(rng.choice(SOURCE_KINDS, rng.integers(1, 4))) if kinds is None else kinds
    rate = np.sqrt(fields["dt"] / last) if "dt" in fields else 1 / last
    S = rate * rng.standard_normal((size, len(kinds)))
    T = (
        rng.standard_normal((sensors, len(kinds)))
        * np.not_equal(kinds, "white")
        * (rng.random() < 0.5)
    )
    return fields | {
        "source_matrix": S,
        "source_feedthrough": T,
        "source_kind": kinds,
        "source_std": 10 ** rng.uniform(-1, 0.5, len(kinds)),
        "source_time": last * 10 ** rng.uniform(-1.5, 0.5, len(kinds)),
        "source_level": rng.standard_normal(len(kinds)),
        "B": rate * rng.standard_normal((size, 2)),
        "D": rng.standard_normal((sensors, 2)),
        "input_hold": str(rng.choice(["linear", "step"])),
    }


def driven(kind, prior, seed, size=None, kinds=None):
    """Return the fields, and a query's inputs."""
    rng = np.random.default_rng(seed)
    fields = with_sources(
        problem(kind, prior, seed, size or 2 * int(rng.integers(2, 12))), rng, 2.0, kinds
    )
    knots = np.arange(0, 25, 3) / 8
    return fields, {"inputs": rng.standard_normal((len(knots), 2)), "input_times": knots}


def errors(reply, exact, rows=None, floor=1e-6):
    """Return, for each result that both have, its largest error in standard deviations or nats."""
    found = {}
    for name in ("", "state_", "source_", "predicted_"):
        if f"{name}mean" in reply:
            at = slice(None) if rows is None or not name else rows
            mean, std = exact[f"{name}mean"][:, at], np.sqrt(exact[f"{name}variance"][at])
            scale = np.maximum(std, floor * (std.max() + np.abs(mean).max()) + 1e-300)
            gap = reply[f"{name}mean"].reshape(mean.shape) - mean
            found[f"{name}mean"] = (np.sqrt(np.mean(gap**2, axis=0)) / scale).max()
            found[f"{name}variance"] = (
                2 * (np.abs(np.sqrt(reply[f"{name}variance"]) - std) / scale).max()
            )
    for name in ("log_evidence", "misfit"):
        if name in reply:
            found[name] = np.abs(reply[name] - exact[name]).max()
    return found
