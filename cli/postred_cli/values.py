"""The value of an option: a number, a list, a range, JSON, or a variable in a file."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from postred_cli.console import warn
from postred_client.files import FileError, read_inputs
from postred_client.files._sources import choose, variables_in
from postred_client.files._times import Timing
from postred_contract.dates import as_start
from postred_contract.errors import InvalidInputError

LONGEST_RANGE = 50_000_000

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_ITEM = re.compile(rf"{_NUMBER}(?::{_NUMBER}){{0,2}}")
_NAME = re.compile(r"[A-Za-z_][\w.]*")


def parse(text: str, field: str) -> Any:
    """Return the numbers that the text spells out, or the text if it names a file or a variable."""
    bare = re.sub(r"\s*:\s*", ":", text.strip().removeprefix("[").removesuffix("]").strip())
    items = re.split(r"\s*[,;]\s*|\s+", bare)
    if all(_ITEM.fullmatch(item) for item in items):
        return _numbers(items, text, field)
    if text.lstrip().startswith(("[", "{")):
        try:
            return json.loads(text)
        except ValueError:
            raise _wrong(field, text, "is no list such as 1,2,3 or [[1,2],[3,4]]") from None
    paths = filter(None, (text, text.rpartition(":")[0]))
    if not _NAME.fullmatch(text) and not any(Path(path).expanduser().exists() for path in paths):
        raise _wrong(field, text, "is no file, number, list (1,2,3) or range (10:10:1000)")
    return text


def read(
    text: str, field: str, decimal: str | None, file: str, timing: Timing | None = None
) -> Any:
    """Return the numbers that the text stands for; a bare name is a variable of `file`."""
    value = (field.endswith("times") and dates(text)) or parse(text, field)
    if not isinstance(value, str):
        return value
    with _source(text, field, file) as source:
        return choose(variables_in(source), source, field).array(field, decimal, timing)


def inputs(text: str, model: Any, file: str, **options: Any) -> dict[str, Any]:
    """Return `inputs` as `read` would, and `input_times` if its file has them."""
    if not model.summary().get("input_count") or not isinstance(parse(text, "inputs"), str):
        return {"inputs": read(text, "inputs", options["decimal"], file)}
    with _source(text, "inputs", file) as source:
        return read_inputs(source, model, **options)


def after_logged(logged: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Inputs that are given for later times follow those in the file of readings."""
    if "inputs" not in logged:
        return given
    earlier, later = logged.get("input_times"), np.ravel(given.get("input_times", []))
    if earlier is not None and len(later) and later[0] >= earlier[-1] and later[-1] > earlier[-1]:
        past, count = logged["inputs"], logged["inputs"].shape[1]
        if np.size(given["inputs"]) == len(later) * count:
            rows, is_new = np.reshape(given["inputs"], (-1, count)), later > earlier[-1]
            return {
                "inputs": np.vstack([past, rows[is_new]]),
                "input_times": np.r_[earlier, later[is_new]],
            }
    warn(
        [
            "--inputs replaces the inputs in the file of readings, at all times. For a forecast, "
            "give it later times alone, in a time column or by --input-times."
        ]
    )
    return given


def dates(text: str) -> list[Any] | None:
    """Return the dates of a list such as 2026-03-02T12:00,2026-03-02T18:00."""
    texts = [each.strip() for each in text.split(",")]
    is_dated = all(re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:)", each) for each in texts)
    return (
        [as_start(each) for each in texts] if is_dated and not Path(text[:200]).exists() else None
    )


def items(texts: Iterable[str] | None) -> list[str] | None:
    """Return the user's own words, from an option that can be repeated or given a list."""
    rows = csv.reader(texts or (), skipinitialspace=True)
    return [item.strip() for row in rows for item in row] or None


@contextmanager
def _source(text: str, field: str, file: str) -> Iterator[str]:
    is_name = _NAME.fullmatch(text) and not Path(text).exists()
    try:
        yield f"{file}:{text}" if is_name else text
    except FileError as error:
        if is_name and error.field == text:
            raise _wrong(field, text, f"is no file, and {error.detail.removesuffix('.')}") from None
        raise


def names(texts: Iterable[str] | None) -> list[str] | None:
    """Return the names given to an option that can be repeated, or given a list."""
    found = [name for text in texts or () for name in text.replace(",", " ").split()]
    return [name.replace("-", "_") for name in found] or None


def _numbers(items: list[str], text: str, field: str) -> Any:
    if re.search(r"\d,0\d", text):
        raise _wrong(field, text, "seems to have a decimal comma; write a point")
    if ";" in text and len(items) > text.count(";") + 1:
        if ":" in text or ("," in text and "[" not in text):
            raise _wrong(field, text, "mixes separators; write 1.5,2.5 or [[1,2],[3,4]]")
        return [list(map(float, re.findall(_NUMBER, row))) for row in text.split(";")]
    if len(items) == 1 and ":" not in text:
        return float(items[0])
    return np.concatenate([_range(item, field) for item in items])


def _range(text: str, field: str) -> Any:
    """Return FIRST:STEP:LAST as MATLAB does, each number as if it had been typed out."""
    if ":" not in text:
        return [float(text)]
    first, *middle, last = map(Fraction, text.split(":"))
    step = middle[0] if middle else Fraction(1)
    # The slack keeps the last point of 0:0.3333333333333334:1.
    count = math.floor((last - first) / step + Fraction(1, 10**10)) + 1 if step else 0
    if not 0 < count <= LONGEST_RANGE or max(abs(first), abs(last), abs(step)) > 10**150:
        problem = "is empty" if count < 1 else "is too long"
        raise _wrong(field, text, f"{problem}; a range is FIRST:STEP:LAST, as in 10:10:1000")
    scale = math.lcm(first.denominator, step.denominator)
    if scale * max(abs(first), abs(last), Fraction(1)) > 2**53:
        scale = 1
    return (float(first * scale) + float(step * scale) * np.arange(count)) / scale


def _wrong(field: str, text: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"--{field.replace('_', '-')} {text} {problem}.", field)
