"""When a model gets its tracker: at the build, or at the first query that needs it."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from postred.engines.base import BasisCache, PriorAndNoise, Progress
from postred.linalg.threads import one_thread, serial
from postred.lti.sources import NO_SOURCES
from postred.lti.system import System
from postred.offline.cost_model import CostModel
from postred.offline.embedding import embedded_tracker
from postred.offline.engine_choice import SMALL_STATES
from postred.offline.flow import SystemFlow
from postred.offline.tracker import build_tracker
from postred.online.data import ModelData
from postred.online.tracking.errors import errors_at_build
from postred.online.tracking.runtime import Tracking
from postred.problem.spec import Problem


def with_tracker(
    model: ModelData,
    problem: Problem,
    costs: CostModel,
    statistics: PriorAndNoise,
    bases: BasisCache | None,
    progress: Progress,
) -> tuple[ModelData, list[str]]:
    """Return the model and warnings. Following inputs through a wave costs more than all else."""
    system, sources, asked = problem.forward, problem.sources, problem.fields["track_state"]
    assert isinstance(system, System)
    is_cheap = system.B is not None and (problem.state_dim <= SMALL_STATES or costs.symmetric)
    if not (sources.kinds or asked or (asked is None and is_cheap)):
        return model, []
    options: dict[str, Any] = {
        "keep_basis": asked is not False,
        "bases": bases,
        "progress": progress,
    }
    tracker, flow = build_tracker(system, sources, statistics, problem.tolerance, **options)
    model = replace(model, tracker=tracker)
    if not sources.kinds:
        return model, []
    own = errors_at_build(Tracking(tracker, flow, model.noise), model.estimator.prior_error)
    errors, warnings = model.info.errors | own, []
    if own.excess(problem.tolerance) > 1:
        size = "is unknown" if own.worst == np.inf else f"reaches {own.worst:.2g}"
        warnings.append(
            f"The error of the model with its sources {size}, from rounding or from a basis that "
            "has not converged. Shorten the times or time_range, or use fewer sources."
        )
    info, likelihood = replace(model.info, errors=errors), replace(model.likelihood, errors=errors)
    return replace(model, info=info, likelihood=likelihood), warnings


class LazyTracking:
    def __init__(self, model: ModelData) -> None:
        self._model, self._lock = model, threading.Lock()
        self.ready: Tracking | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    def get(self) -> Tracking:
        with self._lock:
            self.ready = self.ready or self._made()
            return self.ready

    def _made(self) -> Tracking:
        model, tolerance = self._model, self._model.info.tolerance
        assert model.A is not None
        assert model.C is not None
        span, D = np.array(model.info.time_range), model.inputs.D if model.inputs else None
        system = System(model.A, model.C, model.times, model.E, model.dt, None, model.B, D)
        system = system if np.array_equal(system.span, span) else replace(system, time_range=span)
        prior, own = model.system_prior, model.constrained
        if (tracker := model.tracker) is not None:
            flow = SystemFlow(system, *prior, tolerance)
            flow.directions = tracker.prior.directions
        else:
            # On one thread it rounds alike in all processes, which then share checkpoints.
            with one_thread(), serial():
                statistics = PriorAndNoise(*prior, model.noise)
                tracker, flow = build_tracker(system, NO_SOURCES, statistics, tolerance)
                if own is not None:
                    tracker = embedded_tracker(
                        tracker, own.embedding, model.state.prior, model.prior_mean
                    )
        flow.lift, flow.survival = None if own is None else own.embedding.lift, model.survival
        return Tracking(tracker, flow, model.noise)
