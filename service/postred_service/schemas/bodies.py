"""The bodies as OpenAPI describes them. The core checks requests, in JSON and npz alike."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    create_model,
)

from postred_contract.declarations import Field as Declared
from postred_contract.fields import BUILD, FORWARD, METHODS, PLACEMENT, POSTERIOR
from postred_infra.store.store import Status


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
_TYPES: dict[str, Any] = {
    "matrix": Matrix,
    "dense matrix": Matrix,
    "vector": Vector,
    "series": Vector | list[Rows],
    "gappy series": float | Gappy | list[Gappy] | list[list[Gappy]],
    "indices": list[NonNegativeInt],
    "number": PositiveFloat,
    "count": PositiveInt,
    "seed": NonNegativeInt,
    "flag": bool,
    "level": float | Literal["inf"],
    "labels": list[str],
    "model": str,
}


def _request(
    name: str, declared: Mapping[str, Declared], required: str = "", about: str | None = None
) -> type[Strict]:
    members: dict[str, Any] = {}
    for member, field in declared.items():
        choice: Any = Annotated[str, _one_of(field.choices)]
        kind = (_TYPES | {"choice": choice, "names": list[choice]})[field.kind]
        members[member] = kind | None, _about(field.description)
        if member == required:
            members[member] = kind, Field(description=field.description)
    return create_model(name, __base__=Strict, __doc__=about, **members)


ModelRequest = _request(
    "ModelRequest",
    BUILD,
    about="`G`, or `A`, `C` and `times`; one `prior_*` form; one `noise_*` form. Or `base`.",
)
PosteriorQuery = _request("PosteriorQuery", POSTERIOR, required="measurements")
PlacementQuery = _request("PlacementQuery", PLACEMENT, required="count")
ForwardQuery = _request("ForwardQuery", FORWARD, required="state")


class Tags(Strict):
    """What is left out stays as it is, and what is null is removed."""

    name: str | None = _about("Any other model with this name loses it, once this one is ready.")
    labels: dict[str, str | None] | None = None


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
    name: str | None = None
    labels: dict[str, str] | None = None
    created: str | None = _about("When the request was stored, in ISO 8601.")
    stored_bytes: int | None = None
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
    input_count: int | None = _about("How many known inputs each query must give.")
    input_hold: str | None = _about("Null for a model with no inputs.")
    sensor_names: list[str] | None = None
    input_names: list[str] | None = None
    time_unit: str | None = None
    order: int | None = _about("That of a model which was given by its stiffness.")
    source_count: int | None = _about("How many unknown sources there are.")
    track_state: bool | None = _about("Whether it takes `state_times`.")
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
    state_mean: list[Results] | None = _about("(state_times, d)")
    state_variance: list[Results] | None = _about("(state_times, d)")
    source_mean: list[Results] | None = _about("(state_times, q)")
    source_variance: list[Results] | None = _about("(state_times, q)")
    residuals: list[Results] | None = _about("(n, d_out), in their own standard deviations.")
    output_mean: list[Results] | None = _about("(n, d_out): the fit to the measurements.")
    output_variance: list[Results] | None = _about("(n, d_out)")
    output_times: list[float] | None = _about("(n)")
    coordinates: Rows | None = _about("A row for each entry, if the model has them.")
    sensor_names: list[str] | None = _about("With outputs, if the model has them.")
    checkpoint: list[float] | Rows | None = _about("To send back, unchanged, with later readings.")
    fitted: dict[str, float | list[float]] | None = _about("The factor for each name in `fit`.")


class Placement(Assessed):
    """Each list has an entry for each sensor, in the order chosen."""

    sensors: list[int] = Field(description="Counted from 0.")
    sensor_names: list[str] | None = _about("If the model has them.")
    information_gain: list[float] = Field(description="In nats, from it and all before it.")
    variance: list[float] = Field(description="Then left, summed over the states or quantities.")
    prior_variance: float = Field(description="The same sum with no sensor.")


class Outputs(Assessed):
    outputs: Results = Field(description="(n, d_out), or (d_obs) for a `G`; a batch adds an axis.")


class Operators(Schema):
    """The map is offset + G_r V_rᵀ (p − μ₀), with any inputs at 0."""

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
