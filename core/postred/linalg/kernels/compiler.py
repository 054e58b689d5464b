"""How a kernel is compiled, and the types of its arguments."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types

F = TypeVar("F", bound=Callable[..., Any])

#: The widths of a panel. A kernel learns its own as the length of a tuple, when it is compiled.
WIDTHS = (1, 8, 16)

INT, FLOAT = types.int64, types.float64
INDICES = types.Array(types.int32, 1, "C", readonly=True)
OFFSETS = types.Array(types.int64, 1, "C", readonly=True)
VALUES = types.Array(types.float64, 1, "C", readonly=True)
OUT_INDICES, OUT_OFFSETS, OUT_VALUES = types.int32[::1], types.int64[::1], types.float64[::1]
PANEL = types.float64[:, ::1]

# Kernels allocate nothing, so they need no reference counts, which take long to compile.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(*arguments: Any, panels: bool = False) -> Callable[[F], F]:
    """Compile for these argument types; with `panels`, followed by a tuple of each width."""
    signatures = [(*arguments, types.UniTuple(INT, w)) for w in WIDTHS] if panels else [arguments]

    def decorate(function: F) -> F:
        jit: Any = numba.njit
        try:
            return cast(F, jit(signatures, cache=True, **_OPTIONS)(function))
        except RuntimeError:  # No folder can be written, so every start must compile.
            return cast(F, jit(signatures, **_OPTIONS)(function))

    return decorate
