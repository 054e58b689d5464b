"""Find the fields of a request among the variables of one or more files."""

import difflib
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from postred_client.files._arrays import is_folder, members_in
from postred_client.files._entries import Entries
from postred_client.files._errors import FileError, log, reading, warn
from postred_client.files._folders import ASKED_FOR, UNASKED, field_variables
from postred_client.files._matrices import from_grid
from postred_client.files._sources import (
    Found,
    Source,
    choose,
    contents,
    loosely,
    named,
    only,
    select,
    variables_in,
)
from postred_client.files._times import Timing
from postred_contract.declarations import TEXT_KINDS
from postred_contract.fields import ALTERNATIVES, BUILD, STATE_SPACE, SYSTEM_FIELDS

_NUMERIC = tuple(name for name, f in BUILD.items() if f.kind not in (*TEXT_KINDS, "flag"))
# A field on the left that is given outright stands in for the files' fields on the right.
_OVERRIDES = (
    *((group, group) for group in ALTERNATIVES),
    (("G",), SYSTEM_FIELDS),
    (("A", "C", "stiffness"), ("G",)),
    (("stiffness",), STATE_SPACE),
)
_LOOKALIKES = {"M": "E", "mass": "E", "Ts": "dt", "t": "times", "ensemble": "prior_ensemble"}


def read_problem(
    *sources: Source,
    ignore: Collection[str] = (),
    decimal: str | None = None,
    start: Any = None,
    day_first: bool | None = None,
    **given: Any,
) -> dict[str, Any]:
    """Return the fields for `reduce`: those `given`, and the rest from these files and folders.

    A variable supplies the field of its name, in any case, also from inside a struct. A file of
    one array is named by its suffix or the end of its name: rail.A, rail_A.mtx, prior_std.csv.
    Other variables, and the fields in `ignore`, are left alone. In place of its numbers, a given
    field may be a source, or the name of a variable in `sources`. Dates among `times` count from
    `start`.
    """
    fields = {name: value for name, value in given.items() if value is not None}
    for name in set(ignore) - set(BUILD):
        raise FileError(f"{name} cannot be ignored: the fields are {', '.join(BUILD)}.", "ignore")
    skipped = {*ignore, *fields}
    skipped.update(name for keys, names in _OVERRIDES if set(keys) & set(fields) for name in names)
    found = [one for source in sources for one in field_variables(source)]
    timing = Timing.of(start, day_first, {"time_unit": fields.get("time_unit")})
    sought = {
        name: fields.pop(name)
        for name in _NUMERIC
        if isinstance(fields.get(name), str | os.PathLike)
    }
    if is_folder(sought.get("prior_ensemble", "")):
        fields["prior_ensemble"] = members_in(
            Path(sought.pop("prior_ensemble")).expanduser(), decimal
        )
    chosen = {name: _referred_to(source, found, name) for name, source in sought.items()}
    is_plain = bool({"A", "G", "base"} & {*fields, *chosen}) or (
        "stiffness" not in skipped
        and bool(named(found, "A") or named(found, "G") or named(found, "MA"))
    )
    aliases = _aliases(found, skipped, is_plain, "order" in fields)
    used, dofs = set(), None
    for name in sorted(BUILD, key=lambda name: name not in ("G", "A", "stiffness")):
        one = chosen.get(name)
        if (
            one is None
            and name not in skipped
            and (name in UNASKED or not (is_plain or name in ASKED_FOR))
        ):
            candidates = _candidates(found, name, fields) or (
                named(found, aliases[name]) if name in aliases else []
            )
            one = only(candidates, name) if candidates else None
            one = None if one is None or _is_unrelated(one, name, fields) else one
        if one is None:
            continue
        states = _states(fields, name)
        value = one.entries(name, decimal, timing, states)
        with reading(one):
            if isinstance(value, Entries):
                dofs = value.dofs if dofs is None else dofs
                value = (value if value.dofs is None else value.on(dofs)).matrix(name, states)
            if name == "prior_ensemble" and np.ndim(value) > 2:
                value = from_grid(value, one.path, states)
        if (value := _field(value, name)) is not None:
            fields[name] = value
            used.add(str(one))
            log.info("%s: %s, from %s", name, _describe(value), one)
            chosen[name] = one
    if "base" not in fields and "G" not in fields:
        _require_system(fields, found)
    if "dt" in fields and "dt" not in skipped:
        warn("dt is taken from the file, so A is a discrete-time step. If it is not, --ignore dt.")
    if (
        fields.get("order") == 2
        and "stiffness" in fields
        and "C" not in skipped
        and np.shape(fields.get("C", 0)) == np.shape(fields["stiffness"])
    ):
        warn(
            "C is square, and is taken as the sensors. If it is the damping, give --damping C and "
            "--C."
        )
    lookalikes = _LOOKALIKES | ({"M": "mass"} if "stiffness" in fields else {})
    lookalikes |= {"Mc": "E"} if "A" in chosen and chosen["A"].leaf == "MA" else {}
    _report_unused([one for one in found if str(one) not in used], {*skipped, *fields}, lookalikes)
    return fields


def _aliases(
    found: list[Found], skipped: set[str], is_plain: bool, has_order: bool
) -> dict[str, str]:
    """COMSOL exports Mc x′ = MA x + MB u, and a structure's matrices are usually K and M."""
    if is_plain:
        return {} if "A" in skipped or named(found, "A") else {"A": "MA", "E": "Mc"}
    return {"stiffness": "K", "mass": "M"} if has_order else {}


def _states(fields: dict[str, Any], name: str) -> int | None:
    """Return the number of equations, if the fields so far tell it."""
    for known in ("A", "stiffness", "G"):
        if known in fields and known != name and len(shape := np.shape(fields[known])) == 2:
            return int(shape[1])
    return None


def _referred_to(source: Source, found: list[Found], field: str) -> Found:
    """Return the variable that a source stands for, or that a bare name does among `found`."""
    text = os.fspath(source)
    if Path(text).expanduser().exists() or ":" in text or not found:
        return choose(variables_in(source), source, field)
    if chosen := select(found, text):
        return choose(chosen, f"{chosen[0].path}", field)
    raise FileError(f"{field}: there is no file or variable {text}. {contents(found)}", field)


def _candidates(found: list[Found], name: str, fields: dict[str, Any]) -> list[Found]:
    """Return the variables named so, but for stray lower-case letters beside another model."""
    candidates = named(found, name)
    if name == "G":
        is_other_model = bool(named(found, "A") and named(found, "C"))
    else:
        is_other_model = "G" in fields and name in SYSTEM_FIELDS
    if is_other_model:  # Both kinds of model, spelled as the fields are, is for the user to settle.
        return [one for one in candidates if one.leaf == name and name in ("G", "A", "C")]
    return candidates


def _is_unrelated(one: Found, name: str, fields: dict[str, Any]) -> bool:
    """Whether this is a workspace's `e` for the vector of ones, say, and no mass matrix."""
    if name != "E" or one.leaf == "E" or "A" not in fields:
        return False
    try:
        return bool(np.shape(one.array(name, None)) != np.shape(fields["A"]))
    except FileError:
        return True


def _field(value: Any, name: str) -> Any:
    """Return the field's value, or None for MATLAB's []."""
    if not isinstance(value, np.ndarray):
        return value
    if value.size == 1 and BUILD[name].kind == "flag" and value.item() in (0, 1):
        return bool(value.item())
    if value.size == 1 and BUILD[name].kind == "count" and value.item().is_integer():
        return int(value.item())
    return value.item() if value.size == 1 else value if value.size else None


def _require_system(fields: dict[str, Any], found: list[Found]) -> None:
    for names in (("A", "stiffness"), ("C", "C_velocity", "C_acceleration")):
        if set(names).isdisjoint(fields) and found:
            name, advice = (
                names[0],
                f"If one of these is {names[0]}, say so with --{names[0]} FILE:NAME.",
            )
            if name == "A" and named(found, "K"):
                advice += " If K is a stiffness, give --order: 1 for heat, or 2 for vibration."
            raise FileError(
                f"There is no {name}; a model needs A and C, or G. {contents(found)} {advice}", name
            )


def _report_unused(
    unused: list[Found], settled: Collection[str], lookalikes: dict[str, str]
) -> None:
    if unused:
        log.info("not used: %s", ", ".join(one.name or one.path.name for one in unused))
    absent = [name for name in BUILD if name not in settled]
    for one in unused:
        near = difflib.get_close_matches(one.leaf.lower(), UNASKED, 1, cutoff=0.85)
        is_asked_for = "_" in one.leaf and one.leaf in BUILD and one.leaf not in UNASKED
        name = one.leaf if is_asked_for else lookalikes.get(one.leaf, near[0] if near else "")
        if name in absent and (is_asked_for or loosely(one.leaf) != loosely(name)):
            warn(f"{one} is not used. If it is {name}, add --{name.replace('_', '-')} {one}")


def _describe(value: Any) -> str:
    if not hasattr(value, "shape"):
        return str(value)
    return "×".join(map(str, value.shape)) + (" sparse" if hasattr(value, "nnz") else "")
