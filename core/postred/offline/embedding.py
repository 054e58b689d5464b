"""Restate a model that was built without the constraints in the user's states."""

from dataclasses import replace

import numpy as np

from postred.gaussian.prior import Factor
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import Array
from postred.lti.constraints import Embedding, Lift
from postred.online.data import Constrained, ModelData
from postred.working.tracker import Tracker


def embedded(model: ModelData, embedding: Embedding, prior: Factor, mean: Array) -> ModelData:
    state = QuantitiesOfInterest.of(prior, mean, model.state.directions)
    return replace(
        model,
        info=replace(model.info, state_dim=len(mean)),
        state=state,
        variance=state.variance(model.likelihood.update),
        V_r=None if model.V_r is None else model.V_r @ embedding.restrict,
        W_r=None if model.W_r is None else (embedding.lift @ model.W_r.T).T,
        tracker=model.tracker and embedded_tracker(model.tracker, embedding, prior, mean),
        constrained=Constrained(embedding, model.state.prior, model.prior_mean),
    )


def embedded_tracker(tracker: Tracker, embedding: Embedding, prior: Factor, mean: Array) -> Tracker:
    lift, W, count = embedding.lift, embedding.W, tracker.D.shape[1] - 1

    def sizes(scale: Array) -> Array:
        if not isinstance(lift, Lift):
            return np.asarray(abs(lift) @ scale)
        return np.asarray(np.maximum(np.abs(lift @ scale), np.median(scale)))

    basis, feedthrough, scale = None, None, sizes(tracker.scale)
    if tracker.basis is not None:
        basis = np.pad(
            lift @ tracker.basis, ((0, 0), (0, tracker.shape[0] - tracker.basis.shape[1]))
        )
        if W is not None:
            basis += W[:, count:] @ tracker.source_rows
            feedthrough = np.column_stack([W[:, :count], W[:, count:] @ tracker.source_level])
    shares = sizes(tracker.scale * tracker.profile.shares) / np.where(scale > 0, scale, 1)
    return replace(
        tracker,
        basis=basis,
        scale=scale,
        feedthrough=feedthrough,
        prior=QuantitiesOfInterest.of(prior, mean, tracker.prior.directions),
        profile=replace(tracker.profile, shares=shares),
    )
