"""JSON: an array, an object of variables, or a table in one of the layouts that pandas writes."""

import json
from functools import partial
from typing import Any

from postred_client.files import _cells
from postred_client.files._errors import FileError, warn
from postred_client.files._stamps import is_clock
from postred_client.files._table import Table
from postred_client.files._text import is_number
from postred_client.files._variables import UNNAMED, Hints, Variables, nested


def variables(text: str) -> Variables:
    try:
        value = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or not text.lstrip().startswith("{"):
            place = f"line {error.lineno}, column {error.colno}"
            raise FileError(f"it is not valid JSON at {place}: {error.msg}.") from None
        value = [json.loads(line) for line in text.split("\n") if line.strip()]  # JSON Lines.
    if rows := _rows(value):
        return {UNNAMED: partial(_table, rows)}
    found = {name.removeprefix("."): variable for name, variable in nested({UNNAMED: value})}
    for name, member in value.items() if isinstance(value, dict) else ():
        found |= (
            {name: partial(_table, rows)}
            if isinstance(member, list) and (rows := _rows(member))
            else {}
        )
    return found


def _rows(value: Any) -> list[list[Any]] | None:
    """Return a header and rows, if the value is a table."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        names = list(dict.fromkeys(name for record in value for name in record))
        if len(names) * len(value) > max(100 * sum(map(len, value)), 1e6):
            raise FileError("its records share hardly any of their names.")
        return [names, *([record.get(name) for name in names] for record in value)]
    if not isinstance(value, dict) or not value:
        return None
    if set(value) == {"schema", "data"}:
        return _rows(value["data"])
    if all(
        isinstance(each, dict) and (is_number(at) or is_clock(at)) for at, each in value.items()
    ):
        names = next(iter(value.values()))
        if names and not any(map(is_number, names)):
            title = _index_name(value)
            return _rows([{title: at} | each for at, each in value.items()])
    if {"columns", "data"} <= set(value) <= {"columns", "data", "index"}:
        index = value.get("index", range(len(value["data"])))
        return [
            [_index_name(index), *value["columns"]],
            *([at, *row] for at, row in zip(index, value["data"], strict=True)),
        ]
    index = next(iter(value.values()))
    if (
        not isinstance(index, dict)
        or not index
        or not all(is_number(at) or is_clock(at) for at in index)
    ):
        return None
    if not all(isinstance(each, dict) and each.keys() == index.keys() for each in value.values()):
        return None
    return [
        [_index_name(index), *value],
        *([at, *(each[at] for each in value.values())] for at in index),
    ]


def _index_name(index: Any) -> str:
    """These layouts do not keep it."""
    texts = list(map(str, index))
    if texts == list(map(str, range(len(texts)))):
        return "index"
    if texts[0].isdecimal() and len(texts[0]) < 10:
        warn("The index is taken as times in the model's unit; pandas writes durations in ms.")
    return "timestamp"


def _table(rows: list[list[Any]], hints: Hints) -> Table:
    cells = [["null" if cell is None else str(cell) for cell in row] for row in rows]
    return _cells.parse(list(enumerate(cells)), hints, ".")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise FileError(f"it gives {name} twice.", name)
        members[name] = value
    return members
