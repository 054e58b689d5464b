"""Answer a posterior query from the reduced likelihood.

The innovation Γ_obs^(-1/2) (y − G μ₀ − f(u)) is whitened, `gaussian.update` turns it into m
coordinates, and `gaussian.quantities` turns those into states: two matrix products for a whole
batch.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from postred.gaussian.noise import Noise, group_rows
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, row_squares
from postred.linalg.threads import one_thread
from postred.online.assembly import reduced_again
from postred.online.assessment import assess
from postred.online.calibration import Scales, fit_scales
from postred.online.data import ModelData, Names, ReducedLikelihood
from postred.online.inputs import Forcing
from postred.online.likelihood import LikelihoodCache, Likelihoods
from postred.online.plausibility import Misfits, excess, standardised
from postred.online.predict import Prediction
from postred.online.query import Query
from postred.online.results import Conditional, Group, fitted, gathered, initial_state, narrowed
from postred.working.metrics import NONE
from postred_contract.results import Posterior


def answer(cache: LikelihoodCache, query: Query, names: Names) -> Posterior:
    with nullcontext() if query.times is None else one_thread():
        likelihoods = cache.at(query.times)
    work = _Answer(likelihoods, query, names)
    results = gathered(query, work.groups())
    results.update(
        assess(likelihoods.model, work.errors, query.times, query.predict_times, query.inputs)
    )
    results["warnings"] += (*dict.fromkeys(work.warnings), *work.misfits.warnings())
    return results


class _Answer:
    def __init__(self, likelihoods: Likelihoods, query: Query, names: Names) -> None:
        self._likelihoods, self._query, model = likelihoods, query, likelihoods.model
        self._times = model.likelihood.times if query.times is None else query.times
        self._forcing = (
            None if query.inputs is None else Forcing.of(model, query.inputs, self._times)
        )
        self._rng = np.random.default_rng(query.seed) if "samples" in query.include else None
        self._prepared: ModelData | None = None
        self.errors, self.warnings = NONE, list[str]()
        self.misfits = Misfits(names, None if model.A is None else self._times, query.batch_size)

    def groups(self) -> Iterator[tuple[slice | Array, Group]]:
        query = self._query
        if query.is_set_by_set:
            for index, row in enumerate(query.measurements):
                sets, mask = np.array([index]), ~np.isnan(row)
                with one_thread():
                    group = self._group(sets, None if mask.all() else mask)
                yield sets, group
            return
        groups = (
            [(slice(None), None)] if query.complete else group_rows(~np.isnan(query.measurements))
        )
        for places, seen in groups:
            observed = None if seen is None or seen.all() else seen
            every = slice(None) if len(groups) == 1 else places
            yield every, self._group(every, observed)

    def _fit(self, sets: slice | Array, observed: Array | None, noise: Noise) -> Scales:
        """The factors come from the working model, as the rank may be too low for them."""
        evaluator = self._likelihoods.model.estimator.at(self._times, noise).evaluator(observed)
        innovation = self._innovation(sets, evaluator.response.offset, observed, noise)
        update = Update(evaluator.forward_svd.U, evaluator.forward_svd.sigma)
        given = Conditional(update, innovation, innovation.shape[1], 0.0)
        scales, warnings = fit_scales(self._query.fit, lambda _: given, has_sources=False)
        self.warnings += warnings
        return scales

    def _likelihood(
        self, observed: Array | None, noise: Noise, gain: float
    ) -> tuple[ModelData, ReducedLikelihood]:
        """A smaller noise than the build's may need a higher rank."""
        model, query = self._likelihoods.model, self._query
        is_own_noise = not query.fit and query.noise_std is None
        with (
            nullcontext()
            if query.times is None and observed is None and is_own_noise
            else one_thread()
        ):
            likelihood = self._likelihoods.of(observed, gain, noise)
            if (
                is_own_noise
                or likelihood.errors.excess(model.info.tolerance) <= 1
                or not model.can_reduce_again
            ):
                return model, likelihood
            model = reduced_again(model, self._times, gain * float(np.max(noise.gains)))
            return model, Likelihoods(model, None).of(observed, gain, noise)

    def _group(self, sets: slice | Array, observed: Array | None) -> Group:
        query, model = self._query, self._likelihoods.model
        noise = query.noise(model.built_noise if query.times is None else model.noise, sets)
        scales = self._fit(sets, observed, noise) if query.fit else Scales()
        model, likelihood = self._likelihood(observed, noise, scales.prior / scales.noise)
        if model is not self._prepared:
            self._prepared, self._quantities = model, narrowed(model.state, query)
            times = query.predict_times
            self._prediction = None if times is None else Prediction(model, times, query.inputs)
        errors = likelihood.errors * max(1, 1 / scales.prior) if query.fit else likelihood.errors
        if self._forcing is not None:
            errors += self._forcing.of_sets(sets).errors(noise, observed) * (1 / scales.noise)
        innovation = self._innovation(sets, likelihood.offset, observed, noise)
        given = Conditional(likelihood.update, innovation, innovation.shape[1], 0.0)
        if query.fit:
            given = replace(given, innovation=innovation / scales.noise, spread=scales.prior)
        if "log_evidence" in query.include:
            volume = noise.log_determinant(len(self._times), observed)
            given = replace(given, log_determinant=volume + 2 * given.count * np.log(scales.noise))
        stored = likelihood is model.likelihood and self._quantities is model.state
        group = dict(
            initial_state(
                query, self._quantities, given, self._rng, model.variance if stored else None
            )
        )
        misfit, largest = given.update.residuals(given.innovation)
        excesses = excess(misfit, largest, given.count, query.batch_size, errors)
        if (is_off := excesses.max() > 0) or "residuals" in query.include:
            fit = self._fitted(model, likelihood, given, sets)
            data = query.measurements[sets].reshape(fit[0].shape)
            residuals = standardised(data, *fit, scales.noise * noise.deviations)
            if is_off:
                places = np.arange(query.batch_size)[sets]
                self.misfits.add(excesses, places, data, residuals, misfit / given.count)
            if "residuals" in query.include:
                group |= {"output_mean": fit[0], "output_variance": fit[1], "residuals": residuals}
        if self._prediction is not None:
            errors += self._prediction.add_to(group, given, sets)
        self.errors |= errors
        return group | fitted({name: getattr(scales, name) for name in query.fit})

    def _fitted(
        self,
        model: ModelData,
        likelihood: ReducedLikelihood,
        given: Conditional,
        sets: slice | Array,
    ) -> tuple[Array, Array]:
        """Return the mean and the variance of the outputs at the data's own times."""
        images, shape = given.spread * (likelihood.G_r @ model.L_r).T, (len(self._times), -1)
        mean = likelihood.offset + given.update.mean(given.innovation) @ images
        if self._forcing is not None:
            mean += self._forcing.of_sets(sets).outputs
        variance = row_squares(given.update.spread(images).T)
        return mean.reshape(len(mean), *shape), variance.reshape(shape)

    def _innovation(
        self, sets: slice | Array, offset: Array, observed: Array | None, noise: Noise
    ) -> Array:
        residual = self._query.measurements[sets] - offset
        if self._forcing is not None:
            residual -= self._forcing.of_sets(sets).outputs
        return noise.whiten(residual.T, observed).T
