"""Full-order answers by the textbook formulas, sharing no code with the product."""

import itertools

import numpy as np
from scipy import linalg, sparse


def full(value):
    return value.toarray() if sparse.issparse(value) else np.asarray(value, float)


def exponential(A):
    """The border keeps SciPy off its shortcut for triangular matrices, which can lose digits."""
    return linalg.expm(linalg.block_diag(A, [[0, 1], [-1, 0]]))[:-2, :-2]


def forward_matrix(fields, times=None):
    if "G" in fields:
        return full(fields["G"])
    A, C = full(fields["A"]), full(fields["C"])
    if "E" in fields:
        A = linalg.solve(full(fields["E"]), A)
    times = fields["times"] if times is None else times
    if "dt" in fields:
        return np.vstack([C @ np.linalg.matrix_power(A, round(t / fields["dt"])) for t in times])
    return np.vstack([C @ exponential(A * t) for t in times])


def prior(fields, size):
    """Return the mean and a factor."""
    mean = np.zeros(size)
    if "prior_ensemble" in fields:
        members = full(fields["prior_ensemble"])
        mean = members.mean(axis=1)
        factor = (members - mean[:, None]) / np.sqrt(members.shape[1] - 1)
    elif "prior_covariance" in fields:
        values, vectors = linalg.eigh(full(fields["prior_covariance"]))
        kept = values > 1e-13 * values[-1]
        factor = vectors[:, kept] * np.sqrt(values[kept])
    elif "prior_std" in fields:
        factor = np.diag(np.broadcast_to(fields["prior_std"], size).astype(float))
    else:
        factor = full(fields["prior_factor"])
    return np.broadcast_to(fields.get("prior_mean", mean), size), factor


class Exact:
    """The exact posterior for the `observed` values, by QR of the stacked least-squares system."""

    def __init__(self, fields, times=None, G=None, observed=None):
        self.G = forward_matrix(fields, times) if G is None else G
        self.mean, self.L = prior(fields, self.G.shape[1])
        sensors = np.shape(fields["C" if "C" in fields else "G"])[0]
        if "noise_std" in fields:
            block = np.diag(np.broadcast_to(fields["noise_std"], sensors) ** 2.0)
        else:
            block = full(fields["noise_covariance"])
        self.observed = np.ones(len(self.G), bool) if observed is None else observed
        noise = np.kron(np.eye(len(self.G) // sensors), block)
        self.noise = noise[np.ix_(self.observed, self.observed)]
        self.noise_root = linalg.cholesky(self.noise, lower=True)
        self.M = self.whiten((self.G @ self.L)[self.observed])
        Q, self.root = np.linalg.qr(np.vstack([self.M, np.eye(self.L.shape[1])]))
        self._inverse = Q[len(self.M) :]  # Of the root.
        self.gain = self._inverse @ Q[: len(self.M)].T
        self.factor = self.L @ self._inverse
        self.covariance = self.factor @ self.factor.T if len(self.L) <= 1000 else None
        self.variance = np.sum(self.factor**2, axis=1)

    def whiten(self, values):
        return linalg.solve_triangular(self.noise_root, values, lower=True)

    def posterior_mean(self, data):
        data = np.reshape(data, (-1, len(self.G)))
        innovation = self.whiten((data - self.G @ self.mean).T[self.observed])
        z = self.gain @ innovation
        # The gain's own rounding, times a signal of 1e9, is worth a step of refinement.
        z += self.gain @ (innovation - self.M @ z) - self._inverse @ (self._inverse.T @ z)
        return self.mean + (self.L @ z).T

    def draw(self, rng, count):
        """Return data sets drawn from the model, NaN where not observed."""
        states = self.mean + rng.standard_normal((count, self.L.shape[1])) @ self.L.T
        data = states @ self.G.T
        data[:, self.observed] += rng.standard_normal((count, len(self.M))) @ self.noise_root.T
        data[:, ~self.observed] = np.nan
        return data

    def errors(self, model, units=1.0, sensor_units=1.0, **query):
        """Return the true mean and covariance errors, found from the model's answers alone.

        The posterior mean is affine in the data, so one answer per data direction gives its
        expected error exactly. The model's states are `units` times the oracle's.
        """
        spread = self.noise_root @ np.linalg.qr(np.vstack([self.M.T, np.eye(len(self.M))]))[1].T
        data = np.full((len(self.M) + 1, len(self.G)), np.nan)
        data[:, self.observed] = (self.G @ self.mean)[self.observed]
        data[1:, self.observed] += spread.T
        # These functionals have unit posterior covariance, and span the prior's range.
        U, values, _ = linalg.svd(self.factor, full_matrices=False)
        # A rank-deficient prior has further directions, which hold only its rounding.
        kept = values > max(1e-11 * values[0], 1e-14 * np.linalg.norm(self.L))
        white = (U[:, kept] / values[kept]).T
        scaled = (data.reshape(len(data), -1, np.size(sensor_units)) * sensor_units).reshape(
            len(data), -1
        )
        reply = model.posterior(
            scaled, quantities=white / units, include=["mean", "covariance"], **query
        )
        gap = reply.mean - self.posterior_mean(data) @ white.T
        gap[1:] -= gap[0]
        ratios = linalg.eigvalsh(reply.covariance[0])
        covariance = np.linalg.norm(np.log(ratios)) if ratios[0] > 0 else np.inf
        return np.linalg.norm(gap), covariance, reply.accuracy


def relative(found, expected):
    return np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected)


def input_at(time, inputs, knots, hold):
    inputs = np.reshape(inputs, (len(knots), -1))
    if hold == "step":
        return inputs[max(np.sum(knots <= time * (1 + 1e-12)) - 1, 0)]
    return np.array([np.interp(time, knots, column) for column in inputs.T])


def forced_outputs(fields, inputs, knots, times):
    """Return the outputs from rest, times × sensors, by stepping or by a Runge-Kutta method."""
    A, C, hold = full(fields["A"]), full(fields["C"]), fields.get("input_hold", "linear")
    knots, count = np.asarray(knots, float), np.size(inputs) // len(knots)
    B = full(fields.get("B", np.zeros((len(A), count))))
    D = full(fields.get("D", np.zeros((len(C), count))))
    if "E" in fields:
        A, B = (linalg.solve(full(fields["E"]), each) for each in (A, B))
    edges = np.union1d(np.r_[0, times], knots[knots < times[-1]])
    if "dt" in fields:
        edges = fields["dt"] * np.arange(round(times[-1] / fields["dt"]) + 1)
    states = [np.zeros(len(A))]
    for start, end in itertools.pairwise(edges):
        first = input_at(start, inputs, knots, hold)
        if "dt" in fields:
            states.append(A @ states[-1] + B @ first)
            continue
        last = first if hold == "step" else input_at(end, inputs, knots, hold)
        states.append(_radau(A, B @ first, B @ last, states[-1], end - start))
    at = [np.abs(edges - time).argmin() for time in times]
    held = np.array([input_at(time, inputs, knots, hold) for time in times])
    return np.array(states)[at] @ C.T + held @ D.T


def _radau(A, first, last, state, length, stages=9):
    """Collocation of order 17 for x′ = A x + a linear force, with short steps at the start."""
    legendre = np.polynomial.legendre.Legendre
    nodes = np.sort(((legendre.basis(stages) - legendre.basis(stages - 1)).roots().real + 1) / 2)
    basis = [legendre.basis(order, domain=[0, 1]) for order in range(stages)]
    integrals = np.array([each.integ(lbnd=0)(nodes) for each in basis])
    tableau = linalg.solve(np.array([each(nodes) for each in basis]), integrals).T
    values = linalg.eigvals(A) * length
    even = np.linspace(0, 1, 2 + int(np.abs(values.imag).max() + max(values.real.max(), 0)))
    halvings = int(np.log2(max(np.linalg.norm(A, 1) * length, 1)))
    for start, end in itertools.pairwise(np.union1d(even, 0.5 ** np.arange(halvings + 2))):
        step, shares = (end - start) * length, start + (end - start) * nodes
        forces = first + shares[:, None] * (last - first)
        system = np.eye(stages * len(A)) - step * np.kron(tableau, A)
        state = np.linalg.solve(system, (state + step * tableau @ forces).ravel())[-len(A) :]
    return state
