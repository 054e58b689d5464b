"""The commands that need no files and no running service."""

from pathlib import Path
from typing import Annotated

import typer

from postred_cli.console import print_json, say
from postred_cli.options import AsJson


def demo(
    figure: Annotated[
        Path, typer.Option(metavar="FILE", help="The picture to save: .png, .svg or .pdf.")
    ] = Path("postred-demo.png"),
    as_json: AsJson = False,
) -> None:
    """Start the service, infer a plate's hidden heater from a few sensors, and stop."""
    from postred_cli.demo import run

    run(figure, as_json)


def reproduce(
    iss: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            metavar="FILE",
            help="iss1R.mat, of the SLICOT benchmarks. Without it, only the heat plate is run.",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", file_okay=False, metavar="DIR", help="For the results.")
    ] = Path("reproduction"),
    data_sets: Annotated[int, typer.Option(min=1, metavar="N", help="To average over.")] = 100,
    as_json: AsJson = False,
) -> None:
    """Rerun the paper's experiments, and print the paths of the tables and figures."""
    from postred_cli.reproduce import run

    paths = [str(path) for path in run(out, iss, say, data_sets)]
    if as_json:
        print_json(paths)
    else:
        print("\n".join(paths))
