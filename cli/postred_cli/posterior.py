"""`postred posterior`: from a file of measurements to a file of results."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from postred_cli.connection import connect, find
from postred_cli.console import say, warn
from postred_cli.options import (
    ApiKey,
    AsJson,
    DecimalMark,
    ModelId,
    Url,
    field,
    is_value,
    takes_fields,
)
from postred_contract.errors import InvalidInputError
from postred_contract.fields import POSTERIOR

Text = str | None


@takes_fields({name: each for name, each in POSTERIOR.items() if name != "measurements"})
def posterior(
    model_id: ModelId,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="The measurements: a row for each time and a column for each sensor, with or "
            "without a time column. An empty or NaN cell is a missing value. "
            "Give - for standard input.",
        ),
    ],
    *,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .csv, .npz, .mat or .json to write."),
    ] = None,
    save_checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .npz for the next --checkpoint. It may be the same."),
    ] = None,
    time_column: Annotated[
        Text,
        field("time_column", "Reading files", "Its name, number from 1, or 0 for none.", "NAME"),
    ] = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
    **options: Any,
) -> None:
    """Print the posterior as CSV with the columns index, mean and std.

    With `--state-times`, the columns `of` and `time` tell the states, sources and outputs apart.

    A VALUE is a number, a list (1,2,3), a range (10:10:1000), a FILE or a FILE:NAME.
    `--include` takes std for variance. A time column in `--inputs` gives `--input-times`.

    Example: `postred posterior $ID sensors.csv --out posterior.mat`
    """
    import numpy as np

    from postred_cli import results, values
    from postred_client.files import read_measurements
    from postred_contract import monitor

    query = {name: value for name, value in options.items() if value is not None}
    texts = {name: text for name, text in query.items() if is_value(POSTERIOR[name])}
    _spare_inputs(out, file, *texts.values())
    _spare_inputs(
        save_checkpoint, file, *(text for name, text in texts.items() if name != "checkpoint")
    )
    wanted = values.names(query.get("include"))
    write = results.writer(out, as_json, query, "checkpoint" in (wanted or ()))
    inputs = texts.pop("inputs", None)
    query |= {name: values.read(text, name, decimal, file) for name, text in texts.items()}
    query["include"] = wanted and ["variance" if name == "std" else name for name in wanted]
    query["fit"] = values.names(query.get("fit"))
    if save_checkpoint:
        results.check_folder(save_checkpoint, "save_checkpoint")
        query["include"] = [*(query["include"] or POSTERIOR["include"].default), "checkpoint"]
    with connect(url, api_key) as client:
        model = find(client, model_id)
        model.wait()
        query |= read_measurements(
            "/dev/stdin" if file == "-" else file,
            model,
            times=query.get("times"),
            time_column=time_column,
            decimal=decimal,
        )
        if inputs is not None:
            count = model.summary().get("input_count", 0)
            from_file = values.inputs(inputs, count, decimal, file)
            query = from_file | query | {"inputs": from_file["inputs"]}
        answer = model.posterior(**query)
    warn(answer.warnings)
    for name, factors in answer.get("fitted", {}).items():
        say(
            f"Fitted factor on the {name}: {', '.join(f'{each:.4g}' for each in np.ravel(factors))}"
        )
    checkpoint = answer.get("checkpoint")
    if "checkpoint" not in (wanted or ()):
        answer.pop("checkpoint", None)
    write(answer, query)
    if save_checkpoint:  # Last, so that after any failure the same command can be run again.
        monitor.save_checkpoint(save_checkpoint, np.asarray(checkpoint))


def _spare_inputs(out: Path | None, *sources: Text) -> None:
    paths = (text for s in filter(None, sources) for text in (s, s.rpartition(":")[0]))
    if out and os.path.realpath(out) in map(os.path.realpath, paths):
        raise InvalidInputError(f"Writing {out} would replace an input; give another name.", "out")
