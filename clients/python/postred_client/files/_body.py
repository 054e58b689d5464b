"""Find the rows of a table that hold its data, among titles, headers and footers."""

import re
from itertools import groupby
from typing import Literal

from postred_client.files._delimited import Row
from postred_client.files._errors import FileError, warn
from postred_client.files._stamps import is_clock
from postred_client.files._table import COUNTER_NAME, SENSOR_LABEL
from postred_client.files._text import FAULT, MISSING, is_number
from postred_client.files._variables import Hints
from postred_contract.units import CLOCK_LIKE, TIME_NAME, may_be_times, time_unit

Kind = Literal["numbers", "clock", "label"]

SAMPLE_ROWS, SAMPLE_CELLS = 2000, 100_000
FOOTER_ROWS = 40
_BROKEN_NUMBER = re.compile(r"(?i:about|approx\.?|ca\.?|[~≈<>≤≥(]=?)? ?[-+]?[.,]?\d.*|#.+")
_SUMMARY = re.compile(
    r"(?i)(average|avg|mean|median|total|sum|summe|min(imum)?|max(imum)?|count|mittelwert|moyenne"
    r"|sd|std|st(an)?d(ard)?\W?dev(iation)?|stdev|variance|range)\W*"
)


class Body:
    """`rows` are all `width` wide at least, of which `own_width` hold anything but a header."""

    def __init__(self, rows: list[Row], hints: Hints) -> None:
        self._hints, self.is_cut = hints, False
        self._kinds = self._sampled_kinds(rows)
        start = self._start(rows)
        above = [row for row in rows[:start] if any(row[1])]
        self.rows = self._trimmed(above, [row for row in rows[start:] if any(row[1])])
        self.width = self.own_width = max(_filled(cells) for _, cells in self.rows)
        self._widen(above)
        self._check_above(above)
        self._check_widths()
        if above:
            _check_header(above[-1], self.rows, self.width)
        else:
            _check_first_row(self.rows, self.width)
        self.kinds = [self._final_kind(place) for place in range(self.width)]
        self.headers = self._headers([cells for _, cells in above])
        while start and not any(rows[start - 1][1]):
            start -= 1
        blank = [index for index, (_, cells) in enumerate(rows[start:]) if not any(cells)]
        self.blank_rows = [index - count for count, index in enumerate(blank)]

    def _is_absent(self, cell: str) -> bool:
        return (
            cell.lower() in MISSING
            or cell.lower() in self._hints.missing
            or bool(FAULT.fullmatch(cell))
        )

    def _sampled_kinds(self, rows: list[Row]) -> dict[int, Kind]:
        """Return the columns that hold no numbers, in the largest run of rows that hold some."""
        widest = max((len(cells) for _, cells in rows[:SAMPLE_ROWS]), default=0)
        filled = [
            c for _, c in rows[: max(min(SAMPLE_ROWS, SAMPLE_CELLS // (widest + 1)), 50)] if any(c)
        ]
        runs = [(has, list(run)) for has, run in groupby(filled, _has_data)]
        sizes = [
            sum(is_number(c) or is_clock(c) for row in run for c in row) * has for has, run in runs
        ]
        if not any(sizes):
            return {}
        best, kinds = max(range(len(runs)), key=lambda at: (sizes[at], at)), dict[int, Kind]()
        run, header = runs[best][1], runs[best - 1][1][-1] if best else []
        may_be_labels = bool(header) or (self._hints.is_tolerant and len(run) > 1)
        for place in range(max(map(len, run))):
            cells = [
                row[place] for row in run if place < len(row) and not self._is_absent(row[place])
            ]
            name = header[place] if place < len(header) else ""
            is_named = bool(name and (COUNTER_NAME.fullmatch(name) or SENSOR_LABEL.fullmatch(name)))
            if not cells or all(map(is_number, cells)):
                continue
            if 2 * sum(map(is_clock, cells)) >= len(cells):
                kinds[place] = "clock"
            elif (is_named and (place == 0 or not any(map(is_number, cells)))) or (
                may_be_labels and all(map(_is_word, cells))
            ):
                kinds[place] = "label"
        return kinds

    def _is_data(self, cells: list[str]) -> bool:
        if len(cells) > 2 and not cells[0] and _are_numbered_names(cells[1:]):
            return False
        if (
            self._kinds.get(0) == "label"
            and len(cells) > 2
            and _names_a_column(cells[0])
            and _are_numbered_names(cells[1:])
        ):
            return False
        own = [cell for place, cell in enumerate(cells) if place not in self._kinds]
        clocks = [c for place, c in enumerate(cells) if self._kinds.get(place) == "clock"]
        if not all(is_number(cell) or self._is_absent(cell) for cell in own) or not all(
            map(is_clock, clocks)
        ):
            return False
        return bool(clocks) or any(
            is_number(cell) or (cell and cell.lower() in MISSING) for cell in own
        )

    def _start(self, rows: list[Row]) -> int:
        start = next((at for at, (_, cells) in enumerate(rows) if self._is_data(cells)), None)
        if start is None:
            raise _no_numbers(rows)
        if self._kinds:  # A setting, as in "Ambient, 21.5", looks like a narrow row with a label.
            widest = 0
            for at, (_, cells) in enumerate(rows[start : start + 100], start):
                if self._is_data(cells):
                    widest = max(widest, _filled(cells))
                elif _filled(cells) > widest and any(
                    self._is_data(c) for _, c in rows[at : at + 9]
                ):
                    return at + self._start(rows[at:])
        return start

    def _trimmed(self, above: list[Row], rows: list[Row]) -> list[Row]:
        """Leave out a header that comes again, a footer, and a last line that was cut short."""
        if not self._hints.is_tolerant:
            return rows
        seen, shown = {tuple(cells) for _, cells in above}, _filled(rows[0][1])
        if repeated := [at for at, cells in rows if tuple(cells) in seen] if seen else []:
            warn(f"The header comes again in line {repeated[0]}, and is left out there.")
            rows = [row for row in rows if tuple(row[1]) not in seen] or rows
        is_labelled = bool(self._kinds) or any(_names_a_column(cells[0]) for _, cells in above)
        end = len(rows)
        while end > max(1, len(rows) - FOOTER_ROWS):
            cells = rows[end - 1][1]
            first = next(cell for cell in cells if cell)
            is_text = _is_word(first) and not self._is_absent(first) and not self._is_data(cells)
            is_apart = (is_labelled and cells[0]) or (shown > 1 and not _has_data(cells))
            if not ((is_text and is_apart) or _SUMMARY.fullmatch(first)):
                break
            end -= 1
        if end < len(rows):
            warn(f"The footer from line {rows[end][0]} on is left out: {rows[end][1][0][:40]!r}.")
            return rows[:end]
        if self._hints.series and len(rows) > 1:
            return self._without_cut(rows)
        return rows

    def _without_cut(self, rows: list[Row]) -> list[Row]:
        (at, last), before = rows[-1], [cells for _, cells in rows[-30:-1]]
        if len(last) < min(map(_filled, before)):
            warn(f"The last line, {at}, is cut short, and is left out.")
            self.is_cut = True
            return rows[:-1]
        decimals = [len(re.split("[.,]|$", cells[-1], maxsplit=1)[1]) for cells in (*before, last)]
        is_short = len(before) > 1 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
        if is_short and not self._hints.ends_line and is_number(last[-1]):
            warn(f"The file ends in {last[-1]!r}, which may be cut short. It is taken as it is.")
        return rows

    def _widen(self, above: list[Row]) -> None:
        """A named column counts, even if it is empty and its separators are missing too."""
        shortest = min(len(cells) for _, cells in self.rows)
        if above and _filled(above[-1][1]) <= shortest:
            self.width = self.own_width = max(self.width, _filled(above[-1][1]))
        for _, cells in above[-4:]:
            is_dense = all(cells[1 : _filled(cells)])
            if self._hints.series and is_dense and any(map(may_be_times, cells[: self.own_width])):
                self.width = max(self.width, _filled(cells))
        for place in range(self.own_width, 0, -1):  # A note at the end of a row may be left off.
            if self._kinds.get(place - 1) != "label":
                break
        self._needed = place if self._kinds.get(self.own_width - 1) == "label" else self.own_width

    def _check_above(self, above: list[Row]) -> None:
        """Refuse a faulty first row, which would otherwise pass for a header."""
        width = self.own_width
        for index, (at, cells) in reversed(list(enumerate(above))):
            if len(cells) < width or _filled(cells) > self.width:
                continue
            if not any(map(is_number, cells)) and not (
                width == 1 and _BROKEN_NUMBER.fullmatch(cells[0])
            ):
                break  # The header; what stands above it is a title or notes.
            if _names_a_column(cells[0]) and (cells[0] or self._kinds):
                break  # Sensors may be named by their positions.
            is_timed = any(may_be_times(row[0]) for _, row in above[:index])
            if cells[0] and _is_word(cells[0]) and (is_timed or self._kinds.get(0) == "clock"):
                warn(f"Line {at}, {cells[0][:40]!r}, has no time, and is left out.")
                continue
            if (
                width == 1
                or _BROKEN_NUMBER.fullmatch(cells[0])
                or not _are_numbered_names(cells[1:width])
            ):
                raise self._fault(at, cells)

    def _check_widths(self) -> None:
        if short := next((row for row in self.rows if len(row[1]) < self._needed), None):
            for at, cells in self.rows:
                if not self._is_data(cells):
                    raise self._fault(at, cells)
            full = next(line for line, cells in self.rows if len(cells) >= self._needed)
            raise FileError(
                f"line {short[0]} has {len(short[1])} of the {self.own_width} columns of line "
                f"{full}. Write NaN for a missing value."
            )
        for _, cells in self.rows:
            cells += [""] * (self.width - len(cells))

    def _final_kind(self, place: int) -> Kind:
        kind = self._kinds.get(place, "numbers")
        is_numeric = kind == "label" and all(is_number(cells[place]) for _, cells in self.rows)
        return "numbers" if is_numeric else kind

    def _headers(self, above: list[list[str]]) -> list[list[str]]:
        """Return the rows that name the columns, with that of the names before those of units."""
        width, first, found = (
            self.width,
            [cells[0] for _, cells in self.rows[:3]],
            list[list[str]](),
        )
        is_labelled = self.kinds[0] != "numbers" or first in (["1", "2", "3"], ["0", "1", "2"])
        for cells in reversed(above):
            if (
                len(cells) == width - 1 == _filled(cells)
                and is_labelled
                and not found
                and not may_be_times(cells[0])
            ):
                cells = ["", *cells]  # R leaves out the name of the row names.
            is_unit = not found and len(above) > 1 and time_unit(cells[0]) is not None
            if is_unit and not 1 < _filled(cells) == width:  # Only that of the times matters.
                cells = [cells[0], *[""] * (width - 1)]
            fits = _filled(cells) <= width and self.own_width <= len(cells)
            is_named = is_unit or may_be_times(cells[0])
            is_header = is_named or width == 1 or 2 * sum(map(bool, cells[1:])) >= width - 1
            if fits and is_header:
                found.insert(0, (cells + [""] * width)[:width])
            elif found:
                break

        def worth(row: list[str]) -> tuple[bool, bool, bool]:
            is_timed = any(may_be_times(cell) and not time_unit(cell) for cell in row)
            return all(row[1:]) and not any(map(is_clock, row)), is_timed, len(set(row)) == len(row)

        best = max(range(len(found)), key=lambda at: (worth(found[at]), -at), default=0)
        return found[best:] + found[:best]

    def _fault(self, at: int, cells: list[str]) -> FileError:
        wrong = (
            place
            for place, cell in enumerate(cells)
            if self._kinds.get(place) != "label"
            and not (
                is_clock(cell) if place in self._kinds else is_number(cell) or self._is_absent(cell)
            )
        )
        place = next(wrong, 0)
        return not_a_number(at, cells[place], place)


def not_a_number(at: int, cell: str, place: int) -> FileError:
    advice = "Keep only a header and numbers; a word for a missing value goes in --missing."
    if CLOCK_LIKE.search(cell):
        advice = "If it is a date, write it as 2026-03-02 10:01:00."
    return FileError(f"line {at}, column {place + 1} has {cell[:40]!r}, not a number. {advice}")


def _no_numbers(rows: list[Row]) -> FileError:
    for at, cells in rows:
        if any(is_number(cell) or _BROKEN_NUMBER.fullmatch(cell) for cell in cells):
            texts = (
                k for k, c in enumerate(cells) if c.lower() not in MISSING and not is_number(c)
            )
            return not_a_number(at, cells[place := next(texts, 0)], place)
    return FileError("it holds no numbers.")


def _has_data(cells: list[str]) -> bool:
    return any(is_number(cell) or is_clock(cell) for cell in cells)


def _is_word(cell: str) -> bool:
    if re.fullmatch(r"[-+]\d\d:\d\d", cell):  # A zone.
        return True
    return not (is_number(cell) or _BROKEN_NUMBER.fullmatch(cell) or CLOCK_LIKE.search(cell))


def _names_a_column(cell: str) -> bool:
    return bool(may_be_times(cell) or COUNTER_NAME.fullmatch(cell) or SENSOR_LABEL.fullmatch(cell))


def _are_numbered_names(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _filled(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _check_header(header: Row, body: list[Row], width: int) -> None:
    """Whole numbers in more columns than are named may be decimals, cut at their commas."""
    at, names = header
    is_short = 1 < len(names) < width and TIME_NAME.fullmatch(names[0])
    if is_short and not any(re.search("[.,]", "".join(cells[1:])) for _, cells in body):
        raise FileError(
            f"line {at} names {len(names)} columns, and line {body[0][0]} has {width}. "
            "Name them all or, with decimal commas, put semicolons between the columns."
        )


def _check_first_row(body: list[Row], width: int) -> None:
    """Whole numbers that count up above decimals may be the header that pandas writes."""
    (at, first), rest = body[0], body[1:]
    if width < 2 or len(rest) < 3 or not _are_numbered_names(first[:width]):
        return
    if all(re.search("[.,]", "".join(cells)) for _, cells in rest):
        doubt = f"line {at} has {first[0]}, {first[1]}{', ...' * (width > 2)}, which may number"
        if width > 2:
            raise FileError(f"{doubt} the columns. Remove it or, if it is data, write 1.0 for 1.")
        warn(f"{doubt.capitalize()} the columns. It is taken as data.")
