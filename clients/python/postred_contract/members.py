"""The columns of an ensemble's table that describe its rows, and are no members."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from postred_contract.missing import with_nan
from postred_contract.names import listed
from postred_contract.units import may_be_times

_POSITION = re.compile(
    r"(?i)([xyzr]|depth|height|pos(ition)?|lat(itude)?|lon(gitude)?|coord(inate)?s?|points)"
    r"([\W_].*)?"
)
_SUMMARY = re.compile(r"(?i)(ens(emble)?[ _]?)?(mean|average|avg|median|std|sd|var(iance)?|spread)")


def no_members(names: Sequence[str], columns: Sequence[Any]) -> list[int]:
    """Return their places. Members mostly share a name but for a number; these are named apart."""
    stems = [re.sub(r"[-+]?\d[\d.e+-]*", "0", name) for name in names]
    usual, count = Counter(stems).most_common(1)[0] if names else ("", 0)
    if not usual:
        return []
    if count < 2:  # Each has a name of its own.
        return [
            at for at in (0, len(names) - 1) if len(names) > 2 and _is_label(names[at], columns, at)
        ]
    odd = [at for at, stem in enumerate(stems) if stem != usual]
    return [at for at in odd if _POSITION.fullmatch(names[at]) or _is_label(names[at], columns, at)]


def _is_label(name: str, columns: Sequence[Any], at: int) -> bool:
    values, steps = columns[at], np.diff(columns[at])
    if not name or _SUMMARY.fullmatch(name):
        return True
    if may_be_times(name) and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    is_whole, is_usual = (
        (each == np.round(each)).all() for each in (values, columns[len(columns) // 2])
    )
    return bool(is_whole and not is_usual and len(np.unique(values)) == len(values) > 3)


def warn_of_labels(ensemble: Any) -> None:
    """A frame is taken whole, since its columns may as well be the states."""
    if not hasattr(ensemble, "iloc") or ensemble.ndim != 2:
        return
    names = list(map(str, ensemble.columns))
    if all(kind.kind in "fiu" for kind in ensemble.dtypes):
        columns = np.asarray(with_nan(ensemble), float).T
        if odd := [names[at] for at in no_members(names, list(columns))]:
            text = f"prior_ensemble has the columns {listed(odd)}. Drop any that is no member."
            warnings.warn(text, stacklevel=2)
