"""Check the names of a request's sensors and inputs, and its unit of time."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.problem import values
from postred_contract.errors import InvalidInputError
from postred_contract.fields import LONGEST_LABEL, MOST_LABELS
from postred_contract.units import SECONDS, time_unit


def parse_names(given: Mapping[str, Any], sensors: int, inputs: int) -> dict[str, Any]:
    checked: dict[str, Any] = {
        field: _labels(given[field], field, count)
        for field, count in (("sensor_names", sensors), ("input_names", inputs))
        if field in given
    }
    if shared := set(checked.get("sensor_names", ())) & set(checked.get("input_names", ())):
        raise InvalidInputError(f"{min(shared)} names both a sensor and an input.", "input_names")
    if "time_unit" in given:
        if "G" in given:
            raise InvalidInputError("time_unit needs a system; a G has no times.", "time_unit")
        text = np.asarray(given["time_unit"], object)
        spelled = time_unit(str(text.item())) if text.size == 1 else None
        checked["time_unit"] = spelled or values.as_choice(given["time_unit"], "time_unit", SECONDS)
    return checked


def _labels(value: Any, field: str, count: int) -> list[str]:
    names = np.ravel(np.asarray(value, object)).tolist()
    if not all(isinstance(name, str) for name in names):
        raise InvalidInputError(f"{field} must be a list of text, as in ['T1', 'T2'].", field)
    if len(names) != count or count > MOST_LABELS:
        raise InvalidInputError(
            f"{field} has {len(names):,} names, and the model has {count:,} {field[:-6]}s. "
            + (f"Give one for each, up to {MOST_LABELS:,}." if count else "Give B or D too."),
            field,
        )
    names = [name.strip() for name in names]
    for name in names:
        if not (0 < len(name) <= LONGEST_LABEL and name.isprintable()):
            raise InvalidInputError(
                f"{field} has {name[:LONGEST_LABEL]!a}; a name is 1 to {LONGEST_LABEL} printable "
                "characters.",
                field,
            )
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InvalidInputError(f"{field} has {twice[0]} twice.", field)
    return names
