"""A JSON body as fields, with each list of numbers as an array."""

import json
from itertools import chain
from typing import Any

import numpy as np

from postred_contract.errors import InvalidInputError, LimitExceededError
from postred_contract.npz import SPARSE_PARTS
from postred_service.wire.limits import MAX_NAME_LENGTH, most_names

_NUMBERS = {int, float, type(None)}


def parse(text: bytes, in_turns: bool = False) -> Any:
    """Return any JSON value. NaN is taken too, as Python writes it, and so is UTF-16.

    `in_turns` is slower, but lets other threads run meanwhile.
    """
    try:
        return json.loads(text, object_pairs_hook=_object, parse_float=_float if in_turns else None)
    except InvalidInputError:
        raise
    except RecursionError:
        raise LimitExceededError("The JSON is nested far too deeply (max_nesting).") from None
    except ValueError as error:
        cause = str(error)[:200] if text else "it is empty"
        raise InvalidInputError(f"The body is not valid JSON: {cause}.") from None


def fields_in(text: bytes, max_nesting: int) -> dict[str, Any]:
    document = parse(text)
    if not isinstance(document, dict):
        raise InvalidInputError('The body must be a JSON object, as in {"field": value}.')
    return {name: _field(value, name, max_nesting - 1) for name, value in document.items()}


def _float(text: str) -> float:
    """Being Python, this gives up the GIL now and then, which the C parser never does."""
    return float(text)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if len(name) > MAX_NAME_LENGTH or not name.isprintable():
            raise InvalidInputError(f"{name[:MAX_NAME_LENGTH]!a} is not a field's name.")
        if name in members:
            raise InvalidInputError(f"{name} is given twice; keep one.", name)
        members[name] = value
    return members


def _field(value: Any, field: str, depth: int) -> Any:
    if not isinstance(value, dict):
        return _value(value, field, depth)
    if set(value) != set(SPARSE_PARTS):
        raise InvalidInputError(
            f"{field} is an object, which stands for a sparse matrix and must have exactly the "
            f"members {', '.join(SPARSE_PARTS)}.",
            field,
        )
    return {part: np.asarray(_value([value[part]], field, depth))[0] for part in SPARSE_PARTS}


def _value(value: Any, field: str, depth: int) -> Any:
    """Return a list as an array. NumPy alone would widen numbers to the longest text among them."""
    shape, entries = _flatten(value, field, depth)
    kinds = set(map(type, entries))
    if kinds == {str}:
        if len(entries) > most_names(field) or max(map(len, entries)) > MAX_NAME_LENGTH:
            raise InvalidInputError(
                f"{field} holds over {most_names(field):,} names, or text of over "
                f"{MAX_NAME_LENGTH} characters, which is no name.",
                field,
            )
    elif not (kinds <= _NUMBERS or kinds == {bool}):
        raise InvalidInputError(
            f"{field} holds something other than numbers; give numbers alone, with no quotes.",
            field,
        )
    if not shape:
        return value
    try:
        return np.array(entries, float if kinds <= _NUMBERS else None).reshape(shape)
    except OverflowError:
        raise InvalidInputError(f"{field} holds a number that is too large.", field) from None


def _flatten(value: Any, field: str, depth: int) -> tuple[list[int], list[Any]]:
    shape: list[int] = []
    entries = [value]
    while list in (kinds := set(map(type, entries))):
        if len(shape) == depth:
            raise LimitExceededError(f"{field} is nested too deeply (max_nesting).", field)
        if len(kinds) > 1 or len(set(map(len, entries))) > 1:
            raise InvalidInputError(
                f"{field} is not rectangular: its rows must all have the same length.", field
            )
        shape.append(len(entries[0]))
        entries = list(chain.from_iterable(entries))
    return shape, entries
