"""The joint Gaussian of a driven system's states, sources and data, conditioned in one piece.

It uses no filter. Each source is a moving average of white noise, integrated by Gauss's rule; in
discrete time it is a root of its covariance matrix over all the steps.
"""

import itertools

import numpy as np
from scipy import linalg

from tests.core.oracle import exponential, full, input_at, prior

NODES = 12


def kernel(kind, time, lags):
    if kind in ("constant", "white"):
        return np.ones_like(lags) if kind == "constant" else 1.0 * (lags == 0)
    scaled = np.abs(lags) / time * (1 if kind == "exponential" else np.sqrt(3))
    return np.exp(-scaled) * (1 if kind == "exponential" else 1 + scaled)


class Joint:
    """Everything at `times`, as mean + a factor times white noise."""

    def __init__(self, fields, times, inputs=None, knots=None):
        self.fields, self.times = fields, np.asarray(times, float)
        A, self.C = full(fields["A"]), full(fields["C"])
        (sensors, size), given = (
            self.C.shape,
            fields.get("source_matrix", fields.get("source_feedthrough")),
        )
        q = 0 if given is None else given.shape[1]
        m = 0 if inputs is None else np.size(inputs) // len(knots)
        B, S = (
            full(fields.get("B", np.zeros((size, m)))),
            full(fields.get("source_matrix", np.zeros((size, q)))),
        )
        if "E" in fields:
            A, B, S = (linalg.solve(full(fields["E"]), each) for each in (A, B, S))
        self.A, self.T = A, full(fields.get("source_feedthrough", np.zeros((sensors, q))))
        self.level = np.broadcast_to(fields.get("source_level", 0.0), q)
        hold, mean, L = fields.get("input_hold", "linear"), *prior(fields, size)

        def drive(time):
            return input_at(time, inputs, knots, hold) if m else np.zeros(0)

        columns = self._carry(
            np.column_stack([L, mean]), B, S @ self.level, drive, knots if m else [], hold
        )
        self.mean, self.free = columns[:, :, -1], columns[:, :, :-1]
        D = full(fields.get("D", np.zeros((sensors, m))))
        self.output_mean = (
            self.mean @ self.C.T + [D @ drive(t) for t in self.times] + self.T @ self.level
        )
        self.L, self.start = L, mean
        self.driven, self.sources = np.zeros((len(times), size, 0)), np.zeros((len(times), q, 0))
        names = "source_kind", "source_std", "source_time"
        for index, (kind, std, time) in enumerate(
            zip(*(np.broadcast_to(fields.get(name, 1), q) for name in names), strict=True)
        ):
            states, values = (std * each for each in self._source(S[:, index], kind, time))
            self.driven = np.concatenate([self.driven, states], axis=2)
            self.sources = np.concatenate(
                [self.sources, np.eye(q)[index, :, None] * values[:, None]], axis=2
            )

    def _carry(self, columns, B, constant, drive, knots, hold):
        dt, size = self.fields.get("dt"), len(self.A)
        edges = np.union1d(np.r_[0, self.times], [t for t in knots if t < self.times[-1]])
        if grain := dt or self.fields.get("grain"):  # All times are multiples of it.
            edges = grain * np.arange(round(self.times[-1] / grain) + 1)
        states, flows = [columns], {}
        for start, end in itertools.pairwise(edges):
            force, columns = B @ drive(start) + constant, states[-1]
            if dt:
                states.append(self.A @ columns)
                states[-1][:, -1] += force
                continue
            if (key := round((end - start) / edges[-1], 13)) not in flows:
                joined = np.zeros((size + 2 * B.shape[1] + 2,) * 2)
                width = B.shape[1] + 1
                joined[:size, : size + width] = np.column_stack([self.A, B, constant]) * (
                    end - start
                )
                joined[size : size + width, size + width :] = np.eye(width)
                flows[key] = exponential(joined)[:size]
            change = np.r_[drive(end) - drive(start), 0] * (hold == "linear")
            states.append(flows[key][:, :size] @ columns)
            states[-1][:, -1] += flows[key][:, size:] @ np.r_[drive(start), 1, change]
        return np.array([states[np.abs(edges - time).argmin()] for time in self.times])

    def _source(self, column, kind, time):
        """Return factors of the states that a source of σ = 1 brings about, and of itself."""
        dt, times = self.fields.get("dt"), self.times
        if dt:
            count = round(times[-1] / dt) + 1
            grid, steps = dt * np.arange(count), np.rint(times / dt).astype(int)
            values, vectors = linalg.eigh(kernel(kind, time, grid[:, None] - grid))
            root = vectors[:, values > 1e-14 * values[-1]] * np.sqrt(
                values[values > 1e-14 * values[-1]]
            )
            pulses = [column]
            for _ in range(count):
                pulses.append(self.A @ pulses[-1])
            pulses = np.transpose(pulses)
            states = [pulses[:, :step] @ root[:step][::-1] for step in steps]
            return np.array(states), root[steps] * (kind != "white")
        return self._by_white_noise(column, kind, time)

    def _by_white_noise(self, column, kind, time):
        """A source is a moving average of white noise, whose weights give its covariance.

        The state's weights are their convolution with exp(A s) S, tabled at Gauss nodes.
        """
        size, rate = len(column), {"exponential": 1, "smooth": np.sqrt(3)}.get(kind, 0) / time
        joined = linalg.block_diag(self.A, [[-rate, 1], [0, -rate]])
        joined[:size, size] = column * (kind != "white")
        starts = {
            "constant": [[1, 0]],
            "exponential": [[1, 0]],
            "smooth": [[1, rate], [0, rate]],  # exp(−λ t) (1 + λ t), and λ t exp(−λ t)
        }.get(kind, np.empty((0, 2)))
        factor = np.vstack([np.zeros((size, len(starts))), np.transpose(starts)])
        kick = np.r_[
            column * (kind == "white"),
            np.sqrt(2 * rate) * (kind == "exponential"),
            2 * rate**1.5 * (kind == "smooth"),
        ]
        factors, steps = [], {}
        for length in np.diff(self.times, prepend=0):
            count = max(round(length / self.fields.get("grain", np.inf)), 1)
            if (key := round(length / count / (self.times[-1] or 1), 13)) not in steps:
                steps[key] = _weights(joined, kick, length / count)
            (flow, weights), added = steps[key], []
            for _ in range(count):
                factor, added = flow @ factor, [*added, flow @ added[-1] if added else weights]
            factor = np.hstack([factor, _thin(np.hstack(added))])
            factors.append(factor)
        whole = np.array(
            [np.pad(each, ((0, 0), (0, factor.shape[1] - each.shape[1]))) for each in factors]
        )
        return whole[:, :size], whole[:, size]

    def factors(self, prior=1.0, sources=1.0):
        """Return those of the initial state, the states, the sources and the outputs."""
        states = np.concatenate([prior * self.free, sources * self.driven], axis=2)
        own = np.pad(sources * self.sources, ((0, 0), (0, 0), (self.free.shape[2], 0)))
        initial = np.pad(prior * self.L, ((0, 0), (0, self.driven.shape[2])))
        return initial, states, own, self.C @ states + self.T @ own

    def noise_covariance(self, count):
        block = np.diag(np.broadcast_to(self.fields.get("noise_std", 1), len(self.C)) ** 2.0)
        return np.kron(np.eye(count), full(self.fields.get("noise_covariance", block)))

    def draw(self, rng, times, count=1, noise=1.0, **scales):
        at, outputs = self.times.searchsorted(times), self.factors(**scales)[3]
        data = np.moveaxis(outputs[at] @ rng.standard_normal((outputs.shape[2], count)), 2, 0)
        errors = rng.standard_normal((count, data[0].size)) @ linalg.cholesky(
            self.noise_covariance(len(at))
        )
        return data + self.output_mean[at] + noise * errors.reshape(data.shape)

    def posterior(self, times, data, noise=1.0, **scales):
        """Return the results for sets of data with the same gaps, at all of `self.times`."""
        at, data = self.times.searchsorted(times), np.reshape(data, (-1, len(times) * len(self.C)))
        seen, factors = ~np.isnan(data[0]), self.factors(**scales)
        root = noise * linalg.cholesky(
            self.noise_covariance(len(at))[np.ix_(seen, seen)], lower=True
        )
        M = linalg.solve_triangular(root, factors[3][at].reshape(len(seen), -1)[seen], lower=True)
        white = linalg.solve_triangular(
            root, (data - self.output_mean[at].ravel()).T[seen], lower=True
        )
        U, sigma, Zt = linalg.svd(M, full_matrices=False)
        inside, shrink = U.T @ white, 1 / np.hypot(1, sigma)
        best = Zt.T @ (inside * (sigma * shrink**2)[:, None])
        misfit = np.sum((white - U @ inside) ** 2, axis=0) + np.sum(
            (inside * shrink[:, None]) ** 2, axis=0
        )
        volume = 2 * np.log(np.r_[root.diagonal() * np.sqrt(2 * np.pi), 1 / shrink]).sum()
        results = {"misfit": misfit, "log_evidence": -(misfit + volume) / 2}
        means = self.start, self.mean, self.level, self.output_mean
        for name, mean, factor in zip(
            ("", "state_", "source_", "predicted_"), means, factors, strict=True
        ):
            informed = factor @ Zt.T
            results[f"{name}mean"] = mean + np.moveaxis(factor @ best, -1, 0)
            rest = np.sum((factor - informed @ Zt) ** 2, axis=-1)
            results[f"{name}variance"] = rest + np.sum((informed * shrink) ** 2, axis=-1)
        return results


def _weights(joined, kick, length):
    """Return a step's flow, and a factor of its noise by Gauss's rule on many short panels."""
    flow = exponential(joined * length)
    if not (kick.any() and length):
        return flow, np.empty((len(kick), 0))
    levels = int(np.log2(max(np.linalg.norm(joined, 1) * length, 1))) + 1
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    width = length / 2**levels
    terms = [kick]
    for order in range(1, 25):
        terms.append(joined @ terms[-1] * width / order)
    rule = np.sqrt(weights * width / 2)[:, None] * np.vander((nodes + 1) / 2, len(terms), True)
    factor, step = (rule @ terms).T, exponential(joined * width)
    for _ in range(levels):
        factor, step = _thin(np.hstack([factor, step @ factor])), step @ step
        step[np.abs(step) < 1e-100] = 0
    return flow, factor


def _thin(factor):
    if not factor.size:
        return factor
    scale = np.linalg.norm(factor, axis=1, keepdims=True) + 1e-300
    _, sizes, Zt = linalg.svd(factor / np.maximum(scale, 1e-3 * scale.max()), full_matrices=False)
    return factor @ Zt[sizes > 1e-11].T
