"""Answer a posterior query from the reduced likelihood.

The innovation Γ_obs^(-1/2) (y − G μ₀ − f(u)) is whitened, `gaussian.update` turns it into m
coordinates, and `gaussian.quantities` turns those into states: two matrix products for a whole
batch.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from postred.gaussian.noise import group_rows
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.online.assembly import reduced_again
from postred.online.assessment import assess
from postred.online.calibration import Scales, fit_scales
from postred.online.data import ModelData
from postred.online.inputs import Forcing
from postred.online.likelihood import LikelihoodCache, Likelihoods
from postred.online.predict import Prediction
from postred.online.query import Query
from postred.online.results import Conditional, Group, fitted, gathered, initial_state, narrowed
from postred.working.metrics import NONE
from postred_contract.results import Posterior


def answer(cache: LikelihoodCache, query: Query) -> Posterior:
    with nullcontext() if query.times is None else one_thread():
        likelihoods = cache.at(query.times)
    work = _Answer(likelihoods, query)
    results = gathered(query, work.groups())
    results.update(
        assess(likelihoods.model, work.errors, query.times, query.predict_times, query.inputs)
    )
    results["warnings"] += dict.fromkeys(work.warnings)
    return results


class _Answer:
    def __init__(self, likelihoods: Likelihoods, query: Query) -> None:
        self._likelihoods, self._query, model = likelihoods, query, likelihoods.model
        self._times = model.likelihood.times if query.times is None else query.times
        self._forcing = (
            None if query.inputs is None else Forcing.of(model, query.inputs, self._times)
        )
        self._rng = np.random.default_rng(query.seed) if "samples" in query.include else None
        self._prepared: ModelData | None = None
        self.errors, self.warnings = NONE, list[str]()

    def groups(self) -> Iterator[tuple[slice | Array, Group]]:
        query = self._query
        if query.fit:
            for index, row in enumerate(query.measurements):
                sets, mask = np.array([index]), ~np.isnan(row)
                with one_thread():
                    yield sets, self._fitted(sets, None if mask.all() else mask)
            return
        groups = (
            [(slice(None), None)] if query.complete else group_rows(~np.isnan(query.measurements))
        )
        for places, seen in groups:
            observed = None if seen is None or seen.all() else seen
            every = slice(None) if len(groups) == 1 else places
            yield every, self._group(self._likelihoods, every, observed, Scales())

    def _fitted(self, sets: Array, observed: Array | None) -> Group:
        """The factors come from the working model, as the rank may be too low for them."""
        likelihoods, model = self._likelihoods, self._likelihoods.model
        evaluator = model.estimator.at(self._times, model.noise).evaluator(observed)
        innovation = self._innovation(sets, evaluator.response.offset, observed)
        update = Update(evaluator.forward_svd.U, evaluator.forward_svd.sigma)
        given = Conditional(update, innovation, innovation.shape[1], 0.0)
        scales, warnings = fit_scales(self._query.fit, lambda _: given, has_sources=False)
        self.warnings += warnings
        gain = scales.prior / scales.noise
        if (
            model.can_reduce_again
            and likelihoods.of(observed, gain).errors.excess(model.info.tolerance) > 1
        ):
            likelihoods = Likelihoods(reduced_again(model, self._times, gain), None)
        group = self._group(likelihoods, sets, observed, scales)
        return group | fitted({name: getattr(scales, name) for name in self._query.fit})

    def _group(
        self, likelihoods: Likelihoods, sets: slice | Array, observed: Array | None, scales: Scales
    ) -> Group:
        model, query = likelihoods.model, self._query
        if model is not self._prepared:
            self._prepared, self._quantities = model, narrowed(model.state, query)
            times = query.predict_times
            self._prediction = None if times is None else Prediction(model, times, query.inputs)
        with nullcontext() if query.times is None and observed is None else one_thread():
            likelihood = likelihoods.of(observed, scales.prior / scales.noise)
        errors = likelihood.errors * max(1, 1 / scales.prior) if query.fit else likelihood.errors
        if self._forcing is not None:
            errors += self._forcing.of_sets(sets).errors(model.noise, observed) * (1 / scales.noise)
        innovation = self._innovation(sets, likelihood.offset, observed)
        given = Conditional(likelihood.update, innovation, innovation.shape[1], 0.0)
        if query.fit:
            given = replace(given, innovation=innovation / scales.noise, spread=scales.prior)
        if "log_evidence" in query.include:
            volume = model.noise.log_determinant(len(self._times), observed)
            given = replace(given, log_determinant=volume + 2 * given.count * np.log(scales.noise))
        stored = likelihood is model.likelihood and self._quantities is model.state
        group = dict(
            initial_state(
                query, self._quantities, given, self._rng, model.variance if stored else None
            )
        )
        if self._prediction is not None:
            errors += self._prediction.add_to(group, given, sets)
        self.errors |= errors
        return group

    def _innovation(self, sets: slice | Array, offset: Array, observed: Array | None) -> Array:
        residual = self._query.measurements[sets] - offset
        if self._forcing is not None:
            residual -= self._forcing.of_sets(sets).outputs
        return self._likelihoods.model.noise.whiten(residual.T, observed).T
