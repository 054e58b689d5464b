"""The reduced forward map."""

from contextlib import nullcontext

from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.online.assessment import assess
from postred.online.bare import BareModel
from postred.online.query import ForwardQuery
from postred_contract.results import Record


def answer_forward(model: BareModel, query: ForwardQuery) -> Record:
    parts = model._parts
    with nullcontext() if query.times is None else one_thread():
        schedule = model._scheduler(query.times).schedule()
    outputs = ((query.states - parts.prior_mean) @ parts.V_r.T) @ schedule.G_r.T + schedule.offset
    if parts.A is not None:
        outputs = outputs.reshape(len(outputs), len(schedule.times), -1)
    assessment = assess(parts, schedule.errors, query.times, None)
    return Record(outputs=outputs if query.batch else outputs[0], **assessment)


def reduced_map(model: BareModel) -> tuple[Array, Array, Array, Array]:
    """Return G_r, V_r, the offset and the prior mean, uncopied: do not change them."""
    parts = model._parts
    return parts.schedule.G_r, parts.V_r.T, parts.schedule.offset, parts.prior_mean
