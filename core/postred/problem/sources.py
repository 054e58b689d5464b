"""Check the unknown sources of a request."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.linalg.arrays import Array, nonzeros
from postred.lti.sources import NO_SOURCES, Sources
from postred.problem import values
from postred.problem.values import shape_text, with_rows
from postred_contract.errors import InvalidInputError
from postred_contract.fields import SOURCE_FIELDS, SOURCE_KINDS

_TIMED = ("exponential", "smooth")


def parse_sources(given: Mapping[str, Any], sensors: int, states: int) -> Sources:
    S = T = None
    if "source_matrix" in given:
        S = with_rows(given["source_matrix"], "source_matrix", states, "state")
    if "source_feedthrough" in given:
        T = with_rows(given["source_feedthrough"], "source_feedthrough", sensors, "row of C")
    if (either := S if S is not None else T) is None:
        if stray := [name for name in SOURCE_FIELDS if name in given]:
            raise InvalidInputError(
                f"{stray[0]} has no effect without source_matrix or source_feedthrough.", stray[0]
            )
        return NO_SOURCES
    count = either.shape[1]
    if T is not None and T.shape[1] != count:
        raise InvalidInputError(
            f"source_feedthrough is {shape_text(T.shape)}; it needs one column per source, as "
            f"source_matrix has: {count}. Give a column of zeros where one does not apply.",
            "source_feedthrough",
        )
    kinds = _kinds(given, count)
    if T is not None and (direct := np.flatnonzero(nonzeros(T, 0) * np.equal(kinds, "white"))).size:
        raise InvalidInputError(
            f"Source {direct[0]} is white, so it can have no source_feedthrough. Add it to the "
            "noise, or make it exponential.",
            "source_feedthrough",
        )
    std, timed = _numbers(given, "source_std", count, "each source's size"), np.isin(kinds, _TIMED)
    if std.min() < 0:
        raise InvalidInputError(
            f"source_std holds {std.min():g}; it cannot be negative.", "source_std"
        )
    time = np.zeros(count)
    if timed.any():
        time = _numbers(given, "source_time", count, "the correlation time") * timed
        if (least := time[timed].min()) < 1 / values.LARGEST:
            raise InvalidInputError(
                f"source_time holds {least:g}; it must be above 0. For a source with no memory, "
                "give the source_kind white.",
                "source_time",
            )
    level = values.as_vector(given.get("source_level", 0), "source_level", count, "source")
    T = None if S is not None and T is not None and not nonzeros(T) else T
    return Sources(S, T, kinds, std, time, level)


def canonical(sources: Sources) -> dict[str, Any]:
    """Return the fields, in one form however they were sent."""
    forms = sources.S, sources.T, " ".join(sources.kinds), sources.std, sources.time, sources.level
    return dict(zip(SOURCE_FIELDS, forms if sources.kinds else [None] * len(forms), strict=True))


def _kinds(given: Mapping[str, Any], count: int) -> tuple[str, ...]:
    field = "source_kind"
    if field not in given:
        raise InvalidInputError(f"{field} is missing: give {', '.join(SOURCE_KINDS)}.", field)
    if isinstance(given[field], set | frozenset):
        raise InvalidInputError(f"{field} is a set, which has no order; give a list.", field)
    text = np.asarray(given[field], object)  # The canonical form is one text.
    is_text = text.size == 1 and isinstance(text.item(), str)
    kinds = values.as_names(text.item().split() if is_text else given[field], field, SOURCE_KINDS)
    if len(kinds) not in (1, count):
        raise InvalidInputError(
            f"{field} has {len(kinds)} names; give one, or one per source: {count}.", field
        )
    return tuple(kinds * (count // len(kinds)))


def _numbers(given: Mapping[str, Any], field: str, count: int, meaning: str) -> Array:
    if field not in given:
        raise InvalidInputError(f"{field} is missing: give {meaning}.", field)
    return values.as_vector(given[field], field, count, "source")
