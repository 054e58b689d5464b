"""Count a query's work, in the units of `online.cost`, and print it beside the estimate.

    python -m tests.core.counting

It must have a process of its own: as the core is imported, each of its operators and calls is
rewritten so that it is counted by the sizes of what goes through it.
"""

import ast
import json
import operator
import sys
from importlib.machinery import SourceFileLoader

import numpy as np
from scipy import sparse

CUBIC = {"svd": 20, "svdvals": 8, "eigh": 10, "eig": 25, "qr": 4, "dgeqrt": 2, "inv": 2, "solve": 2}
CUBIC |= {"solve_triangular": 1, "dgesdd": 20, "dtrtri": 1, "eigvalsh": 2}
VIEWS = {"reshape", "asarray", "ravel", "swapaxes", "transpose", "broadcast_to", "moveaxis", "len"}
total = [0.0]


def size(value):
    if isinstance(value, tuple | list):
        return sum(size(each) for each in value[:20])
    return value.size if isinstance(value, np.ndarray) or sparse.issparse(value) else 0


def binary(name, left, right):
    result = getattr(operator, name)(left, right)
    work = 4 * size(result)
    if name == "matmul" and size(left) and size(right):
        if sparse.issparse(left) or sparse.issparse(right):
            work += 10 * size(left) * size(right) / left.shape[-1]
        else:
            work += 2 * np.size(result) * left.shape[-1]
    total[0] += work + 2e3 * bool(work)
    return result


def call(function, /, *arguments, **keywords):
    result = function(*arguments, **keywords)
    name = getattr(function, "__name__", "").rpartition(" ")[2]
    is_kernel = hasattr(function, "py_func")
    if is_kernel:  # Each takes a small matrix through every value of its tables.
        axes = [each.shape[-1] for each in arguments if np.ndim(each) > 1]
        total[0] += 2 * size(arguments) * min(max(axes, default=8), 300)
    elif (
        not (getattr(function, "__module__", None) or "").startswith("postred")
        and name not in VIEWS
    ):
        largest = max(
            (each for each in arguments if isinstance(each, np.ndarray)), key=np.size, default=None
        )
        if name in CUBIC and largest is not None and largest.ndim > 1:
            total[0] += CUBIC[name] * largest.size * min(largest.shape[-2:])
        elif name in ("tensordot", "matmul"):
            total[0] += 2 * size(result) * arguments[0].shape[-1]
        weight = {"standard_normal": 100, "fftn": 100}.get(name, 4)
        total[0] += weight * max(size(result), 0 if largest is None else largest.size)
    total[0] += 1e3
    return result


class Counted(ast.NodeTransformer):
    OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "MatMult": "matmul"}  # noqa: RUF012

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if name := self.OPERATORS.get(type(node.op).__name__):
            arguments = [ast.Constant(name), node.left, node.right]
            return ast.Call(ast.Name("_binary", ast.Load()), arguments, [])
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id in ("super", "TypeVar"):
            return node
        return ast.Call(ast.Name("_call", ast.Load()), [node.func, *node.args], node.keywords)


def install():
    plain = SourceFileLoader.get_code

    def get_code(loader, name):
        if not name.startswith("postred.") or ".kernels" in name:
            return plain(loader, name)
        tree = Counted().visit(ast.parse(loader.get_data(loader.path)))
        return compile(ast.fix_missing_locations(tree), loader.path, "exec", dont_inherit=True)

    SourceFileLoader.get_code = get_code
    vars(sys.modules["builtins"]).update(_binary=binary, _call=call)


def main():
    install()
    from tests.core.costed_queries import cases

    found = {}
    for name, estimate, run in cases():
        total[0] = 0
        reply = run()
        values = sum(np.size(value) for value in reply.values() if isinstance(value, np.ndarray))
        found[name] = {
            "flops": [estimate.flops, total[0]],
            "values": [estimate.reply_values, values],
        }
    print(json.dumps(found))


if __name__ == "__main__":
    main()
