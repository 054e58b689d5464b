"""The arguments that several commands share."""

from typing import Annotated, Any

import typer


def field(name: str, panel: str, text: str, metavar: str = "VALUE") -> Any:
    """Return the option for a field of the API, which has the field's name with dashes."""
    flag = "--" + name.replace("_", "-")
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)


ModelId = Annotated[
    str, typer.Argument(metavar="ID", help="A model's id, or its first characters.")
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
