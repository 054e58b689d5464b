"""Choose and build the model of the response to known inputs."""

from contextlib import suppress

from postred.engines.base import BasisCache, NotSuitedError, PriorAndNoise
from postred.engines.dense import dense_transfer
from postred.engines.krylov.transfer import project_transfer
from postred.engines.series.transfer import tabulate_transfer
from postred.lti.pencil import Pencil
from postred.lti.system import System
from postred.offline.cost_model import CostModel
from postred.offline.engine_choice import FALLBACK_STATES, needs_dense
from postred.problem.spec import Problem
from postred.working.impulse import ImpulseResponse
from postred.working.inputs import InputModel, Transfer

TABLE_SECONDS = 10.0  # A table that costs no more is preferred, as its error is bounded.
MOST_TABLE_SECONDS = 300.0
TABLE_TIMES = 2000  # A query on a table is quadratic in the times.


def build_input_model(
    problem: Problem,
    costs: CostModel,
    statistics: PriorAndNoise,
    bases: BasisCache | None,
    forced: str | None,
) -> InputModel | None:
    system = costs.system
    if not system.input_count:
        return None
    transfer = None
    if system.B is not None and not problem.sources.kinds:  # Else the tracker has its own.
        transfer = _transfer(problem, costs, statistics, bases, forced)
    return InputModel(system.input_count, problem.fields["input_hold"], transfer, system.D)


def _transfer(
    problem: Problem,
    costs: CostModel,
    statistics: PriorAndNoise,
    bases: BasisCache | None,
    forced: str | None,
) -> Transfer | ImpulseResponse | None:
    system: System = costs.system
    variance = statistics.prior.variance
    if forced == "dense" or (forced is None and needs_dense(problem, system)):
        return dense_transfer(system, variance)
    last = float(system.span[1])
    table_first = forced == "series" or (
        forced != "projected"
        and not costs.symmetric
        and len(system.times) <= TABLE_TIMES
        and costs.polynomial_transfer() <= TABLE_SECONDS
    )
    if table_first:
        with suppress(NotSuitedError):
            return tabulate_transfer(costs.pencil, last)
    pencil = Pencil.prepare(system, variance, 2 / (last or 1))
    projected = project_transfer(pencil, system, statistics.noise.std, bases)
    if projected.comparison is not None:
        return projected
    if not table_first and costs.polynomial_transfer() <= MOST_TABLE_SECONDS:
        with suppress(NotSuitedError):
            return tabulate_transfer(costs.pencil, last)
    return dense_transfer(system, variance) if problem.state_dim <= FALLBACK_STATES else projected
