"""A source, `PATH` or `PATH:NAME`, and the variables that it stands for."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from postred_client.files import _formats, _matrices
from postred_client.files._entries import Entries
from postred_client.files._errors import FileError, reading
from postred_client.files._stamps import is_clock
from postred_client.files._table import Table
from postred_client.files._times import Timing, only_times
from postred_client.files._variables import UNNAMED, Hints, Variable, usable
from postred_contract.declarations import TEXT_KINDS
from postred_contract.fields import BUILD, POSTERIOR

Source = str | os.PathLike[str]

_FIELDS = BUILD | POSTERIOR
_VECTORS = {n for n, field in _FIELDS.items() if field.kind in ("vector", "indices")} - {
    "time_range"
}
_TIMES = {name for name in _VECTORS if name.endswith("times")}
_WORDS = {name for name, field in _FIELDS.items() if field.kind in TEXT_KINDS}
_SQUARE_OR_WIDE = ("A", "E", "C", "prior_covariance", "noise_covariance", "prior_ensemble")


@dataclass(frozen=True)
class Found:
    """One variable of one file."""

    path: Path
    name: str
    variable: Variable
    alias: str | None = None  # The field that the file's own name says it holds.

    @property
    def leaf(self) -> str:
        """The name without that of the struct around it."""
        return self.alias or self.name.rpartition(".")[2]

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    def read(self, hints: Hints) -> Any:
        if hints.decimal not in (None, ".", ","):
            raise FileError(f"decimal is {hints.decimal!r}; give '.' or ','.", "decimal")
        with reading(self):
            return usable(self.variable(hints))

    def array(self, field: str | None, decimal: str | None, timing: Timing | None = None) -> Any:
        value = self.entries(field, decimal, timing, None)
        with reading(self):
            return value.matrix(field, None) if isinstance(value, Entries) else value

    def entries(
        self, field: str | None, decimal: str | None, timing: Timing | None, states: int | None
    ) -> Any:
        """The same, but a list of entries stays one. `states` is their number, if it is known."""
        # Where the wrong number of columns cannot fit the rest of the problem, 1,5 is not in doubt.
        widths = (1,) if field in _VECTORS else (2,) if field in _SQUARE_OR_WIDE else ()
        value = self.read(
            Hints(
                decimal,
                widths,
                series=field in _TIMES and self.name == UNNAMED,
                members=field == "prior_ensemble",
            )
        )
        if field in _TIMES and isinstance(value, list) and is_clock(value[0]):
            value = Table.of_arrays([("time", value)])
        if isinstance(value, str | list) and field not in (None, *_WORDS):
            raise FileError(f"{self} holds text, and {field} must be numbers.", field)
        if not isinstance(value, Table):
            return value
        with reading(self):
            if field in _TIMES:
                return only_times(value, timing or Timing.of(None, None, {}))
            return _matrices.from_table(value, field, states)


def variables_in(source: Source) -> list[Found]:
    path, wanted = Path(source), None
    with reading(source):
        if ":" in path.name and not path.exists():
            name, _, wanted = path.name.rpartition(":")
            path = path.with_name(name)
    with reading(path):
        found = [Found(path, *item) for item in _formats.variables(path.expanduser()).items()]
    if not found:
        raise FileError(f"{path} holds no numbers.")
    if wanted is None:
        return found
    if chosen := select(found, wanted):
        return chosen
    raise FileError(f"{path} has no variable {wanted}. {contents(found)}", wanted)


def select(found: list[Found], wanted: str) -> list[Found]:
    """Return the one variable of this name, or the fields of the struct of this name."""
    for spell in (str, str.lower):
        if exact := [one for one in found if spell(one.name) == spell(wanted)]:
            return [only(exact, wanted)]
        if inside := [one for one in found if spell(one.name).startswith(spell(wanted) + ".")]:
            return inside
    fields = named(found, wanted)
    return [only(fields, wanted)] if fields else []


def named(found: list[Found], name: str) -> list[Found]:
    """Return the variables of this name, or else those of this name in another spelling."""
    exact = [one for one in found if one.leaf == name]
    return exact or [one for one in found if loosely(one.leaf) == loosely(name)]


def loosely(name: str) -> str:
    return "".join(letter for letter in name.lower() if letter not in "_- ")


def only(candidates: list[Found], name: str) -> Found:
    if len(candidates) > 1:
        raise FileError(
            f"{name} could be {' or '.join(map(str, candidates))}. "
            f"Choose one by giving it as FILE:NAME, such as {candidates[0]}.",
            name,
        )
    return candidates[0]


def contents(found: list[Found]) -> str:
    """Return a sentence for each file that lists what it has."""
    files: dict[Path, list[str]] = {}
    for one in found:
        files.setdefault(one.path, []).append(one.name or "one array with no name")
    sentences = [f"{path.name} has: {', '.join(names)}." for path, names in files.items()]
    return " ".join(sentences)


def choose(found: list[Found], source: Source, field: str | None) -> Found:
    """Return the source's variable that is named as the field, or else its only one."""
    candidates = named(found, field) if field else []
    if not candidates and len(found) != 1:
        raise FileError(
            f"{source} has no variable {field}; choose one as {source}:NAME. {contents(found)}"
            if field
            else f"Choose a variable as {source}:NAME. {contents(found)}",
            field,
        )
    return only(candidates or found, field or UNNAMED)
