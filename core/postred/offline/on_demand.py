"""What an OLR model of a system builds only when it is asked for, from the system that it keeps.

The series engine runs just as far as the build's times, and from one side. Later times, V_r, and a
balanced model with its A_r each take another build, which is then remembered.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.lti.system import System
from postred.offline.build import build_realized
from postred.offline.cost_model import CostModel
from postred.offline.embedding import embedded
from postred.offline.priors import Prior
from postred.online.data import ModelData
from postred.online.likelihood import LikelihoodCache
from postred.problem.spec import Problem
from postred_contract.errors import InvalidInputError

REMEMBERED = 3
FEWEST_COLUMNS_PER_RADIAN = 0.15  # No projection that we have seen has needed fewer.


class OnDemand:
    def __init__(self, own: LikelihoodCache) -> None:
        self._own, self._model = own, own.model
        self._built: dict[Hashable, LikelihoodCache] = {}  # The least recently used comes first.
        self._building = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._own,)

    def covering(self, times: Array | None, predict_times: Array | None) -> LikelihoodCache:
        """Return a model that knows its error at these times; None stands for the build's."""
        model = self._model
        if not model.needs_rebuild(times, predict_times):
            return self._own
        wanted = [model.times if times is None else times]
        wanted += [] if predict_times is None else [predict_times]
        with self._building:
            earlier = self._built.get("range")
            if earlier and (
                earlier.model.needs_rebuild(*wanted) or not all(map(earlier.model.covers, wanted))
            ):
                del self._built["range"]
            union = np.unique(np.concatenate(wanted))
            first = min(union[0], model.times[0])
            time_range = np.array([first, max(union[-1], model.times[-1])])
            return self._remembered("range", lambda: self._rebuilt(union, time_range, "auto"))

    def with_adjoint(self, times: Array | None) -> LikelihoodCache:
        """Return a model that was built for these times, and has V_r."""
        model = self._model
        if model.origin is None or (times is None and model.V_r is not None):
            return self._own
        key, rank = (b"", model.origin.rank) if times is None else (times.tobytes(), None)
        at = model.times if times is None else times
        return self._remembered(key, lambda: self._rebuilt(at, None, "olr", rank))

    def balanced(self) -> LikelihoodCache:
        """Return a model with A_r, if a projection can meet the tolerance; else one with V_r."""
        origin = self._model.origin
        if origin is None or not origin.any_times or origin.balancing_failed:
            return self.with_adjoint(None)
        return self._remembered("balanced", self._balance)

    def _balance(self) -> ModelData:
        model, origin = self._model, self._model.origin
        assert origin is not None
        times, prior = model.times, model.system_prior[0]
        costs = CostModel(self._system(times, origin.time_range), prior.variance, prior.shape[1])
        fits = costs.krylov_columns(FEWEST_COLUMNS_PER_RADIAN) <= costs.krylov_budget
        if fits or model.info.route == "modal":
            try:
                twin = self._rebuilt(times, origin.time_range, "auto", origin.rank, "balanced")
            except InvalidInputError:
                pass
            else:
                allowed = max(1, 2 * model.info.errors.excess(model.info.tolerance))
                if origin.rank or twin.likelihood.errors.excess(model.info.tolerance) <= allowed:
                    return twin
        return self.with_adjoint(None).model

    def _remembered(self, key: Hashable, make: Callable[[], ModelData]) -> LikelihoodCache:
        with self._building:
            found = self._built.pop(key, None) or LikelihoodCache(make())
            self._built[key] = found
            while len(self._built) > REMEMBERED:
                del self._built[next(iter(self._built))]
            return found

    def _system(self, times: Array, time_range: Array | None) -> System:
        model = self._model
        assert model.A is not None
        assert model.C is not None
        return System(model.A, model.C, times, model.E, model.dt, time_range)

    def _rebuilt(
        self,
        times: Array,
        time_range: Array | None,
        method: str,
        rank: int | None = None,
        engine: str | None = None,
    ) -> ModelData:
        model, inputs, system = self._model, self._model.inputs, self._system(times, time_range)
        if inputs is not None and not inputs.covers(times):
            system, inputs = replace(system, B=model.B, D=inputs.D), None
        options = {"method": method, "rank": rank, "tolerance": model.info.tolerance}
        options |= {"input_hold": model.inputs.hold if model.inputs else None, "track_state": False}
        prior = Prior(*model.system_prior)
        problem = Problem.of(system, prior.factor.matrix, model.noise.std, **options)
        noise = replace(model.noise, each=model.noise_each) if times is model.times else model.noise
        with one_thread():
            twin = build_realized(
                problem, prior, noise, lambda *_: None, None, engine, method == "olr"
            )
            if model.constrained is not None:
                twin = embedded(
                    twin, model.constrained.embedding, model.state.prior, model.prior_mean
                )
        # It answers in this model's name, so it has this one's warnings, and this one's prior.
        extra, info = model.estimator.prior_error, model.info
        return replace(
            twin,
            info=replace(twin.info, warnings=info.warnings, errors=info.errors),
            estimator=replace(twin.estimator, prior_error=extra),
            likelihood=replace(twin.likelihood, errors=twin.likelihood.errors + extra),
            inputs=inputs or twin.inputs,
        )
