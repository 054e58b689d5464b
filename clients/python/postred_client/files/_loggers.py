"""What particular loggers add around a table, and tables that lie on their side."""

import re
from itertools import pairwise

from postred_client.files._delimited import Row
from postred_client.files._errors import FileError, log
from postred_client.files._stamps import is_clock
from postred_client.files._table import SENSOR_LABEL
from postred_client.files._text import is_number, number
from postred_client.files._variables import Hints
from postred_contract.units import may_be_times, time_unit

END_OF_HEADER = "***End_of_Header***"
_WITH_UNIT = re.compile(r"([-+]?\d[\d.,]*)( ?°[CF]?| [^\W\d][\w/]{0,5})")


def tidied(rows: list[Row], hints: Hints) -> list[Row]:
    first = rows[0][1][0] if rows and rows[0][1] else ""
    if first == "TOA5":  # Campbell's first line describes the logger, and may come again.
        return [row for row in rows if row[1][:1] != [first]]
    if first == "LabVIEW Measurement":
        return _labview(rows)
    return _upright(_without_units(rows)) if hints.series else rows


def _without_units(rows: list[Row]) -> list[Row]:
    """Dashboards write 12.75 °C. Only the unit of a column's last cell goes: no other may hide."""
    last = next((cells for _, cells in reversed(rows) if any(cells)), [])
    for place, cell in enumerate(last):
        match = _WITH_UNIT.fullmatch(cell)
        if match and place and not is_clock(cell) and not time_unit(match[2].strip()):
            for _, cells in rows:
                own = _WITH_UNIT.fullmatch(cells[place]) if place < len(cells) else None
                if own and own[2] == match[2]:
                    cells[place] = own[1]
    return rows


def _labview(rows: list[Row]) -> list[Row]:
    """Each segment has a header. Its times may be in the rows, or follow from X0 and Delta_X."""
    table: list[Row] = []
    settings: dict[str, list[str]] = {}
    count, names = 0, list[str]()
    for at, cells in rows:
        if not any(cells) or cells[0] == END_OF_HEADER:
            continue
        if cells[0] == "X_Value":
            if names and names != cells:
                raise FileError(f"its channels change in line {at}. Save each part by itself.")
            table, names = table or [(at, cells)], cells
        elif cells[0] and not is_number(cells[0]):
            settings[cells[0]], count = [cell for cell in cells[1:] if cell], 0
        elif cells[0]:
            table.append((at, cells))
        elif settings.get("X_Columns") == ["No"]:
            start, step = (_shared(settings, name) for name in ("X0", "Delta_X"))
            time = f"{start + count * step:.15g}"
            time = time.replace(".", ",") if "," in "".join(cells) else time
            table.append((at, [time, *cells[1:]]))
            count += 1
        else:
            table.append((at, cells))
    clocks = [place for place, name in enumerate(names) if name == "X_Value"]
    for at, cells in table:
        if len({cells[place] for place in clocks if place < len(cells) and cells[place]}) > 1:
            raise FileError(f"its channels have different times in line {at}. Resample them.")
    dropped = {*clocks[1:], *(place for place, name in enumerate(names) if name == "Comment")}
    table = [
        (at, [c for place, c in enumerate(cells) if place not in dropped]) for at, cells in table
    ]
    if names:
        table[0][1][0] = "time (s)"
    return table


def _shared(settings: dict[str, list[str]], name: str) -> float:
    values = {number(cell.replace(",", "."), ".") for cell in settings.get(name, ())}
    if len(values) != 1 or (value := values.pop()) is None:
        raise FileError(f"it has no X column, and its channels share no {name}. Save the times.")
    return value


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a table that has the times in its first row, and a named row for each sensor."""
    filled = [row for row in rows[:100_001] if any(row[1])]
    while filled and not any(filled[0][1][1:]):
        filled.pop(0)
    if len(filled) < 2 or len(filled[0][1]) < 3 or len({len(cells) for _, cells in filled}) > 1:
        return rows
    (corner, *times), labels = filled[0][1], [cells[0] for _, cells in filled[1:]]
    if corner and not may_be_times(corner) and not SENSOR_LABEL.fullmatch(corner):
        return rows
    if any(
        not label or is_number(label) or is_clock(label) or re.match(r"[-+.\d]", label)
        for label in labels
    ):
        return rows
    numbers = [number(cell.replace(",", "."), ".") for cell in times]
    increase = all(a is not None and b is not None and a < b for a, b in pairwise(numbers))
    is_numbered = not corner and numbers == list(range(len(numbers)))  # As pandas names columns.
    if is_numbered or not (increase or all(map(is_clock, times))):
        return rows
    log.info("the table has a row for each sensor, and is turned")
    header = [corner if may_be_times(corner) else "time", *labels]
    turned = zip(*(cells[1:] for _, cells in filled), strict=True)
    return [(1, header), *((at, list(cells)) for at, cells in enumerate(turned, 2))]
