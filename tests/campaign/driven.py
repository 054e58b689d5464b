"""The campaign's problems with sources and inputs, and the claims about their states in time."""

import numpy as np

from tests.campaign.claims import DATA_SETS, EVIDENCE, Claim, rms
from tests.campaign.problems import draw
from tests.campaign.systems import between
from tests.core.driven_oracle import Joint
from tests.core.driven_systems import SOURCE_KINDS
from tests.core.systems import in_other_units

FLOORS = 1e-6, 1e-8  # Of the largest driven response, and of the largest initial value.


def sources(fields, rng):
    """Points and patches, each about as strong as the prior over the time range."""
    (sensors, size), last = fields["C"].shape, fields["times"][-1]
    kinds = rng.choice(SOURCE_KINDS, rng.integers(1, 4)).tolist()
    widths = rng.choice([0.1, 30], len(kinds) + 1)
    shapes = np.exp(
        -(((np.arange(size)[:, None] - rng.integers(size, size=len(widths))) / widths) ** 2)
    )
    forces = (fields["E"] @ shapes if "E" in fields else shapes) * fields.get("dt", 1) / last
    white = np.equal(kinds, "white")
    return {
        "source_matrix": forces[:, 1:],
        "source_feedthrough": 0.1 * np.eye(sensors, len(kinds)) * ~white * (rng.random() < 0.3),
        "source_kind": kinds,
        "source_std": between(rng, 0.3, 30)
        * np.where(white, (last / fields.get("dt", 1)) ** 0.5, 1),
        "source_time": last * np.array([between(rng, 0.03, 3) for _ in kinds]),
        "source_level": rng.standard_normal(len(kinds)),
        "B": forces[:, :1],
        "input_hold": str(rng.choice(["linear", "step"])),
    }


def claims(seed):
    problem, rng = draw(seed), np.random.default_rng(seed)
    (states, sensors, time), times, grain = (
        problem.units,
        problem.fields["times"],
        problem.fields["grain"],
    )
    added = sources(problem.fields, rng)
    plain = {"A": np.eye(len(states)), "C": np.zeros((len(sensors), len(states)))} | {
        n: 1 for n in ["dt"] if n in problem.fields
    }
    scaled = in_other_units(plain | added, *problem.units)
    problem.sent |= {name: scaled[name] for name in added}
    problem.engine = None
    knots, asked = grain * np.arange(0, 200, 24), grain * np.unique(rng.integers(0, 180, 5))
    inputs = 10 * rng.standard_normal((len(knots), 1))
    joint = Joint(problem.fields | added, np.union1d(times, asked), inputs, knots)
    data = joint.draw(rng, times, DATA_SETS)
    data[:, rng.random(data.shape[1:]) < 0.15] = np.nan
    exact, model = joint.posterior(times, data), problem.model()
    query = {
        "inputs": inputs,
        "input_times": knots * time,
        "include": ["mean", "variance", "log_evidence"],
    }
    volume = np.sum(~np.isnan(data[0]) * np.log(sensors))

    def measured(reply, asked):
        at, reach = joint.times.searchsorted(asked), np.abs(joint.mean - joint.mean[0]).max()
        floor = FLOORS[0] * (reach + np.linalg.norm(joint.driven, axis=2).max())
        floor += FLOORS[1] * (np.abs(joint.start) + np.linalg.norm(joint.L, axis=1)).max()
        worst = 0.0
        for name, rows, units in (("", ..., states), ("state_", at, states), ("source_", at, 1)):
            if f"{name}mean" in reply:
                std, found = (
                    np.sqrt(exact[f"{name}variance"][rows]),
                    np.sqrt(reply[f"{name}variance"][0]),
                )
                gap = rms(reply[f"{name}mean"] / units - exact[f"{name}mean"][:, rows]) / 1.4
                worst = max(
                    worst,
                    (
                        np.maximum(gap, 2 * np.abs(found / units - std)) / np.maximum(std, floor)
                    ).max(),
                )
        evidence = rms(reply.log_evidence + volume - exact["log_evidence"]) / EVIDENCE
        return bool(reply.accuracy.tolerance_met), max(
            worst / problem.fields["tolerance"], evidence
        )

    sent, half = data * sensors, len(times) // 2
    found = {"sources": measured(model.posterior(sent, **query), asked)}
    found["the state in time"] = measured(
        model.posterior(sent, **query, state_times=asked * time), asked
    )
    monitor, later = model.monitor(**query), np.r_[times[-1], asked[asked > times[-1]]]
    monitor.update(sent[:, :half], times=times[:half] * time, state_times=None)
    found["a stream"] = measured(
        monitor.update(sent[:, half:], times=times[half:] * time, state_times=later * time), later
    )
    return [
        Claim(f"{problem.name}; {added['source_kind']}", about, *each)
        for about, each in found.items()
    ]
