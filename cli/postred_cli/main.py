"""The `postred` command. Its modules import heavy libraries only inside the commands."""

import json
import logging
import sys
import warnings

import typer

from postred_cli import example_commands, model_commands, server_commands
from postred_cli.console import say
from postred_cli.placement import placement
from postred_cli.posterior import posterior
from postred_cli.submit import submit
from postred_contract import errors

# The first that fits gives the exit code; anything else gives 1.
EXIT_CODES: tuple[tuple[tuple[type[Exception], ...], int], ...] = (
    ((errors.InvalidInputError, errors.ConfigurationError), 2),
    ((errors.NotFoundError,), 3),
    ((errors.UnavailableError, errors.QueueFullError), 4),
    ((errors.NotReadyError, TimeoutError), 5),
    ((errors.AuthenticationError, errors.ForbiddenError), 6),
)

app = typer.Typer(
    help="Find a hidden field, unknown loads and a forecast from a linear model and its sensors.",
    epilog=(
        "Exit codes: 0 done, 1 failed, 2 wrong input, 3 no such model, 4 service unavailable, "
        "5 model not ready, 6 access refused."
    ),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["--help", "-h"]},
)
for panel, commands in {
    "Models": (submit, posterior, placement, *model_commands.COMMANDS),
    "Service": (server_commands.serve, server_commands.worker),
    "Examples": (example_commands.demo, example_commands.reproduce),
}.items():
    for command in commands:
        app.command(command.__name__.rstrip("_"), rich_help_panel=panel)(command)


def main() -> None:
    """Run the command line, with a message in place of a traceback for a user's mistake."""
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    notes = logging.getLogger("postred_client")
    notes.setLevel(logging.INFO)
    notes.handlers, notes.propagate = [logging.StreamHandler()], False
    try:
        app(prog_name="postred")
    except errors.PostredError as error:
        _fail(error)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(errors.PostredError(f"{place}{error.strerror or error}."))
    except MemoryError:
        _fail(errors.PostredError("This needs more memory than the machine has free."))


def _fail(error: errors.PostredError) -> None:
    say(f"error: {error}")
    if "--json" in sys.argv:
        print(json.dumps(error.to_problem()))
    sys.exit(next((code for kinds, code in EXIT_CODES if isinstance(error, kinds)), 1))
