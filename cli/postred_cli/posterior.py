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
    DayFirst,
    DecimalMark,
    ModelId,
    Start,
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
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .csv, .xlsx, .nc, .vtu, .npz, .mat or .json to write.",
        ),
    ] = None,
    mesh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a .vtu: any mesh that meshio reads.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A picture to write: .png, .svg or .pdf.")
    ] = None,
    save_checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .npz for the next --checkpoint. It may be the same."),
    ] = None,
    time_column: Annotated[
        Text,
        field("time_column", "Reading files", "Its name, number from 1, or 0 for none.", "NAME"),
    ] = None,
    columns: Annotated[
        list[str] | None,
        field(
            "columns",
            "Reading files",
            "Those of the sensors, by name or by number from 1.",
            "NAMES",
        ),
    ] = None,
    input_columns: Annotated[
        list[str] | None, field("input_columns", "Reading files", "The same for --inputs.", "NAMES")
    ] = None,
    missing: Annotated[
        list[str] | None, field("missing", "Reading files", "Fill values, such as -9999.", "VALUES")
    ] = None,
    start: Start = None,
    day_first: DayFirst = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
    **options: Any,
) -> None:
    """Find the state, the sources and a forecast from a file of readings.

    It prints the initial state as CSV, with the columns index, mean and std. `--state-times` adds
    the state and the sources at those times, which may lie ahead.

    A VALUE is a number, a list (1,2,3), a range (10:10:1000), a FILE or a FILE:NAME.
    Given `--start`, times may be dates. `--include` takes std for variance. A time column in
    `--inputs` gives `--input-times`; a model with `input_names` finds its inputs in FILE too.

    Example: `postred posterior $ID sensors.csv --out posterior.mat`
    """
    import numpy as np

    from postred_cli import results, values
    from postred_client.files import read_measurements
    from postred_client.files._times import Timing
    from postred_contract import monitor
    from postred_contract.frames import plain_query

    query = {name: value for name, value in options.items() if value is not None}
    texts = {name: text for name, text in query.items() if is_value(POSTERIOR[name])}
    for target in (out, plot):
        _spare_inputs(target, file, mesh and str(mesh), *texts.values())
    results.check_picture(plot)
    _spare_inputs(
        save_checkpoint, file, *(text for name, text in texts.items() if name != "checkpoint")
    )
    wanted = values.names(query.get("include"))
    write = results.writer(out, as_json, query, "checkpoint" in (wanted or ()), mesh)
    if monitor.is_saved_monitor(saved := texts.get("checkpoint", "")):
        query["checkpoint"], start = monitor.load_checkpoint(saved, start)
        del texts["checkpoint"]
    reading: dict[str, Any] = {
        "decimal": decimal,
        "start": start,
        "day_first": day_first,
        "missing": values.items(missing),
    }
    inputs = texts.pop("inputs", None)
    timed = {name: texts[name] for name in texts if name.endswith("times")}
    query |= {n: values.read(text, n, decimal, file) for n, text in texts.items() if n not in timed}
    query["include"] = wanted and ["variance" if name == "std" else name for name in wanted]
    query["fit"] = values.names(query.get("fit"))
    if save_checkpoint:
        results.check_folder(save_checkpoint, "save_checkpoint")
        query["include"] = [*(query["include"] or POSTERIOR["include"].default), "checkpoint"]
    if mesh:
        query["include"] = [*(query["include"] or POSTERIOR["include"].default), "coordinates"]
    with connect(url, api_key) as client:
        model = find(client, model_id)
        model.wait()
        timing = Timing.of(start, day_first, model.summary())
        query |= {n: values.read(text, n, decimal, file, timing) for n, text in timed.items()}
        if isinstance(query.get("times"), list):
            query["times"] = plain_query({"times": query["times"], "start": start}, model.summary)[
                0
            ]["times"]
        found = read_measurements(
            "/dev/stdin" if file == "-" else file,
            model,
            times=query.get("times"),
            time_column=time_column,
            columns=values.items(columns),
            **reading,
        )
        query = (
            found
            | query
            | {name: found[name] for name in ("measurements", "times") if name in found}
        )
        if inputs is not None or input_columns:
            own = values.inputs(
                inputs or file, model, file, columns=values.items(input_columns), **reading
            )
            own |= {name: query[name] for name in texts if name == "input_times"}
            query.pop("input_times", None)
            query |= values.after_logged(found, own) if inputs is not None else own
        answer = model.posterior(**query, start=start)
        if plot:
            answer.plot(plot)
    warn(answer.warnings)
    for name, factors in answer.get("fitted", {}).items():
        say(
            f"Fitted factor on the {name}: {', '.join(f'{each:.4g}' for each in np.ravel(factors))}"
        )
    checkpoint = answer.get("checkpoint")
    if "checkpoint" not in (wanted or ()):
        answer.pop("checkpoint", None)
    write(answer)
    if save_checkpoint:  # Last, so that after any failure the same command can be run again.
        monitor.save_checkpoint(save_checkpoint, np.asarray(checkpoint), start)


def _spare_inputs(out: Path | None, *sources: Any) -> None:
    paths = (text for s in filter(None, sources) for text in (s, s.rpartition(":")[0]))
    if out and os.path.realpath(out) in map(os.path.realpath, paths):
        raise InvalidInputError(f"Writing {out} would replace an input; give another name.", "out")
