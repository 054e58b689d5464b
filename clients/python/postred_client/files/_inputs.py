"""Read known inputs, and their times if the file has them."""

from typing import Any

import numpy as np
from scipy import sparse

from postred_client.files._errors import FileError, reading
from postred_client.files._measurements import report_order
from postred_client.files._sources import Found, Source, contents, named, only, variables_in
from postred_client.files._table import TIME_NAME, Table
from postred_client.files._times import named_time_column, times_in
from postred_client.files._variables import Hints


def read_inputs(source: Source, count: int, decimal: str | None = None) -> dict[str, Any]:
    """Return `inputs`, and `input_times` if there are any, for a model with `count` inputs."""
    found = variables_in(source)
    clocks = [one for one in found if TIME_NAME.fullmatch(one.leaf)]
    clocks = (named(found, "input_times") or clocks) if len(found) > 1 else []
    data = _variable([one for one in found if one not in clocks], found)
    value = data.read(Hints(decimal, (count, count + 1)))
    if isinstance(value, sparse.csr_array):
        value = value.toarray()
    if not isinstance(value, Table | np.ndarray):
        raise FileError(f"{data} holds text, not numbers.", "inputs")
    fields: dict[str, Any] = {"inputs": value}
    if isinstance(value, Table):
        with reading(data):
            fields = _from_table(value, count)
    if clocks and "input_times" not in fields and np.size(fields["inputs"]) > count:
        fields["input_times"] = only(clocks, "input_times").array("input_times", decimal)
    return fields


def _variable(candidates: list[Found], found: list[Found]) -> Found:
    if matches := named(candidates, "inputs") or named(candidates, "u"):
        return only(matches, "inputs")
    if len(candidates) == 1:
        return candidates[0]
    raise FileError(
        f"There is no variable inputs or u; choose one as FILE:NAME. {contents(found)}", "inputs"
    )


def _from_table(table: Table, count: int) -> dict[str, Any]:
    column = named_time_column(table, "Keep one.")
    values = table.values if column is None else np.delete(table.values, column, axis=1)
    is_series_in_a_row = count == 1 and len(values) == 1 and not table.headers
    if values.shape[1] != count and not is_series_in_a_row:
        beside = "" if column is None else " beside that of the times"
        advice = " If one holds the times, name it time in a header." if column is None else ""
        raise FileError(
            f"it has {values.shape[1]} columns{beside}, and the model has {count} inputs.{advice}",
            "inputs",
        )
    if table.headers:
        report_order("inputs", [name for at, name in enumerate(table.headers[0]) if at != column])
    return {"inputs": values} | ({} if column is None else {"input_times": times_in(table, column)})
