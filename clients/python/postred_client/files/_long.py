"""A long table, with a row for each reading, as one with a column for each sensor."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from postred_client.files._columns import HOUSEKEEPING, NUMBERED
from postred_client.files._errors import FileError, log
from postred_client.files._table import SENSOR_LABEL, Column, Table

_VALUE = re.compile(r"(?i)_?(value|val|reading|measurement|result|y|wert|messwert|valeur)s?\b.*")


def pivoted(
    table: Table, clocks: list[Column], sensors: int | None, names: list[str]
) -> tuple[Table, list[Column]]:
    """Return the table and its columns of times, as they are if it is not a long one."""
    rest = [column for column in table.columns if column not in clocks]
    stamps = list(zip(*(np.asarray(column.values).tolist() for column in clocks), strict=True))
    repeats = len(set(stamps)) < len(stamps)
    for key in sorted(rest, key=lambda column: not SENSOR_LABEL.fullmatch(column.name)):
        is_named = bool(SENSOR_LABEL.fullmatch(key.name)) or (repeats and key.name.lower() == "id")
        if key.kind != "label" and not (
            is_named and key.kind == "numbers" and key.is_whole and repeats
        ):
            continue
        labels = key.values if key.kind == "label" else [f"{value:.15g}" for value in key.values]
        distinct = list(dict.fromkeys(labels))
        others = [c for c in rest if c is not key and c.kind == "numbers" and not c.is_counter]
        others = [column for column in others if not column.is_spare]
        values = [column for column in others if _VALUE.fullmatch(column.name)]
        values = values or [c for c in others if not HOUSEKEEPING.search(c.name)] or others
        is_repeated = 1 < len(distinct) < len(labels)
        is_keyed = is_repeated and (
            repeats or (sensors != 1 and (is_named or len(distinct) == sensors))
        )
        if len(values) == 1 and (is_keyed or set(distinct) & set(names)):
            log.info(
                "the table is long: %s names the sensor, and %s holds the reading", key, values[0]
            )
            return _spread(table, clocks, stamps, labels, values[0])
    return table, clocks


def _spread(
    table: Table,
    clocks: list[Column],
    stamps: list[tuple[object, ...]],
    labels: list[str],
    value: Column,
) -> tuple[Table, list[Column]]:
    distinct = list(dict.fromkeys(labels))
    if clocks:  # The first time may lack a reading, so the order is that of the fullest.
        fullest = Counter(stamps).most_common(1)[0][0]
        own = [label for label, at in zip(labels, stamps, strict=True) if at == fullest]
        distinct = list(dict.fromkeys(own + distinct))
    numbered = [NUMBERED.fullmatch(label) for label in distinct]
    if clocks and all(numbered) and len({match[1] for match in numbered if match}) == 1:
        distinct = [match[0] for match in sorted(filter(None, numbered), key=lambda m: int(m[2]))]
    places, counts = (
        {label: place for place, label in enumerate(distinct)},
        dict.fromkeys(distinct, 0),
    )
    rows: dict[object, int] = {}
    firsts, cells = list[int](), dict[tuple[int, int], int]()
    for row, label in enumerate(labels):
        stamp = stamps[row] if clocks else counts[label]
        counts[label] += 1
        if stamp not in rows:
            rows[stamp] = len(firsts)
            firsts.append(row)
        if cells.setdefault((rows[stamp], places[label]), row) != row:
            raise FileError(
                f"{table.place(row)} gives {label} a second reading at one time.", "measurements"
            )
    if not clocks and len(set(counts.values())) > 1:
        raise FileError(
            "its sensors have different numbers of readings, and it has no times.", "times"
        )
    if len(firsts) * len(distinct) > max(200 * len(labels), 1e7):
        raise FileError(
            "hardly any two of its readings share a time or a sensor. Round the times.", "times"
        )
    values = np.full((len(distinct), len(firsts)), np.nan)
    at, place = np.transpose(list(cells))
    values[place, at] = value.values[list(cells.values())]
    clocks = [
        replace(
            c,
            values=c.values[firsts] if c.kind == "numbers" else [c.values[row] for row in firsts],
            place=place,
        )
        for place, c in enumerate(clocks)
    ]
    columns = [
        Column("numbers", values[at], len(clocks) + at, (label,), is_whole=False)
        for at, label in enumerate(distinct)
    ]
    lines = None if table.lines is None else [table.lines[row] for row in firsts]
    return Table(clocks + columns, lines, is_long=True), clocks
