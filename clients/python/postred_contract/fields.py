"""Every field of a request, declared once.

The typed keywords, the OpenAPI schemas, the limits, the command's options, the file readers and a
model's id all follow from these rows.
"""

from collections.abc import Collection
from functools import partial
from typing import Annotated, Any, TypedDict

from numpy.typing import ArrayLike

from postred_contract.declarations import Field, MatrixLike, declared
from postred_contract.units import SECONDS

METHODS = ("auto", "olr", "lis-bt", "pd-bt")
HOLDS = ("linear", "step")
INCLUDES = (
    *("mean", "variance", "covariance", "covariance_factor", "samples", "ensemble"),
    *("log_evidence", "information_gain", "misfit", "prior_variance", "checkpoint"),
    *("residuals", "coordinates"),
)
SOURCE_KINDS = ("constant", "white", "exponential", "smooth")
SCALES = ("noise", "prior", "sources")
SYSTEM, PRIOR, NOISE, REDUCTION = "System", "Prior", "Noise", "Reduction"
SOURCES, STRUCTURE, MESH = "Unknown sources", "Finite elements", "Prior on a mesh"
NAMES = "Names and time"
SMOOTHNESS = ("0.5", "1.5", "2.5", "inf")

Matrix = MatrixLike | None
Numbers = ArrayLike | None
Names = str | Collection[str] | None

_filed = partial(Field, from_files=True)


class ProblemFields(TypedDict, total=False):
    G: Annotated[Matrix, _filed("matrix", "A forward matrix, in place of a system.", SYSTEM)]
    A: Annotated[Matrix, _filed("matrix", "The system matrix of E x′ = A x + B u.", SYSTEM)]
    C: Annotated[Matrix, _filed("matrix", "The output matrix, a row for each sensor.", SYSTEM)]
    times: Annotated[Numbers, _filed("vector", "Increasing observation times, from 0 on.", SYSTEM)]
    E: Annotated[
        Matrix,
        _filed("matrix", "A mass matrix. Constraints of index 1 may make it singular.", SYSTEM),
    ]
    dt: Annotated[
        float | None,
        _filed("number", "Makes the system discrete; `times` are multiples of it.", SYSTEM),
    ]
    time_range: Annotated[
        Numbers,
        _filed("vector", "The first and last time at which queries must be accurate.", SYSTEM),
    ]
    B: Annotated[Matrix, Field("matrix", "d×m: how the m known inputs u drive the state.", SYSTEM)]
    D: Annotated[Matrix, Field("matrix", "d_out×m: their feedthrough, y = C x + D u.", SYSTEM)]
    input_hold: Annotated[
        str | None, Field("choice", "The inputs between samples.", SYSTEM, "linear", HOLDS)
    ]
    track_state: Annotated[
        bool | None,
        Field(
            "flag", "Prepare for `state_times` at the build, or never. Default: as needed.", SYSTEM
        ),
    ]
    stiffness: Annotated[
        Matrix, Field("matrix", "K, in place of `A`. It needs `order`.", STRUCTURE)
    ]
    mass: Annotated[Matrix, Field("matrix", "M. Default: the identity.", STRUCTURE)]
    damping: Annotated[
        Matrix, Field("matrix", "Z, or α and β for Rayleigh's Z = α M + β K.", STRUCTURE)
    ]
    order: Annotated[
        int | None,
        Field("count", "1 for M x′ + K x = f, or 2 for M q″ + Z q′ + K q = f.", STRUCTURE),
    ]
    C_velocity: Annotated[Matrix, Field("matrix", "Sensors of q′, after those of `C`.", STRUCTURE)]
    C_acceleration: Annotated[Matrix, Field("matrix", "Sensors of q″, after those.", STRUCTURE)]
    source_matrix: Annotated[
        Matrix, Field("matrix", "S, d×q: how the q unknown sources w drive the state.", SOURCES)
    ]
    source_feedthrough: Annotated[
        Matrix, Field("matrix", "T, d_out×q: how they enter the sensors, as a bias does.", SOURCES)
    ]
    source_kind: Annotated[
        Names, Field("names", "Their prior in time: one name, or q.", SOURCES, None, SOURCE_KINDS)
    ]
    source_std: Annotated[Numbers, Field("vector", "Their σ: a number, or q.", SOURCES)]
    source_time: Annotated[
        Numbers, Field("vector", "Their correlation time τ: a number, or q.", SOURCES)
    ]
    source_level: Annotated[
        Numbers, Field("vector", "Their prior mean: a number, or q. Default: 0.", SOURCES)
    ]
    prior_covariance: Annotated[Matrix, _filed("matrix", "d×d, semidefinite.", PRIOR)]
    prior_factor: Annotated[Matrix, _filed("matrix", "L, d×s, for the covariance L Lᵀ.", PRIOR)]
    prior_ensemble: Annotated[
        Matrix, _filed("dense matrix", "d×N members, normalised by N − 1.", PRIOR)
    ]
    prior_std: Annotated[Numbers, _filed("vector", "A number, or one for each state.", PRIOR)]
    prior_precision: Annotated[Matrix, Field("matrix", "d×d, sparse and definite.", PRIOR)]
    coordinates: Annotated[
        Numbers,
        Field("dense matrix", "A row for each state: for a Matérn prior, and pictures.", MESH),
    ]
    prior_length: Annotated[
        float | None, Field("number", "Makes `prior_std` a Matérn prior of this length.", MESH)
    ]
    prior_smoothness: Annotated[
        float | str | None, Field("level", "That prior's ν.", MESH, "1.5", SMOOTHNESS)
    ]
    prior_mean: Annotated[
        Numbers, _filed("vector", "A number, or d. Default: the ensemble's mean, else 0.", PRIOR)
    ]
    noise_std: Annotated[
        Numbers,
        _filed("vector", "A number, or one for each sensor or for each observation.", NOISE),
    ]
    noise_covariance: Annotated[
        Matrix, _filed("matrix", "Positive definite, over the rows of `C` or `G`.", NOISE)
    ]
    sensor_names: Annotated[Names, Field("labels", "By which columns are matched.", NAMES)]
    input_names: Annotated[Names, Field("labels", "The same for the known inputs.", NAMES)]
    time_unit: Annotated[
        str | None, Field("choice", "That of `A` and all times.", NAMES, None, tuple(SECONDS))
    ]
    method: Annotated[
        str | None, _filed("choice", "The method of reduction.", REDUCTION, "auto", METHODS)
    ]
    rank: Annotated[int | None, _filed("count", "The rank, in place of `tolerance`.", REDUCTION)]
    tolerance: Annotated[
        float | None, _filed("number", "In posterior standard deviations.", REDUCTION, 1e-3)
    ]
    horizon: Annotated[
        float | None,
        _filed("number", "Time-limited Gramians, for the balancing methods.", REDUCTION),
    ]
    make_compatible: Annotated[
        bool | None,
        _filed("flag", "Widen the prior until it is compatible with `A`.", REDUCTION, False),
    ]


PROBLEM = declared(ProblemFields)


class BuildFields(ProblemFields, total=False):
    base: Annotated[
        Any, _filed("model", "A model whose request supplies the fields not given.", REDUCTION)
    ]
    unset: Annotated[
        Names, _filed("names", "Fields of the base to drop.", REDUCTION, None, tuple(PROBLEM))
    ]


class ForwardOptions(TypedDict, total=False):
    times: Annotated[Numbers, Field("vector", "Other observation times than the build's.")]
    inputs: Annotated[
        Numbers,
        Field("series", "The known inputs: a row for each of `input_times`, or one for constants."),
    ]
    input_times: Annotated[
        Numbers, Field("vector", "The times of the rows of `inputs`. Default: the query's times.")
    ]


class PosteriorOptions(ForwardOptions, total=False):
    include: Annotated[
        Names, Field("names", "The results.", default=("mean", "variance"), choices=INCLUDES)
    ]
    indices: Annotated[Numbers, Field("indices", "Report on these states alone, counted from 0.")]
    quantities: Annotated[Matrix, Field("matrix", "Report on Q p, for this matrix Q.")]
    predict_times: Annotated[
        Numbers, Field("vector", "Adds the noise-free outputs at these times.")
    ]
    state_times: Annotated[
        Numbers, Field("vector", "Adds the state and the sources at these times.")
    ]
    checkpoint: Annotated[
        Numbers, Field("vector", "An earlier reply's, which stands for all the data up to it.")
    ]
    fit: Annotated[Names, Field("names", "Scale these to the highest evidence.", choices=SCALES)]
    noise_std: Annotated[
        Numbers, Field("gappy series", "For these data: one for all, each sensor or each value.")
    ]
    sample_count: Annotated[int | None, Field("count", "How many `samples`.", default=100)]
    seed: Annotated[int | None, Field("seed", "Makes `samples` repeatable.")]


class QueryOptions(PosteriorOptions, total=False):
    """In Python, where times may be dates. The service sees only numbers."""

    start: Annotated[Any, Field("date", "The date and time of time 0.")]


class PlacementOptions(TypedDict, total=False):
    keep: Annotated[Numbers, Field("indices", "Sensors to take first, counted from 0.")]
    quantities: Annotated[Matrix, Field("matrix", "Learn about Q p, and not about all unknowns.")]


BUILD = declared(BuildFields)
PLACEMENT = {
    "count": Field("count", "How many sensors to choose, with those to keep."),
    **declared(PlacementOptions),
}
# The first field of a query is required, and is the positional argument of its method.
POSTERIOR = {
    "measurements": Field(
        "gappy series", "One set, n×d_out or flat in time-first order, or a batch. Null is missing."
    ),
    **declared(PosteriorOptions),
}
FORWARD = {"state": Field("vector", "d numbers, or a batch B×d."), **declared(ForwardOptions)}

SOURCE_FIELDS = tuple(name for name, field in PROBLEM.items() if field.group == SOURCES)
SYSTEM_FIELDS = tuple(
    n for n, f in PROBLEM.items() if f.group in (SYSTEM, STRUCTURE, SOURCES) and n != "G"
)
PRIORS = tuple(n for n, field in PROBLEM.items() if field.group == PRIOR and n != "prior_mean")
NOISES = tuple(name for name, field in PROBLEM.items() if field.group == NOISE)
MOST_LABELS, LONGEST_LABEL = 100_000, 100
#: A request has at most one field of each of these.
ALTERNATIVES = (PRIORS, NOISES, ("rank", "tolerance"))
#: The two ways to write a system.
STATE_SPACE, FINITE_ELEMENTS = ("A", "E", "dt"), ("stiffness", "mass", "damping", "order")
