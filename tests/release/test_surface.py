"""A program written against any release keeps working: the surface may only grow."""

import copy
import json
import lzma
from pathlib import Path

import pytest

from tests.release.surface import surface

DOCUMENT = json.loads((Path(__file__).parents[2] / "openapi" / "openapi.json").read_text())
PROSE = {"description", "summary", "title", "example", "examples", "info"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
CONSTRAINTS = {"minimum", "exclusiveMinimum", "maximum", "minItems", "maxItems", "pattern", "enum"}


@pytest.fixture(scope="module")
def then(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture(scope="module")
def now():
    return json.loads(json.dumps(surface()))


def broken_calls(old, new):
    """Return the parameters through which a call that once worked would now fail or differ."""
    places = [[p for p in each if p[1] in POSITIONAL] for each in (old, new)]
    broken = [p for place, p in enumerate(places[0]) if places[1][place : place + 1] != [p]]
    broken += [p for p in old if p[1] == "KEYWORD_ONLY" and p not in new]
    kinds = {kind for _, kind, _ in new}
    broken += [p for p in old if p[1].startswith("VAR_") and p[1] not in kinds]
    required = [p for p in new if p[2] is None and not p[1].startswith("VAR_")]
    return broken + [p for p in required if p not in old]


def losses(old, new, path=""):
    """Yield each place where the OpenAPI document `new` offers less than `old` did."""
    if isinstance(old, dict) and isinstance(new, dict):
        are_names = path.endswith("/properties")
        for key in old.keys() if are_names else old.keys() - PROSE:
            if key in new:
                yield from losses(old[key], new[key], f"{path}/{key}")
            elif are_names or key not in CONSTRAINTS:  # Without a constraint, more is accepted.
                yield f"{path}/{key} is gone"
        if not are_names:
            yield from (f"{path}/{key} is new" for key in CONSTRAINTS & new.keys() - old.keys())
        is_request = old.get("additionalProperties") is False
        if is_request and set(new.get("required", ())) - set(old.get("required", ())):
            yield f"{path} requires more"
    elif isinstance(old, list) and isinstance(new, list):
        for item in old:
            if all(any(losses(item, candidate)) for candidate in new):
                yield f"{path} has lost {item}"
    elif old != new:
        yield f"{path} was {old}, and is {new}"


def test_public_names_keep_their_arguments_and_their_bases(then, now):
    for name, old in then["names"].items():
        new = now["names"][name]
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), name
        assert old.get("value") == new.get("value"), name
        if "parameters" in old:
            assert broken_calls(old["parameters"], new["parameters"]) == [], name


def test_commands_keep_their_flags(then, now):
    for name, old in then["commands"].items():
        new = now["commands"][name]
        assert {flag: new.get(flag) for flag in old} == old, name
        assert [flag for flag in new.keys() - old.keys() if new[flag]["required"]] == [], name


def test_settings_keep_their_names_and_defaults(then, now):
    assert then["settings"].items() <= now["settings"].items()


def test_the_openapi_document_only_grows(release):
    old = json.loads(lzma.decompress((release / "openapi.json.xz").read_bytes()))
    assert list(losses(old, DOCUMENT)) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda paths, _: paths.pop("/healthz"),
        lambda paths, _: paths["/v1/models"]["post"]["responses"].pop("202"),
        lambda _, schemas: schemas["Problem"]["properties"].pop("title"),
        lambda _, schemas: schemas["ModelRequest"]["properties"]["A"]["anyOf"].pop(0),
        lambda _, schemas: schemas["ModelRequest"].update(required=["A"]),
        lambda _, schemas: schemas["SparseMatrix"]["properties"]["row"].update(maxItems=9),
    ],
)
def test_the_comparison_of_documents_notices_a_loss(change):
    smaller = copy.deepcopy(DOCUMENT)
    change(smaller["paths"], smaller["components"]["schemas"])
    assert any(losses(DOCUMENT, smaller))


def test_the_comparison_of_signatures_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "None"]
    assert not broken_calls([a, b], [a, ["c", "KEYWORD_ONLY", "1"], b])
    for new in ([a], [b], [a, [*b[:2], "1"]], [a, b, ["c", "KEYWORD_ONLY", None]]):
        assert broken_calls([a, b], new)
