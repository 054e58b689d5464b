"""A row of a panel as one LLVM vector, so that it stays in registers across a sparse row.

LLVM splits a vector to fit whatever the processor has. Numba's cache does not see a change to this
file: delete the kernels' __pycache__ after one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import intrinsic, register_model

_intrinsic: Any = intrinsic
_register_model: Any = register_model
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)


class Row(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Row({width})")


class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, row: Row) -> None:
        super().__init__(manager, row, ir.VectorType(_DOUBLE, row.width))


_register_model(Row)(_RowModel)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.int64)
    start = builder.gep(data, [builder.mul(row, row.type(width))])
    return builder.bitcast(start, ir.VectorType(_DOUBLE, width).as_pointer())


def _spread(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), number, _INT(0))
    zeros = ir.Constant(ir.VectorType(_INT, vector.count), None)
    return builder.shuffle_vector(first, first, zeros)


def _load(_: Any, panel: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, lanes.count), align=8)

    return Row(lanes.count)(panel, index, lanes), generate


def _store(_: Any, panel: Any, index: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, row.width)
        builder.store(arguments[2], address, align=8)

    return types.void(panel, index, row), generate


def _scale(_: Any, factor: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_spread(builder, arguments[0], arguments[1].type), arguments[1])

    return row(types.float64, row), generate


def _add(_: Any, total: Any, factor: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        fused = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * 3),
            f"llvm.fmuladd.v{vector.count}f64",
        )
        first = arguments[1] if factor == row else _spread(builder, arguments[1], vector)
        return builder.call(fused, [first, *arguments[2::-2]])

    return row(row, row if factor == row else types.float64, row), generate


def _zeros(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(ir.VectorType(_DOUBLE, lanes.count), None)

    return Row(lanes.count)(lanes), generate


def _summed(_: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], row.width
        while width := width // 2:
            places = ir.VectorType(_INT, width)
            halves = (ir.Constant(places, list(range(at, at + width))) for at in (0, width))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, _INT(0))

    return types.float64(row), generate


def _get(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, index), generate


def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        builder.store(arguments[2], builder.gep(data, [arguments[1]]))

    return types.void(array, index, array.dtype), generate


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(array, index), generate


load: Any = _intrinsic(_load)  # load(panel, index, lanes) is panel[index].
store: Any = _intrinsic(_store)  # store(panel, index, row) sets it.
scale: Any = _intrinsic(_scale)  # scale(factor, row) is factor · row.
add: Any = _intrinsic(_add)  # add(total, factor, row) is total + factor · row, lane by lane.
zeros: Any = _intrinsic(_zeros)  # zeros(lanes) is a row of them.
summed: Any = _intrinsic(_summed)  # summed(row) adds up its lanes.
get: Any = _intrinsic(_get)  # get(array, index) is array[index], with no test for a negative index.
put: Any = _intrinsic(_put)  # put(array, index, value) sets it.
prefetch: Any = _intrinsic(_prefetch)  # prefetch(array, index) is a hint: any index is harmless.
