"""How a field is declared, and how its declaration becomes a function's keyword."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar, get_args, get_type_hints

from numpy.typing import ArrayLike

F = TypeVar("F", bound=Callable[..., Any])

Kind = Literal[
    "matrix",  # Stays sparse if it is.
    "dense matrix",
    "vector",
    "series",  # A row for each time, or a batch of such tables.
    "gappy series",  # The same, with missing values.
    "indices",
    "number",  # Above 0.
    "count",  # A whole number from 1.
    "seed",  # A whole number from 0.
    "flag",
    "choice",
    "level",  # A choice among numbers, of which one is infinite.
    "names",  # Any number of `choices`.
    "labels",  # Names that the user makes up.
    "model",  # A model's id or name.
    "date",
]
TEXT_KINDS = ("choice", "level", "names", "labels", "model", "date")


class SparseLike(Protocol):
    def tocoo(self) -> Any: ...


MatrixLike = ArrayLike | SparseLike | Mapping[str, Any]


@dataclass(frozen=True)
class Field:
    kind: Kind
    about: str  # For the OpenAPI document and the command's help.
    group: str = "Query"  # Its panel in the command's help.
    default: Any = None  # A new field at its default stays out of a model's id.
    choices: tuple[str, ...] = ()
    #: Whether a file's variable of this name supplies it unasked. False for every new field:
    #: files that load today may hold a variable so named.
    from_files: bool = False

    @property
    def description(self) -> str:
        """`about`, with the default."""
        if not self.default:
            return self.about
        values = self.default if isinstance(self.default, tuple) else (self.default,)
        return f"{self.about} Default: {' and '.join(map(str, values))}."


def declared(keywords: type) -> dict[str, Field]:
    """Return the fields of a TypedDict, each of whose members is annotated with its Field."""
    hints = get_type_hints(keywords, include_extras=True)
    return {name: get_args(hint)[1] for name, hint in hints.items()}


def with_keywords(keywords: type) -> Callable[[F], F]:
    """Spell out `**fields` in a function's signature, for `help` and a notebook's completion."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        named = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in get_type_hints(keywords).items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *named, rest])
        return function

    return decorate
