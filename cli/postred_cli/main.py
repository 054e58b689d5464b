"""The `postred` command. Its modules import heavy libraries only inside the commands."""

import sys

import typer

from postred_cli import server_commands
from postred_contract.errors import PostredError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(server_commands.serve)
app.command()(server_commands.worker)


def main() -> None:
    try:
        app(prog_name="postred")
    except PostredError as error:
        sys.exit(f"error: {error}")
