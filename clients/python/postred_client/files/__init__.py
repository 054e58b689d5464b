"""Read problems and measurements from the files of solvers, loggers and spreadsheets.

Needs the `files` extra. A source is a path, or `PATH:NAME` for one variable, struct or sheet.
What cannot be read for certain raises FileError; what is read on an assumption gives a FileWarning.
"""

try:
    from postred_client.files._arrays import read_array
    from postred_client.files._errors import FileError, FileWarning
    from postred_client.files._inputs import read_inputs
    from postred_client.files._measurements import read_measurements
    from postred_client.files._problem import read_problem
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"Reading files needs {error.name}: install postred-client with its extra, [files].",
        name=error.name,
    ) from None

__all__ = [
    "FileError",
    "FileWarning",
    "read_array",
    "read_inputs",
    "read_measurements",
    "read_problem",
]
