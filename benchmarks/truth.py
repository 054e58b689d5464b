"""Exact posteriors of problems with an ensemble, from the members' exact outputs."""

import numpy as np

TOLERANCE = 1e-3
CHECKED_STATES = 20_000


def columns_of(fields, rows=slice(None)):
    """Return the prior's factor, and its mean as a last column."""
    members = fields["prior_ensemble"][rows]
    mean = members.mean(axis=1, keepdims=True)
    return np.hstack([(members - mean) / np.sqrt(members.shape[1] - 1), mean])


class Truth:
    def __init__(self, fields, outputs):
        """`outputs` are those of `columns_of`."""
        self.fields, self.white = (
            fields,
            outputs.reshape(-1, outputs.shape[-1]) / fields["noise_std"],
        )

    def posterior(self, white_data, rows=slice(None)):
        """Return a mean for each row of data, and the variance."""
        U, sigma, Zt = np.linalg.svd(self.white[:, :-1], full_matrices=False)
        columns = columns_of(self.fields, rows)
        images = columns[:, :-1] @ Zt.T
        means = ((white_data - self.white[:, -1]) @ U * (sigma / (1 + sigma**2))) @ images.T
        variance = images**2 @ (1 / (1 + sigma**2))
        if len(Zt) < Zt.shape[1]:
            variance += np.sum((columns[:, :-1] - images @ Zt) ** 2, axis=1)
        return means + columns[:, -1], variance

    def error_of_outputs(self, outputs):
        """The larger of the mean and covariance errors that these outputs would bring."""
        exact, other = self.white, Truth(self.fields, outputs).white
        one = np.eye(exact.shape[1] - 1)
        (Q, root), (Q_r, root_r) = (
            np.linalg.qr(np.vstack([m[:, :-1], one])) for m in (exact, other)
        )
        gain, gain_r = (each[-len(one) :] @ each[: -len(one)].T for each in (Q, Q_r))
        gap, shift = root @ (gain - gain_r), root @ (gain_r @ (exact - other)[:, -1])
        mean = np.sqrt(np.sum(gap**2) + np.sum((gap @ exact[:, :-1]) ** 2) + shift @ shift)
        return max(mean, 2 * np.linalg.norm(np.log(np.linalg.svdvals(root_r @ Q[-len(one) :]))))

    def verify(self, model):
        """Fail unless the model meets the default tolerance, and says so; return a note."""
        rng, (count, width) = np.random.default_rng(0), self.white.shape
        rows = np.unique(rng.integers(model.state_dim, size=CHECKED_STATES))
        data = np.c_[rng.standard_normal((20, width - 1)), np.ones(20)] @ self.white.T
        data += rng.standard_normal((20, count))
        means, variance = self.posterior(data, rows)
        reply, live = model.posterior(data * self.fields["noise_std"], indices=rows), variance > 0
        spread = np.sqrt(np.mean((reply.mean - means) ** 2, axis=0)[live] / variance[live])
        error = max(spread.max(), np.abs(np.log(reply.variance[0][live] / variance[live])).max())
        assert model.accuracy.tolerance_met, model
        assert error <= TOLERANCE, error
        return f"{model.summary()['route']}, rank {model.rank}, worst state off by {error:.0e} sd"
