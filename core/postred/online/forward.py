"""The reduced forward map, p ↦ G μ₀ + G_r V_rᵀ (p − μ₀) + f(u)."""

from contextlib import nullcontext

from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.online.assessment import assess
from postred.online.data import ModelData
from postred.online.inputs import Forcing
from postred.online.likelihood import LikelihoodCache
from postred.online.query import ForwardQuery
from postred_contract.results import Record


def answer(cache: LikelihoodCache, query: ForwardQuery, forcing: Forcing | None = None) -> Record:
    """A model with sources gets its `forcing` from the tracker."""
    model = cache.model
    with nullcontext() if query.times is None else one_thread():
        likelihood = cache.at(query.times).of()
    assert model.V_r is not None
    reduced_states = (query.states - model.prior_mean) @ model.V_r.T
    outputs = reduced_states @ likelihood.G_r.T + likelihood.offset
    errors = likelihood.errors
    if forcing is None and query.inputs is not None:
        forcing = Forcing.of(model, query.inputs, likelihood.times)
    if forcing is not None:
        outputs, errors = outputs + forcing.outputs, errors + forcing.errors(model.noise, None)
    if model.A is not None:
        outputs = outputs.reshape(len(outputs), len(likelihood.times), -1)
    assessment = assess(model, errors, query.times, None, query.inputs)
    return Record(outputs=outputs if query.batch else outputs[0], **assessment)


def reduced_map(model: ModelData) -> tuple[Array, Array, Array, Array]:
    """Return G_r, V_r, the offset and the prior mean, uncopied: do not change them."""
    assert model.V_r is not None
    return model.likelihood.G_r, model.V_r.T, model.likelihood.offset, model.prior_mean
