"""The reduced likelihood at a query's own times and observed values, with its accuracy there."""

from dataclasses import replace

import numpy as np

from postred.gaussian.noise import Noise
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.online.assembly import reduced_again
from postred.online.data import ModelData, ReducedLikelihood
from postred.working.estimator import ResponsePair
from postred.working.metrics import UNKNOWN
from postred_contract.errors import InvalidInputError

REMEMBERED_VALUES = 1 << 18


class LikelihoodCache:
    """Remembers the latest times, since a sampler asks for the same ones again and again."""

    def __init__(self, model: ModelData) -> None:
        self.model = model
        self._recent: tuple[bytes, Likelihoods] | None = None

    def at(self, times: Array | None) -> "Likelihoods":
        """None stands for the build's times."""
        key, recent = b"" if times is None else times.tobytes(), self._recent
        if recent is not None and recent[0] == key:
            return recent[1]
        model = self.model
        if times is not None and model.reduced is None:
            likelihoods = Likelihoods(reduced_again(model, times), None)
        else:
            likelihoods = Likelihoods(model, times)
        count = len(model.likelihood.times if times is None else times)
        size, sensors, width = model.estimator.working.shape
        # A model that was reduced again is remembered whatever its size: that took long.
        if (
            count * sensors * min(size, width) <= REMEMBERED_VALUES
            or likelihoods.model is not model
        ):
            self._recent = key, likelihoods
        return likelihoods


class Likelihoods:
    """The likelihoods at one set of times: one for each pattern of missing values."""

    def __init__(self, model: ModelData, times: Array | None) -> None:
        self.model, self._known = model, times is None or model.covers(times)
        self._responses: ResponsePair | None = None
        self._base, self._noise = (
            model.likelihood,
            model.built_noise if times is None else model.noise,
        )
        self._complete: ReducedLikelihood | None = model.likelihood
        if times is not None:
            assert model.reduced is not None
            self._responses = model.estimator.at(times, model.noise)
            G_r = model.reduced.outputs(times)
            if not np.abs(model.noise.whiten(np.nan_to_num(G_r, nan=1e300))).max(initial=0) < 1e50:
                raise InvalidInputError(
                    f"The reduced model is unstable, and overflows by time {times[-1]:g}. Build "
                    "it with a time_range that covers these times.",
                    "times",
                )
            offset = self._responses.response.offset
            self._base = replace(model.likelihood, times=times, G_r=G_r, offset=offset)
            self._complete = None

    def of(
        self, observed: Array | None = None, gain: float = 1.0, noise: Noise | None = None
    ) -> ReducedLikelihood:
        """Return the likelihood of the `observed` values, or of all, with M times `gain`."""
        noise = noise or self._noise
        is_plain = observed is None and gain == 1 and noise is self._noise
        if is_plain and self._complete is not None:
            return self._complete
        model, base = self.model, self._base
        errors = UNKNOWN
        if self._known:
            self._responses = self._responses or model.estimator.at(base.times, model.noise)
            evaluator = replace(self._responses, noise=noise).evaluator(observed, gain=gain)
            truncation = evaluator.measure(base.G_r, model.L_r @ model.directions)
            errors = truncation + evaluator.working_error
        update = Update.of(noise.whiten(base.G_r, observed) @ (gain * model.L_r))
        likelihood = replace(base, update=update, errors=errors)
        if is_plain:
            self._complete = likelihood
        return likelihood
