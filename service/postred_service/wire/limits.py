"""Limits on what a request declares, checked before anything of that size is allocated."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from postred_contract.declarations import TEXT_KINDS
from postred_contract.errors import InvalidInputError, LimitExceededError
from postred_contract.fields import BUILD, FORWARD, MOST_LABELS, PLACEMENT, POSTERIOR

if TYPE_CHECKING:
    from postred_infra.settings import Settings

MAX_NAMES = 100
MAX_NAME_LENGTH = 100
SMALL_UNPACKED_BYTES = 256 << 20  # Up to this size, an npz may be compressed by any ratio.
_FIELDS = (BUILD | POSTERIOR | FORWARD | PLACEMENT).items()
_NAME_FIELDS = {name for name, field in _FIELDS if field.kind in TEXT_KINDS}
_SPARSE_FIELDS = {name for name, field in _FIELDS if field.kind == "matrix"}


def check(
    settings: "Settings",
    limit: str,
    found: float,
    subject: str,
    advice: str,
    field: str | None = None,
) -> None:
    """Refuse if `found` is over the setting `limit`; `subject` has a {} for the number."""
    allowed = getattr(settings, limit)
    if found > allowed:
        raise LimitExceededError(
            f"{subject.format(_number(found))}, and the limit is {_number(allowed)} ({limit}). "
            f"{advice}",
            field,
            found=found,
            limit=allowed,
        )


def most_names(field: str) -> int:
    return MOST_LABELS if field in BUILD and BUILD[field].kind == "labels" else MAX_NAMES


def out_of_memory() -> LimitExceededError:
    return LimitExceededError(
        "The server has too little memory for this request. Make it smaller, or send large "
        "arrays as an uncompressed npz."
    )


def check_packing(settings: "Settings", packed: int, unpacked: int) -> None:
    advice = "Send sparse matrices as sparse."
    check(settings, "max_unpacked_bytes", unpacked, "The npz unpacks to {} bytes", advice)
    if unpacked > SMALL_UNPACKED_BYTES:
        subject, advice = "The npz unpacks to {} times its size", f"{advice[:-1]}, or uncompressed."
        check(settings, "max_compression_ratio", unpacked // packed, subject, advice)


def check_fields(settings: "Settings", fields: Mapping[str, Any]) -> int:
    """Return how many values the fields come to, once read as float64."""
    total = 0
    for name, value in fields.items():
        if isinstance(value, dict):
            shape = _sparse_shape(value, name)
            total += sum(part.size for part in value.values())
            total += shape[0] if name in _SPARSE_FIELDS else math.prod(shape)
        elif isinstance(value, np.ndarray):
            shape = value.shape
            total += value.size
            if name in _NAME_FIELDS and value.nbytes > 4 * most_names(name) * MAX_NAME_LENGTH:
                raise InvalidInputError(f"{name} is far too long for a list of names.", name)
        else:
            continue
        advice = "Check its shape."
        check(settings, "max_nesting", len(shape), "An array has {} axes", advice, name)
        longest = max(shape, default=0)
        check(settings, "max_dimension", longest, "An array has an axis of {}", advice, name)
        subject = "As dense float64, the arrays come to {} bytes"
        check(settings, "max_unpacked_bytes", 8 * total, subject, advice, name)
    return total


def check_query(settings: "Settings", batch: int, flops: float, field: str) -> None:
    advice = "Split the batch."
    check(settings, "max_batch", batch, "The batch has {} members", advice, field)
    advice = "Split the batch, or ask for fewer times or samples."
    check(settings, "max_query_flops", flops, "The query takes about {} flops", advice, field)


def check_reply(settings: "Settings", size: int, field: str | None) -> None:
    advice = "Ask for npz and not JSON, or for less at a time."
    check(settings, "max_reply_bytes", size, "The reply would have about {} bytes", advice, field)


def _sparse_shape(parts: Mapping[str, Any], name: str) -> tuple[int, ...]:
    shape = parts["shape"]
    plain = all(isinstance(part, np.ndarray | np.generic) for part in parts.values())
    if plain and shape.dtype.kind in "iuf" and shape.size == 2:
        lengths = shape.ravel().tolist()
        if all(1 <= length < 1e30 and length == int(length) for length in lengths):
            return tuple(map(int, lengths))
    raise InvalidInputError(f"The shape of {name} must be two whole numbers above 0.", name)


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) and value < 1e15 else f"{value:.3g}"
