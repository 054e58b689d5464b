"""The arguments that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import typer

from postred_contract.declarations import TEXT_KINDS, Field
from postred_contract.errors import InvalidInputError

F = TypeVar("F", bound=Callable[..., None])


def field(name: str, panel: str, text: str, metavar: str = "VALUE") -> Any:
    """Return the option for a field of the API, which has the field's name with dashes."""
    flag = "--" + name.replace("_", "-")
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)


def takes_fields(fields: Mapping[str, Field]) -> Callable[[F], F]:
    """Give a command an option for each of these fields, which it receives as `**options`."""

    def decorate(command: F) -> F:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        arguments = [p for p in own if p.kind is not p.KEYWORD_ONLY]
        added = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_option(name, each)
            )
            for name, each in fields.items()
            if name not in signature.parameters
        ]
        parameters = [*arguments, *added, *own[len(arguments) :]]
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def is_value(declared: Field) -> bool:
    """Whether the option's text is a VALUE: numbers, or the place of some in a file."""
    if declared.kind in ("count", "seed"):
        return declared.from_files
    return declared.kind not in ("flag", *TEXT_KINDS)


def _option(name: str, declared: Field) -> Any:
    text, panel = declared.description, declared.group
    if declared.kind == "flag":
        return Annotated[bool | None, typer.Option(help=text, rich_help_panel=panel)]
    if declared.choices and name != "unset":
        text += f" Choose from {', '.join(declared.choices)}."
    forms = {"names": (list[str], "NAMES"), "choice": (str, "NAME"), "model": (str, "ID")}
    forms |= {"level": (str, "NUMBER"), "labels": (list[str], "NAMES")}
    kind, metavar = (str, "VALUE") if is_value(declared) else forms.get(declared.kind, (int, "N"))
    return Annotated[kind | None, field(name, panel, text, metavar)]


ModelId = Annotated[
    str, typer.Argument(metavar="ID", help="A model's name, or its id, or the start of that.")
]
Url = Annotated[
    str | None,
    field("url", "Service", "Default: POSTRED_URL, or else http://127.0.0.1:8000.", "URL"),
]
ApiKey = Annotated[
    str | None,
    field("api_key", "Service", "Safer as POSTRED_API_KEY, which other users cannot see.", "KEY"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result, or the error, as JSON.")]
DecimalMark = Annotated[
    str | None,
    field("decimal", "Reading files", "The decimal mark, where a table leaves it in doubt.", ".|,"),
]
Start = Annotated[
    str | None,
    field(
        "start",
        "Reading files",
        "Time 0, for files with dates: '2026-03-02 10:00'. It may end in a zone, such as "
        "Europe/Berlin.",
        "DATE",
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first",
        help="How to read a date such as 03/02/2026.",
        rich_help_panel="Reading files",
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label",
        metavar="KEY=VALUE",
        help="A label of the model; KEY= removes one. Repeat it for more.",
    ),
]


def label_changes(texts: list[str] | None) -> dict[str, Any]:
    if wrong := [text for text in texts or () if "=" not in text]:
        raise InvalidInputError(f"--label {wrong[0]} must be written as KEY=VALUE.", "labels")
    return {key: value or None for key, _, value in (text.partition("=") for text in texts or ())}
