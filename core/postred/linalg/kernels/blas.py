"""SciPy's BLAS and LAPACK, called from a kernel. They are linked by name, so it can be cached."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_intrinsic: Any = intrinsic


def _fortran(library: str, name: str) -> Any:
    """Return a function of one tuple: a letter's code, an int, a float, or (array, offset) each."""
    symbol = f"postred_{name}"
    address: Any = get_cython_function_address
    binding.add_symbol(symbol, address(f"scipy.linalg.cython_{library}", name))

    def typed(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True)
            pointers = [_by_reference(context, builder, *part) for part in parts]
            kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)

        return types.void(arguments), generate

    return _intrinsic(typed)


def _by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        array, offset = cgutils.unpack_tuple(builder, value)
        return builder.gep(context.make_array(kind[0])(context, builder, array).data, [offset])
    if isinstance(kind, types.Integer):  # A letter is the first byte of its little-endian code.
        value = context.cast(builder, value, kind, types.int32)
    return cgutils.alloca_once_value(builder, value)


gemm, syrk, trsm = (_fortran("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
potrf, trtri = (_fortran("lapack", name) for name in ("dpotrf", "dtrti2"))
geqrt, gemqrt = (_fortran("lapack", name) for name in ("dgeqrt", "dgemqrt"))
