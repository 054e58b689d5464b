"""`postred submit`: from files and options to a model's id."""

from typing import Annotated

import typer

from postred_cli.connection import connect, find
from postred_cli.console import brief, print_json, say, warn
from postred_cli.options import ApiKey, AsJson, DecimalMark, Url, field

SYSTEM, PRIOR, METHOD, FILES = "System", "Prior and noise", "Reduction", "Reading files"

Text = str | None


def submit(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE",
            help="MATLAB, MatrixMarket, NumPy, JSON or table files, or a folder of them. "
            "Each variable that is named like an option below supplies it.",
        ),
    ] = None,
    A: Annotated[Text, field("A", SYSTEM, "The matrix in E x' = A x.")] = None,
    C: Annotated[Text, field("C", SYSTEM, "The sensors, y = C x.")] = None,
    E: Annotated[Text, field("E", SYSTEM, "The mass matrix, if there is one.")] = None,
    G: Annotated[Text, field("G", SYSTEM, "A forward matrix, in place of a system.")] = None,
    times: Annotated[
        Text, field("times", SYSTEM, "Observation times, or a table with them.")
    ] = None,
    dt: Annotated[Text, field("dt", SYSTEM, "The step of a discrete-time system.")] = None,
    time_range: Annotated[
        Text, field("time_range", SYSTEM, "When later queries must be accurate.", "FIRST,LAST")
    ] = None,
    prior_std: Annotated[Text, field("prior_std", PRIOR, "One number, or one per state.")] = None,
    prior_ensemble: Annotated[Text, field("prior_ensemble", PRIOR, "States × members.")] = None,
    prior_factor: Annotated[Text, field("prior_factor", PRIOR, "L, for a covariance L L'.")] = None,
    prior_covariance: Annotated[Text, field("prior_covariance", PRIOR, "States × states.")] = None,
    prior_mean: Annotated[
        Text, field("prior_mean", PRIOR, "Default: the ensemble's, or 0.")
    ] = None,
    noise_std: Annotated[Text, field("noise_std", PRIOR, "One number, or one per sensor.")] = None,
    noise_covariance: Annotated[
        Text, field("noise_covariance", PRIOR, "Sensors × sensors.")
    ] = None,
    method: Annotated[Text, field("method", METHOD, "auto, olr, lis-bt or pd-bt.", "NAME")] = None,
    tolerance: Annotated[
        Text, field("tolerance", METHOD, "In posterior standard deviations. Default: 1e-3.")
    ] = None,
    rank: Annotated[Text, field("rank", METHOD, "A fixed rank, in place of a tolerance.")] = None,
    horizon: Annotated[Text, field("horizon", METHOD, "For time-limited Gramians.")] = None,
    make_compatible: Annotated[
        bool | None,
        typer.Option(help="Widen the prior to suit lis-bt.", rich_help_panel=METHOD),
    ] = None,
    base: Annotated[Text, field("base", METHOD, "A model that supplies the rest.", "ID")] = None,
    unset: Annotated[
        list[str] | None, field("unset", METHOD, "Fields of the base to drop.", "NAMES")
    ] = None,
    ignore: Annotated[
        list[str] | None, field("ignore", FILES, "Fields not to take from the files.", "NAMES")
    ] = None,
    decimal: DecimalMark = None,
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
) -> None:
    """Build a model, and print its id.

    A VALUE is a number, a list (1,2,3), a range (10:10:1000), a FILE, a FILE:NAME for one
    variable or sheet, or the NAME of a variable in the files. Options take precedence over files.

    Example: `postred submit rail.mat --times 10:10:1000 --prior-std 1 --noise-std 0.05`
    """
    options = dict(locals())
    from postred_cli import values
    from postred_client.files import read_problem

    with connect(url, api_key) as client:
        given = {name: options.pop(name) for name in ("method", "make_compatible")}
        given |= {"base": base and find(client, base).id, "unset": values.names(unset)}
        for name in _VALUES:
            if options[name] is not None:
                given[name] = values.parse(options[name], name)
        ignored = values.names(ignore) or ()
        fields = read_problem(*files or (), ignore=ignored, decimal=decimal, **given)
        model = client.submit(progress=progress, **fields)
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


_VALUES = (
    *("A", "C", "E", "G", "times", "dt", "time_range", "tolerance", "rank", "horizon"),
    *("prior_std", "prior_ensemble", "prior_factor", "prior_covariance", "prior_mean"),
    *("noise_std", "noise_covariance"),
)
