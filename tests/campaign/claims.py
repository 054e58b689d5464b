"""Each claim that a model makes, beside the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tests.campaign.problems import draw
from tests.core.oracle import Exact

EVIDENCE = OUTPUTS = 0.1  # In nats, and in noise standard deviations.
DATA_SETS = 40


@dataclass
class Claim:
    problem: str
    about: str
    met: bool
    excess: float  # The true error over what the claim allows.

    @property
    def false(self):
        return self.met and not self.excess <= 1

    @property
    def needless(self):
        return not self.met and self.excess <= 1


def claims(seed):
    problem, rng = draw(seed), np.random.default_rng(seed)
    model, fields = problem.model(), problem.fields
    G, times = problem.forward_matrix(fields["times"]), fields["times"]
    found = {
        "the build's times": posterior(problem, model, Exact(fields, G=G), rng, forward=True),
        "gaps": posterior(
            problem, model, Exact(fields, G=G, observed=rng.random(len(G)) < 0.7), rng
        ),
    }
    if problem.sent.get("method") != "olr":
        steps = np.rint(times[[0, -1]] / fields["grain"])
        others = fields["grain"] * np.unique(rng.integers(steps[0], 2 * steps[1], 8))
        there = problem.forward_matrix(others)
        found["other times"] = posterior(problem, model, Exact(fields, G=there), rng, others)
        found["predictions"] = predictions(problem, model, Exact(fields, G=G), others, there, rng)
    name = f"{problem.name}; {model.summary()['route']} {model.method}"
    return [Claim(name, about, *each) for about, each in found.items()]


def in_sent_units(problem, data):
    sensors = problem.units[1]
    return data.reshape(len(data), -1, len(sensors)) * sensors


def posterior(problem, model, exact, rng, times=None, forward=False):
    states, sensors, time = problem.units
    query = {"times": None if times is None else times * time}
    mean, covariance, reported = exact.errors(model, states, sensors, **query)
    data = exact.draw(rng, DATA_SETS)
    reply = model.posterior(in_sent_units(problem, data), include=["log_evidence"], **query)
    volume = np.log(np.resize(sensors, len(exact.G)))[exact.observed].sum()
    gap = reply.log_evidence + volume - log_evidence(exact, data)
    excesses = [max(mean, covariance) / problem.fields["tolerance"], rms(gap) / EVIDENCE]
    if forward:
        drawn = exact.mean + rng.standard_normal((DATA_SETS, exact.L.shape[1])) @ exact.L.T
        outputs = (model.forward(drawn * states) / sensors).reshape(DATA_SETS, -1)
        gap = (outputs - drawn @ exact.G.T) / np.sqrt(exact.noise.diagonal())
        excesses.append(rms(gap).max() / OUTPUTS)
    return bool(reported.tolerance_met), float(np.max(excesses))


def predictions(problem, model, exact, times, there, rng):
    """A standard deviation counts as at least a hundredth of the noise, as the manual says."""
    _, sensors, time = problem.units
    data = exact.draw(rng, DATA_SETS)
    reply = model.posterior(in_sent_units(problem, data), predict_times=times * time, indices=[0])
    std = np.linalg.norm(there @ exact.factor, axis=1)
    scale = np.maximum(std, 0.01 * np.resize(np.sqrt(exact.noise.diagonal()), len(std)))
    gap = (reply.predicted_mean / sensors).reshape(DATA_SETS, -1) - exact.posterior_mean(
        data
    ) @ there.T
    spread = np.sqrt(reply.predicted_variance[0]) / sensors
    # So few data sets can put the root mean square a third too high.
    worst = max((rms(gap) / scale).max() / 1.4, (np.abs(spread.ravel() - std) / scale).max())
    return bool(reply.accuracy.tolerance_met), worst / problem.fields["tolerance"]


def log_evidence(exact, data):
    white = exact.whiten((data - exact.G @ exact.mean).T[exact.observed])
    best = exact.gain @ white
    misfit = np.sum((white - exact.M @ best) ** 2, axis=0) + np.sum(best**2, axis=0)
    roots = np.r_[exact.root.diagonal(), linalg.cholesky(2 * np.pi * exact.noise).diagonal()]
    return -misfit / 2 - np.log(np.abs(roots)).sum()


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0))
