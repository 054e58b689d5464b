"""The bodies as OpenAPI describes them. The core checks requests, in JSON and npz alike."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic.json_schema import models_json_schema

from postred.online.query import INCLUDES
from postred.problem.parse import FIELDS, METHODS
from postred_contract import errors, npz
from postred_service import examples
from postred_service.problems import MEDIA_TYPE as PROBLEM_TYPE
from postred_service.replies import JSON_TYPE
from postred_store.store import Status

DESCRIPTION = """\
Posterior reduction for linear Gaussian inverse problems. Post a system, a prior and the noise to
`/v1/models`, wait for the model, and query posteriors for any measurements.

Bodies are JSON or npz, with the same field names. In npz a sparse `A` is `A_shape`, `A_row`,
`A_col` and `A_data`, and options are 0-d arrays. Replies are npz with `Accept: application/x-npz`;
what is neither a number, an array nor a name is then in the text member `json`.
"""
NPZ = {"schema": {"type": "string", "format": "binary"}}
ID_PARAMETER = {
    "parameters": [
        {
            "name": "id",
            "in": "path",
            "required": True,
            "description": "The model's id.",
            "schema": {"type": "string", "pattern": "^[0-9a-f]{64}$"},
        }
    ]
}
_REFERENCE = "#/components/schemas/{model}"


def _about(description: str) -> Any:
    """An optional field."""
    return Field(None, description=description)


def _one_of(names: tuple[str, ...]) -> Any:
    return Field(json_schema_extra={"enum": list(names)})


class Schema(BaseModel):
    pass


class Strict(Schema):
    model_config = ConfigDict(extra="forbid")


class SparseMatrix(Strict):
    """Zero-based coordinates. Duplicates are summed."""

    shape: list[PositiveInt] = Field(min_length=2, max_length=2)
    row: list[NonNegativeInt]
    col: list[NonNegativeInt]
    data: list[float]


Rows = list[list[float]]
Vector = float | list[float] | Rows
Matrix = Vector | SparseMatrix
Gappy = list[float | None]
Results = list[Any]
Method = Annotated[str, _one_of(METHODS)]
Include = Annotated[str, _one_of(INCLUDES)]
FieldName = Annotated[str, _one_of(FIELDS)]


class ModelRequest(Strict):
    """`G`, or `A`, `C` and `times`; one `prior_*` form; one `noise_*` form. Or `base`."""

    G: Matrix | None = _about("An explicit forward matrix.")
    A: Matrix | None = _about("The system matrix of E x′ = A x.")
    C: Matrix | None = _about("The output matrix, a row for each sensor.")
    times: Vector | None = _about("Increasing observation times, from 0 on.")
    E: Matrix | None = _about("An invertible mass matrix.")
    dt: PositiveFloat | None = _about("Makes the system discrete; `times` are multiples of it.")
    time_range: Vector | None = _about(
        "Where later queries must be accurate. Default: the first time to twice the last."
    )
    prior_covariance: Matrix | None = _about("d×d, semidefinite.")
    prior_factor: Matrix | None = _about("L, d×s, for the covariance L Lᵀ.")
    prior_ensemble: Matrix | None = _about("d×N members, normalised by N − 1.")
    prior_std: Vector | None = _about("A number, or d numbers.")
    prior_mean: Vector | None = _about("A number, or d. Default: the ensemble's mean, else 0.")
    noise_std: Vector | None = _about("A number, or one for each row of `C` or `G`.")
    noise_covariance: Matrix | None = _about("Positive definite, over the rows of `C` or `G`.")
    method: Method | None = _about("Default: `auto`.")
    rank: PositiveInt | None = _about("The rank, in place of `tolerance`.")
    tolerance: PositiveFloat | None = _about("For both posterior errors. Default: 1e-3.")
    horizon: PositiveFloat | None = _about("Time-limited Gramians, for the balancing methods.")
    make_compatible: bool | None = _about("Widen the prior until it is compatible with `A`.")
    base: str | None = _about("A model whose request supplies every field not given here.")
    unset: list[FieldName] | None = _about("Fields of the base to drop.")


class PosteriorQuery(Strict):
    measurements: float | Gappy | list[Gappy] | list[list[Gappy]] = Field(
        description="One set, n×d_out or flat in time-first order, or a batch. Null is missing."
    )
    times: Vector | None = _about("Other observation times than the build's.")
    include: list[Include] | None = _about("The results. Default: mean and variance.")
    indices: list[NonNegativeInt] | None = _about("Report on these state entries alone.")
    quantities: Matrix | None = _about("Report on Q p, for this matrix Q.")
    predict_times: Vector | None = _about("Adds the noise-free outputs at these times.")
    sample_count: PositiveInt | None = _about("How many `samples`. Default: 100.")
    seed: NonNegativeInt | None = _about("Makes `samples` repeatable.")


class ForwardQuery(Strict):
    state: Vector = Field(description="d numbers, or a batch B×d.")
    times: Vector | None = _about("Other times than the build's.")


class Problem(Schema):
    """An error, as in RFC 9457."""

    type: str = Field(description="Stable; branch on this.")
    title: str
    status: int
    detail: str = Field(description="What was found, and what to do.")
    field: str | None = Field(description="The input at fault, if one is.")


class Accuracy(Schema):
    """Measured errors; null where they cannot be known."""

    mean_error: float | None = Field(description="In posterior standard deviations.")
    covariance_error: float | None = Field(description="The Förstner distance.")
    output_error: float | None = Field(description="The mean square, in the noise norm.")
    tolerance_met: bool


class Progress(Schema):
    stage: str
    fraction: float


class ModelResource(Schema):
    """The members from `method` on are there once the model is ready."""

    id: str
    status: Status
    progress: Progress
    error: Problem | None = Field(description="Why the build failed.")
    warnings: list[str]
    method: Method | None = None
    rank: int | None = None
    state_dim: int | None = None
    prior_rank: int | None = None
    singular_values: Gappy | None = None
    stable: bool | None = _about("Whether A_r is stable; null for `olr`.")
    timings: dict[str, float] | None = _about("Seconds by stage of the build, and their `total`.")
    accuracy: Accuracy | None = None
    tolerance: float | None = None
    sensor_count: int | None = None
    observation_count: int | None = _about("The length of one flat set of measurements.")
    time_range: list[float] | None = None
    horizon: float | None = None
    route: str | None = _about("How the working model was formed.")
    working_dim: int | None = _about("The size of the working model.")


class ModelPage(Schema):
    models: list[ModelResource]
    next: str | None = Field(description="The `after` of the next page; null on the last.")


class Assessed(Schema):
    accuracy: Accuracy
    warnings: list[str]


class Posterior(Assessed):
    """What `include` named. A batch adds a first axis: of length B, or 1 if the same for all."""

    mean: Gappy | list[Gappy] | None = _about("(d)")
    variance: Gappy | list[Gappy] | None = _about("(d)")
    prior_variance: Gappy | list[Gappy] | None = _about("(d)")
    covariance: list[Results] | None = _about("(d, d)")
    covariance_factor: list[Results] | None = _about("K, (d, s), with K Kᵀ the covariance.")
    samples: list[Results] | None = _about("(sample_count, d)")
    ensemble: list[Results] | None = _about("(d, N)")
    log_evidence: float | Gappy | None = None
    information_gain: float | Gappy | None = None
    expected_information_gain: float | Gappy | None = None
    misfit: float | Gappy | None = _about("The chi-square of the innovation.")
    misfit_p_value: float | Gappy | None = None
    predicted_mean: list[Results] | None = _about("(n, d_out)")
    predicted_variance: list[Results] | None = _about("(n, d_out)")


class Outputs(Assessed):
    outputs: Results = Field(description="(n, d_out), or (d_obs) for a `G`; a batch adds an axis.")


class Operators(Schema):
    """The map is offset + G_r V_rᵀ (p − μ₀)."""

    V_r: Rows
    G_r: Rows
    offset: list[float]
    W_r: Rows | None = _about("Absent for `pd-bt` on a projected model.")
    A_r: Rows | None = _about("For the balancing methods, as are `C_r` and `L_r`.")
    C_r: Rows | None = None
    L_r: Rows | None = None


class Diagnostics(Schema):
    singular_values: Gappy
    tolerance: float
    ranks: list[int]
    mean_error: Gappy = Field(description="At each of `ranks`, as are the next two.")
    covariance_error: Gappy
    output_error: Gappy
    prior_compatible: bool | None
    hinf_bound: float | None
    trace: float | None
    kappa: float | None
    output_bound: float | None
    reasons: dict[str, str] = Field(description="Why each member that is null is.")


class Health(Schema):
    status: Literal["ok"]
    checks: dict[str, str] | None = None


_BODIES = (
    *(ModelRequest, PosteriorQuery, ForwardQuery, Problem, ModelResource, ModelPage),
    *(Posterior, Outputs, Operators, Diagnostics, Health),
)
_REFUSALS: dict[int, errors.PostredError] = {
    error.status: error
    for error in (
        errors.AuthenticationError("The API key is not one of this service's."),
        errors.ForbiddenError("A web page from another origin may not use this service.", "Origin"),
        errors.NotFoundError(f"There is no model {examples.ID}; it may have been deleted.", "id"),
        errors.IncompleteBodyError("No more of the body came for 60 s (body_timeout_seconds)."),
        errors.NotReadyError("The model is running.", "id"),
        errors.BodyTooLargeError("The body has at least 5,000,000,000 bytes."),
        errors.UnsupportedMediaTypeError("The Content-Type is 'text/csv'."),
        errors.InvalidInputError("'noise' is not a field. Did you mean 'noise_std'?", "noise"),
        errors.QueueFullError("1,000 builds are queued or running, which is the limit."),
        errors.UnavailableError("The server cannot use its disk: Input/output error."),
        errors.StorageFullError("The server cannot write to its disk: No space left on device."),
    )
}


def body(schema: type[Schema]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": _content(schema)}}


def success(schema: type[Schema], description: str) -> dict[str, Any]:
    return {"description": description, "content": _content(schema)}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the responses for these errors, and for those that any route can give."""
    return {
        status: {
            "description": f"{error.title}.",
            "content": {PROBLEM_TYPE: {"schema": _refer(Problem), "example": error.to_problem()}},
        }
        for status, error in _REFUSALS.items()
        if status in (*statuses, 401, 403, 503)
    }


def complete(generate: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return FastAPI's document, with the schemas that the routes refer to."""
    document = generate()
    components = document.setdefault("components", {})
    if "securitySchemes" not in components:
        wanted: list[Any] = [(schema, "validation") for schema in _BODIES]
        definitions = models_json_schema(wanted, ref_template=_REFERENCE)[1]["$defs"]
        components["schemas"] = components.get("schemas", {}) | definitions
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"key": []}]  # A key is needed only if the service has any.
        _restore_examples(document)
    return document


def _restore_examples(node: Any) -> None:
    """Put in the examples, which FastAPI would have stripped of their nulls."""
    if isinstance(node, dict):
        name = node.get("schema", {}).get("$ref", "").rpartition("/")[2]
        if name in examples.BY_SCHEMA:
            node["examples"] = {n: {"value": v} for n, v in examples.BY_SCHEMA[name].items()}
        elif name == Problem.__name__:
            node["example"].setdefault("field", None)
        else:
            for child in node.values():
                _restore_examples(child)


def _content(schema: type[Schema]) -> dict[str, Any]:
    return {JSON_TYPE: {"schema": _refer(schema)}, npz.MEDIA_TYPE: NPZ}


def _refer(schema: type[Schema]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=schema.__name__)}
