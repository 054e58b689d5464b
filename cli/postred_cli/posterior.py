"""`postred posterior`: from a file of measurements to a file of results."""

import os
from pathlib import Path
from typing import Annotated

import typer

from postred_cli.connection import connect, find
from postred_cli.console import warn
from postred_cli.options import ApiKey, AsJson, DecimalMark, ModelId, Url, field
from postred_contract.errors import InvalidInputError

QUERY = "Query"

Text = str | None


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
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .csv, .npz, .mat or .json to write."),
    ] = None,
    times: Annotated[Text, field("times", QUERY, "Other times than the build's.")] = None,
    include: Annotated[
        list[str] | None,
        field(
            "include",
            QUERY,
            "Of mean, variance or std (these by default), prior_variance, covariance, "
            "covariance_factor, samples, ensemble, log_evidence, information_gain, misfit.",
            "NAMES",
        ),
    ] = None,
    indices: Annotated[Text, field("indices", QUERY, "Only these states, counted from 0.")] = None,
    quantities: Annotated[Text, field("quantities", QUERY, "A matrix Q, to report on Q x.")] = None,
    predict_times: Annotated[
        Text, field("predict_times", QUERY, "Also predict the outputs at these times.")
    ] = None,
    sample_count: Annotated[int | None, field("sample_count", QUERY, "For samples.", "N")] = None,
    seed: Annotated[int | None, field("seed", QUERY, "For samples.", "N")] = None,
    time_column: Annotated[
        Text,
        field("time_column", "Reading files", "Its name, number from 1, or 0 for none.", "NAME"),
    ] = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Print the posterior as CSV with the columns index, mean and std.

    A VALUE is a number, a list (1,2,3), a range (10:10:1000), a FILE or a FILE:NAME.

    Example: `postred posterior $ID sensors.csv --out posterior.mat`
    """
    from postred_cli import results, values
    from postred_client.files import read_measurements

    _spare_inputs(out, file, times, indices, quantities, predict_times)
    write = results.writer(out, as_json, predicts=predict_times is not None)
    texts = dict(times=times, indices=indices, quantities=quantities, predict_times=predict_times)  # noqa: C408
    query = {
        name: values.read(text, name, decimal, file)
        for name, text in texts.items()
        if text is not None
    }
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
        wanted = values.names(include)
        wanted = wanted and ["variance" if name == "std" else name for name in wanted]
        answer = model.posterior(**query, include=wanted, sample_count=sample_count, seed=seed)
    warn(answer.warnings)
    write(answer, query.get("indices"))


def _spare_inputs(out: Path | None, *sources: Text) -> None:
    paths = (text for s in filter(None, sources) for text in (s, s.rpartition(":")[0]))
    if out and os.path.realpath(out) in map(os.path.realpath, paths):
        raise InvalidInputError(f"--out {out} would replace an input; give another name.", "out")
