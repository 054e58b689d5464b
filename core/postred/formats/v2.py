"""Format 2: the members of format 1, and those of known inputs. So it reads format 1 as well.

A name here is part of the format. To change one, add a format and keep reading the old.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postred.formats import v1
from postred.formats.members import flattened, optional
from postred.linalg.arrays import Array
from postred.lti.forced import StateSpace
from postred.online.data import ModelData
from postred.working.inputs import InputModel, Transfer

FORMAT_VERSION = 2


def pack(model: ModelData) -> dict[str, Array]:
    arrays = {"format_version": np.array(FORMAT_VERSION), **v1.pack(model)}
    return arrays if model.inputs is None else arrays | _pack_inputs(model.inputs)


def unpack(stored: Mapping[str, Array]) -> ModelData:
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    model = v1.unpack(arrays)
    return replace(model, inputs=_unpack_inputs(arrays)) if "input_count" in arrays else model


def _pack_inputs(inputs: InputModel) -> dict[str, Array]:
    entries: dict[str, Any] = {
        "input_count": np.array(inputs.count),
        "input_hold": np.array(inputs.hold),
        "D": inputs.D,
    }
    if (transfer := inputs.transfer) is not None:
        entries["transfer_safety"] = np.array(transfer.safety)
        entries["transfer_until"] = np.array(transfer.until)
        for role, each in (("transfer", transfer.working), ("compared", transfer.comparison)):
            if each is not None:
                entries |= {f"{role}_A": each.A, f"{role}_B": each.B, f"{role}_C": each.C}
    return flattened(entries)


def _unpack_inputs(arrays: Mapping[str, Array]) -> InputModel:
    def state_space(role: str) -> StateSpace:
        A, B, C = (arrays[f"{role}_{name}"] for name in "ABC")
        return StateSpace(A, B, C, float(arrays["dt"]) if "dt" in arrays else None)

    transfer = None
    if "transfer_A" in arrays:
        transfer = Transfer(
            working=state_space("transfer"),
            comparison=state_space("compared") if "compared_A" in arrays else None,
            safety=float(arrays["transfer_safety"]),
            until=float(arrays["transfer_until"]),
        )
    count, hold = int(arrays["input_count"]), str(arrays["input_hold"])
    return InputModel(count, hold, transfer, optional(arrays, "D"))
