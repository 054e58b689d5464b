"""Whatever a body holds, the decoders and the checks after them accept it or refuse it cleanly."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import postred
from postred.model import answer, answer_forward, data_of
from postred.offline.memory import memory_needed
from postred.online.query import parse_forward, parse_query
from postred.problem.parse import apply_base, parse_problem
from postred_contract import npz
from postred_contract.errors import InvalidInputError
from postred_contract.fields import FORWARD, INCLUDES, METHODS, POSTERIOR, PROBLEM
from postred_infra.settings import Settings
from postred_infra.store.requests import Request
from postred_service.wire import json_body, limits
from tests.service.api import Y, as_json, as_npz, system

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LIMITS = Settings(max_dimension=10_000, max_unpacked_bytes=10**7)
SYSTEM = system(seed=4)
NUMBERS = st.integers(-1, 7) | st.floats() | st.integers()
LEAVES = NUMBERS | st.sampled_from([None, True, *METHODS, *INCLUDES, "rank"]) | st.text(max_size=3)
LISTS = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=6), max_leaves=12)
INDICES = st.lists(st.integers(0, 5), min_size=2, max_size=2)
SPARSE = st.fixed_dictionaries(
    {"shape": st.just([6, 6]) | INDICES | LISTS}
    | dict.fromkeys(("row", "col", "data"), INDICES | LISTS)
)
JSON = LISTS | SPARSE | st.dictionaries(st.text(max_size=2), LISTS, max_size=2)
ARRAYS = arrays.arrays(
    st.sampled_from(["f8", ">f4", "f2", "g", "i1", "u8", "?", "c16", "U3", "S2"]).map(np.dtype),
    st.sampled_from([(), (0,), (2,), (3,), (6,), (16,), (1, 1), (0, 6), (6, 6), (3, 2), (1, 3, 2)]),
)
fuzz = settings(deadline=None, derandomize=True, database=None, max_examples=200)


def bodies(valid, names):
    """Bodies that differ from a valid one in a few fields, or in a few bytes."""
    parts = [*names, *(f"{name}_{part}" for name in names[:2] for part in npz.SPARSE_PARTS)]
    texts = st.dictionaries(st.sampled_from(names), JSON, min_size=1, max_size=2).map(
        lambda change: json.dumps(as_json(valid) | change).encode()
    )
    zips = st.dictionaries(st.sampled_from(parts), ARRAYS, min_size=1, max_size=2).map(
        lambda change: npz.dumps(npz.flatten(valid) | change)
    )
    whole = [json.dumps(as_json(valid)).encode(), as_npz(valid), as_npz(valid, np.savez_compressed)]

    @st.composite
    def damaged(draw):
        body = draw(st.sampled_from(whole))
        start = draw(st.integers(0, len(body)))
        return body[:start] + draw(st.binary(max_size=4)) + body[start + draw(st.integers(0, 4)) :]

    return texts | zips | damaged()


def decode(body):
    if body.startswith(b"PK"):
        fields = npz.unflatten(npz.loads(body, LIMITS.max_unpacked_bytes))
    else:
        fields = json_body.fields_in(body, LIMITS.max_nesting)
    limits.check_fields(LIMITS, fields)
    return fields


@fuzz
@given(bodies(SYSTEM, (*PROBLEM, "unset")), st.booleans())
def test_a_request_is_refused_or_is_stored_as_the_same_problem(body, through_base):
    try:
        fields = apply_base(SYSTEM, decode(body)) if through_base else decode(body)
        problem = parse_problem(fields)
    except InvalidInputError as error:
        assert json.dumps(error.to_problem(), allow_nan=False)  # noqa: PT017
        return
    assert memory_needed(problem) >= 0
    request = Request.of(problem, fields, [])
    stored = npz.unflatten(npz.loads(npz.dumps(npz.flatten(request.fields))))
    assert Request.of(parse_problem(stored), stored, []).id == request.id


@pytest.fixture(scope="module")
def model():
    return postred.reduce(**SYSTEM)


@fuzz
@given(bodies({"measurements": Y}, tuple(POSTERIOR)))
def test_a_query_is_refused_or_gets_finite_numbers(model, body):
    with suppress(InvalidInputError):
        query = parse_query(data_of(model), decode(body))
        limits.check_reply(LIMITS, 1000 * query.cost.reply_values, None)
        result = answer(model, query)
        assert all(np.isfinite(result[name]).all() for name in query.include)


@fuzz
@given(bodies({"state": np.ones(6)}, tuple(FORWARD)))
def test_a_forward_query_is_refused_or_gets_finite_numbers(model, body):
    with suppress(InvalidInputError):
        outputs = answer_forward(model, parse_forward(data_of(model), decode(body))).outputs
        assert np.isfinite(outputs).all()
