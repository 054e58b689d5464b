"""The values of a supernodal Cholesky factor, laid out as `triangular` says.

It is left-looking: each supernode takes the updates of those before it that have rows among its
columns, and is then factorised (Ng and Peyton, SIAM J. Sci. Comput. 14(5), 1993). To BLAS, a block
stored row by row is its own transpose.
"""

import math

from postred.linalg.arrays import Array
from postred.linalg.kernels.blas import gemm, potrf, syrk, trsm
from postred.linalg.kernels.compiler import (
    INDICES,
    OFFSETS,
    OUT_INDICES,
    OUT_VALUES,
    VALUES,
    kernel,
)
from postred.linalg.kernels.simd import get

SMALL_WORK = 400  # Below this many products, a loop is quicker than a call.
UPDATE_COLUMNS = 256  # Of one update, which bounds its buffer.
LEFT, NO, TRANSPOSE, UPPER = map(ord, "LNTU")


@kernel(
    *(OFFSETS, INDICES, VALUES, INDICES, INDICES),
    *(INDICES, INDICES, OFFSETS, INDICES, OFFSETS),
    *(OUT_VALUES, OUT_VALUES, *[OUT_INDICES] * 5),
)
def factorize(
    starts: Array,
    columns: Array,
    values: Array,
    order: Array,
    place: Array,
    node: Array,
    first: Array,
    row_starts: Array,
    rows: Array,
    value_starts: Array,
    L: Array,
    buffer: Array,
    position: Array,
    waiting: Array,
    following: Array,
    used: Array,
    info: Array,
) -> bool:
    """Fill in L, which starts as 0, and return whether the matrix is positive definite.

    `waiting[s]`, at first −1, heads the list through `following` of the supernodes whose next
    update goes to s. `used` counts each one's rows that have been passed.
    """
    for s in range(len(first) - 1):
        f, at, listed = first[s], value_starts[s], row_starts[s]
        width, height = first[s + 1] - f, row_starts[s + 1] - listed
        for k in range(height):
            position[rows[listed + k]] = k
        for j in range(width):
            for entry in range(starts[order[f + j]], starts[order[f + j] + 1]):
                i = place[columns[entry]]
                if i >= f + j:
                    L[at + position[i] * width + j] += values[entry]

        while waiting[s] >= 0:
            d = waiting[s]
            waiting[s] = following[d]
            depth, top, end = first[d + 1] - first[d], row_starts[d] + used[d], row_starts[d + 1]
            source, wide, tall = value_starts[d] + used[d] * depth, 1, end - top
            while wide < min(tall, UPDATE_COLUMNS) and rows[top + wide] < f + width:
                wide += 1
            small = wide * tall * depth < SMALL_WORK
            if not small:
                block, rest = (L, source), (L, source + wide * depth)
                if wide > 32:
                    syrk((UPPER, TRANSPOSE, wide, depth, 1.0, block, depth, 0.0, (buffer, 0), wide))
                    sizes, target = (wide, tall - wide, depth), (buffer, wide * wide)
                else:
                    sizes, target, rest = (wide, tall, depth), (buffer, 0), block
                m, n, k = sizes
                gemm((TRANSPOSE, NO, m, n, k, 1.0, block, depth, rest, depth, 0.0, target, wide))
            for i in range(tall):
                row = at + get(position, get(rows, top + i)) * width - f
                for j in range(min(i + 1, wide)):
                    total = 0.0 if small else get(buffer, i * wide + j)
                    for k in range(depth if small else 0):
                        total += get(L, source + i * depth + k) * get(L, source + j * depth + k)
                    L[row + get(rows, top + j)] -= total
            used[d] += wide
            if wide < tall:
                later = node[rows[top + wide]]
                following[d], waiting[later] = waiting[later], d

        if width * width * height >= 4 * SMALL_WORK:
            potrf((UPPER, width, (L, at), width, (info, 0)))
            if info[0] != 0:
                return False
            below, count = (L, at + width * width), height - width
            trsm((LEFT, UPPER, TRANSPOSE, NO, width, count, 1.0, (L, at), width, below, width))
        else:
            for i in range(height):
                row = at + i * width
                for j in range(min(i + 1, width)):
                    total = get(L, row + j)
                    for k in range(j):
                        total -= get(L, row + k) * get(L, at + j * width + k)
                    if j == i and not total > 0:
                        return False
                    L[row + j] = math.sqrt(total) if j == i else total / get(L, at + j * width + j)
        used[s] = width
        if height > width:
            later = node[rows[listed + width]]
            following[s], waiting[later] = waiting[later], s
    return True
