"""Turn the values that users send into checked float64 arrays and plain options."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from postred.linalg.arrays import Array, Matrix, Sparse, dense, slices
from postred_contract.declarations import Field
from postred_contract.errors import InvalidInputError
from postred_contract.missing import with_nan

STEP_TOLERANCE = 1e-9

SPARSE_DENSITY = 0.1
LARGEST = 1e150  # The square of anything larger overflows.


def shape_text(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return f"a vector of length {shape[0]}"
    return "×".join(map(str, shape)) or "a single number"


def present(fields: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Return the fields that are not None, refusing any that is not known."""
    for name in fields:
        if name not in known:
            raise InvalidInputError(f"{name!r} is not a field. {suggest(name, known)}", name)
    return {name: value for name, value in fields.items() if value is not None}


def suggest(name: str, known: Collection[str]) -> str:
    lower = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower()[:100], lower, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {lower[nearest[0]]!r}?"
    return f"Choose from {', '.join(known)}."


def as_array(value: Any, field: str, *, missing: bool = False) -> Array:
    """Return a dense float64 array; with `missing`, NaN, None and masked entries become NaN."""
    if isinstance(value, Mapping) or sparse.issparse(value):
        return dense(_as_sparse(value, field))
    try:
        array = np.asarray(with_nan(value))
    except ValueError:
        raise InvalidInputError(
            f"{field} is not rectangular: its rows must all have the same length.", field
        ) from None
    if array.dtype.kind == "O" and all(v is None or isinstance(v, int | float) for v in array.flat):
        try:
            array = array.astype(float)
        except OverflowError:
            raise InvalidInputError(f"{field} holds a number that is too large.", field) from None
    if array.dtype.kind not in "biuf":
        found = "complex numbers" if array.dtype.kind == "c" else "something other than numbers"
        raise InvalidInputError(f"{field} holds {found}; it must hold real numbers.", field)
    array = array.astype(float, copy=False)
    _check_range(array, field, missing)
    return array


def as_matrix(value: Any, field: str, *, vector: str = "row") -> Matrix:
    """Return a matrix that is sparse or dense by its content alone, whichever way it was sent.

    A flat list becomes one row or one column, as `vector` says.
    """
    matrix: Matrix
    if isinstance(value, Mapping) or sparse.issparse(value):
        matrix = _as_sparse(value, field)
        filled = matrix.nnz
    else:
        matrix = as_array(value, field)
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if vector == "row" else (-1, 1))
        if matrix.ndim > 2:
            raise InvalidInputError(f"{field} is {shape_text(matrix.shape)}, not a matrix.", field)
        filled = int(np.count_nonzero(matrix))
    if 0 in matrix.shape:
        raise InvalidInputError(f"{field} is empty.", field)
    if filled <= SPARSE_DENSITY * matrix.shape[0] * matrix.shape[1]:
        return Sparse(matrix)
    return dense(matrix)


def as_vector(value: Any, field: str, length: int | None = None, per: str = "") -> Array:
    """Return a vector from a row or a column; one number is repeated to `length`."""
    array = as_array(value, field)
    if array.size == 0:
        raise InvalidInputError(f"{field} is empty.", field)
    if array.size != max(array.shape, default=1):
        raise InvalidInputError(f"{field} is {shape_text(array.shape)}, not a vector.", field)
    if length is None or array.size == length:
        return array.ravel()
    if array.size == 1:
        return np.full(length, array.item())
    raise InvalidInputError(
        f"{field} has {array.size} entries; give one number, or one per {per}: {length}.", field
    )


def as_positive(value: Any, field: str) -> float:
    number = _as_number(value, field)
    if number <= 0:
        raise InvalidInputError(f"{field} is {number:g}; it must be above 0.", field)
    return number


def as_count(value: Any, field: str, least: int = 1) -> int:
    number = _as_number(value, field)
    if number != int(number) or not least <= number <= 2**63:
        raise InvalidInputError(
            f"{field} is {number:g}; it must be a whole number from {least} to 2^63.", field
        )
    return int(np.asarray(value).item())  # Not `number`: a float would round a large seed.


def as_flag(value: Any, field: str) -> bool:
    array = as_array(value, field)
    if array.size != 1 or array.item() not in (0, 1):
        raise InvalidInputError(f"{field} must be true or false.", field)
    return bool(array.item())


def as_names(value: Any, field: str, known: Collection[str]) -> list[str]:
    """Return a list of known names, from one name or several."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    names = list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
    for name in names:
        if not isinstance(name, str):
            raise InvalidInputError(f"{field} takes names: {', '.join(known)}.", field)
        if name not in known:
            raise InvalidInputError(f"{field} has {name[:100]!r}. {suggest(name, known)}", field)
    return names


def as_indices(value: Any, field: str, size: int, label: str = "") -> Array:
    """Return zero-based indices below `size`."""
    integers = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
    array = value if integers else as_array(value, field)
    label = label or field
    if np.asarray(value).dtype.kind == "b" or array.size not in (0, max(array.shape, default=1)):
        raise InvalidInputError(f"{label} must be a list of whole numbers.", field)
    array = array.ravel()
    wrong = (array < 0) | (array >= size) | (array != np.floor(array))
    if wrong.any():
        raise InvalidInputError(
            f"{label} has the index {array[wrong][0]:g}; indices are whole numbers, zero-based, "
            f"from 0 to {size - 1}.",
            field,
        )
    return np.asarray(array, dtype=np.int32 if size < 2**31 else np.int64)


def _as_number(value: Any, field: str) -> float:
    array = as_array(value, field)
    if array.size != 1 or np.asarray(value).dtype.kind == "b":
        raise InvalidInputError(f"{field} must be one number.", field)
    return float(array.item())


def _check_range(array: Array, field: str, missing: bool) -> None:
    if array.size == 0 or -LARGEST <= array.min() <= array.max() <= LARGEST:
        return
    rows = np.atleast_1d(array)
    for part in slices(len(rows), rows.size // len(rows)):
        size = np.abs(rows[part])
        wrong = size > LARGEST if missing else ~(size <= LARGEST)
        if wrong.any():
            index = np.argwhere(wrong)[0]
            index[0] += part.start
            if field == "prior_ensemble" and array.ndim == 2:
                raise _failed_member(array, index)
            raise InvalidInputError(
                f"{field} holds {rows[tuple(index)]:g} at index {index.tolist()}; its numbers "
                f"must be finite and at most {LARGEST:g} in size.",
                field,
            )


def _failed_member(members: Array, index: Array) -> InvalidInputError:
    """A member is a column, unless it is a row that is not finite."""
    row, column = map(int, index)
    shares = [np.mean(~(np.abs(line) <= LARGEST)) for line in (members[row], members[:, column])]
    place = f"row {row}" if shares[0] == 1 > shares[1] else f"column {column}"
    return InvalidInputError(
        f"prior_ensemble holds {members[row, column]:g} at index {[row, column]}; its numbers must "
        f"be finite. If the member in {place}, counted from 0, has failed, remove it.",
        "prior_ensemble",
    )


def _as_sparse(value: Any, field: str) -> Sparse:
    if not isinstance(value, Mapping):
        entries = (value if value.ndim == 2 else value.reshape((1, -1))).tocoo()
        value = {name: getattr(entries, name) for name in ("shape", "row", "col", "data")}
    if set(value) != {"shape", "row", "col", "data"}:
        raise InvalidInputError(
            f"A sparse {field} has exactly the members shape, row, col and data.", field
        )
    shape = as_array(value["shape"], field).ravel()
    if shape.size != 2 or (shape < 1).any() or (shape >= 2**31).any() or (shape % 1).any():
        raise InvalidInputError(
            f"The shape of {field} must be two whole numbers from 1 to 2^31 - 1.", field
        )
    height, width = map(int, shape)
    row = as_indices(value["row"], field, height, f"The row list of {field}")
    col = as_indices(value["col"], field, width, f"The col list of {field}")
    data = as_array(value["data"], field).ravel()
    if not len(row) == len(col) == len(data):
        raise InvalidInputError(
            f"{field} has {len(row)} row indices, {len(col)} column indices and {len(data)} "
            "values; the three lists must be equally long.",
            field,
        )
    matrix = Sparse((data, (row, col)), shape=(height, width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_times(value: Any, field: str, dt: float | None, *, steps: bool = True) -> Array:
    """Return increasing times from 0 on; in discrete time, with `steps`, multiples of dt."""
    times = as_vector(value, field)
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        i = backward[0]
        raise InvalidInputError(
            f"{field} must be increasing, but {times[i]:g} at index {i} is followed by "
            f"{times[i + 1]:g}.",
            field,
        )
    if times[0] < 0:
        raise InvalidInputError(f"{field} starts at {times[0]:g}; no time may be below 0.", field)
    return on_steps(times, field, dt) if dt is not None and steps else times


def on_steps(times: Array, field: str, dt: float) -> Array:
    """Return the multiples of dt that these times are, but for single precision or few digits."""
    if times[-1] > 2**52 * dt:
        raise InvalidInputError(f"{field} spans over 2^52 steps of dt = {dt:g}.", field)
    counts = np.rint(times / dt)
    off = np.abs(times / dt - counts)
    if (off <= STEP_TOLERANCE * np.maximum(counts, 1)).all():
        return times
    digits = next(
        (n for n in range(16) if (np.abs(times.round(n) - times) <= 1e-15 * times).all()), 16
    )
    allowed = np.maximum(np.minimum(6e-6 * counts, 0.1), min(0.51 * 10.0**-digits / dt, 0.02))
    wrong = (off > np.maximum(allowed, STEP_TOLERANCE * np.maximum(counts, 1))) | (
        np.diff(counts, prepend=-1) == 0
    )
    if wrong.any():
        raise InvalidInputError(
            f"{field} holds {times[wrong][0]:.12g}, which is not a multiple of dt = {dt:g}.", field
        )
    return np.asarray(counts * dt)


def as_level(value: Any, field: str, choices: Collection[str]) -> str:
    """Return the choice that this number, or this word for infinity, is."""
    given = np.asarray(value, object)
    text = str(given.item()).lower() if given.size == 1 else ""
    if (text := "inf" if text in ("infinite", "infinity") else text) not in choices:
        raise InvalidInputError(f"{field} must be one of {', '.join(choices)}.", field)
    return text


def as_choice(value: Any, field: str, choices: Collection[str]) -> str:
    names = as_names(value, field, choices)
    if len(names) != 1:
        raise InvalidInputError(f"{field} must be one of {', '.join(choices)}.", field)
    return names[0]


def as_declared(value: Any, name: str, field: Field) -> Any:
    """Check a value as far as its field's declaration goes."""
    if field.kind == "choice":
        return as_choice(value, name, field.choices)
    if field.kind == "level":
        return as_level(value, name, field.choices)
    if field.kind == "names":
        return as_names(value, name, field.choices)
    if field.kind == "seed":
        return as_count(value, name, least=0)
    check: Callable[[Any, str], Any] = _BY_KIND.get(field.kind) or as_array
    return check(value, name)


def option(given: Mapping[str, Any], name: str, fields: Mapping[str, Field]) -> Any:
    """Return a field's checked value, or its default."""
    return as_declared(given[name], name, fields[name]) if name in given else fields[name].default


_BY_KIND: dict[str, Callable[[Any, str], Any]] = {
    "matrix": as_matrix,
    "vector": as_vector,
    "number": as_positive,
    "count": as_count,
    "flag": as_flag,
}


def as_square(value: Any, field: str, size: int | None = None, per: str = "") -> Matrix:
    matrix = as_matrix(value, field)
    if matrix.shape[0] != matrix.shape[1] or size not in (None, matrix.shape[0]):
        need = "square" if size is None else f"{size}×{size}, with one row per {per}"
        raise InvalidInputError(f"{field} is {shape_text(matrix.shape)}; it must be {need}.", field)
    return matrix


def with_rows(value: Any, field: str, rows: int, per: str) -> Matrix:
    matrix = as_matrix(value, field, vector="column" if rows > 1 else "row")
    if matrix.shape == (1, rows):
        matrix = as_matrix(matrix.T, field)
    if matrix.shape[0] != rows:
        hint = " It looks transposed." if matrix.shape[1] == rows else ""
        raise InvalidInputError(
            f"{field} is {shape_text(matrix.shape)}; it needs one row per {per}: {rows}.{hint}",
            field,
        )
    return matrix
