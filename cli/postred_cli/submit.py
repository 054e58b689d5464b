"""`postred submit`: from files and options to a model's id."""

from typing import Annotated, Any

import typer

from postred_cli.connection import connect, find
from postred_cli.console import brief, print_json, say, warn
from postred_cli.options import (
    ApiKey,
    AsJson,
    DayFirst,
    DecimalMark,
    Labels,
    Start,
    Url,
    field,
    is_value,
    label_changes,
    takes_fields,
)
from postred_contract.fields import BUILD

FILES = "Reading files"


@takes_fields(BUILD)
def submit(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE",
            help="Files of matrices or tables, or a folder of them. "
            "Each variable that is named like an option below supplies it, but for B and D.",
        ),
    ] = None,
    *,
    name: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="It serves as the id does, and moves here from any other model."
        ),
    ] = None,
    label: Labels = None,
    ignore: Annotated[
        list[str] | None, field("ignore", FILES, "Fields not to take from the files.", "NAMES")
    ] = None,
    decimal: DecimalMark = None,
    start: Start = None,
    day_first: DayFirst = None,
    wait: Annotated[bool, typer.Option(help="Wait until the model is ready.")] = True,
    timeout: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long to wait.")
    ] = 3600,
    progress: Annotated[
        bool | None, typer.Option(help="Show a progress bar. Default: in a terminal.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
    **options: Any,
) -> None:
    """Build a model, and print its id.

    A VALUE is a number, a list (1,2,3), a range (10:10:1000), a FILE, a FILE:NAME for one
    variable or sheet, or the NAME of a variable in the files. Options take precedence over files.

    Example: `postred submit rail.mat --times 10:10:1000 --prior-std 1 --noise-std 0.05`
    """
    from postred_cli import values
    from postred_client.files import read_problem

    with connect(url, api_key) as client:
        labels = label_changes(label)
        given = {key: value for key, value in options.items() if value is not None}
        given |= {n: values.parse(text, n) for n, text in given.items() if is_value(BUILD[n])}
        given |= {n: values.names(texts) for n, texts in given.items() if BUILD[n].kind == "names"}
        given |= {n: values.items(texts) for n, texts in given.items() if BUILD[n].kind == "labels"}
        if given.get("base"):
            given["base"] = find(client, given["base"]).id
        ignored = values.names(ignore) or ()
        fields = read_problem(
            *files or (), ignore=ignored, decimal=decimal, start=start, day_first=day_first, **given
        )
        model = client.submit(progress=progress, name=name, labels=labels, **fields)
        if wait:
            try:
                model.wait(timeout, progress=progress)
            except KeyboardInterrupt:
                say(f"The build goes on. To cancel it: postred delete {model.id}")
                raise
    if model.status == "ready":
        sizes = f"rank {model.rank} of {model.state_dim:,} states"
        say(f"{model.method}, {sizes}, in {model.timings.total:.2f} s: {brief(model.accuracy)}")
    warn(model.warnings)
    if as_json:
        print_json(model.summary())
    else:
        print(model.id)
