"""The loops of `gaussian.markov`, for k states, r noises and p sensors.

Matrices lie column by column in flat arrays, as LAPACK has them. `table` holds [G, Φ] for each kind
of step, and the first `own` columns of Φ are those of a diagonal matrix. A step's record holds its
reflectors V, `limit`×r, and their r×r factor; then T⁻¹, r×r; and the gain K, r×k. The information R
has room for `limit` + p rows, and is made triangular whenever it has more than `limit`.
"""

from postred.linalg.arrays import Array
from postred.linalg.kernels.blas import gemm, gemqrt, geqrt, tpqrt, trtri
from postred.linalg.kernels.compiler import INDICES, INT, OUT_INDICES, OUT_VALUES, VALUES, kernel
from postred.linalg.kernels.simd import get, put

BLOCK = 8  # Of the reflectors of a QR factorisation.
ENTRIES = 256  # Whose variances are found at once.
LEFT, NO, TRANSPOSE, UPPER = map(ord, "LNTU")


@kernel(VALUES, *[INT] * 6, OUT_VALUES, OUT_VALUES)
def _advance(
    table: Array, G: int, own: int, k: int, r: int, rows: int, ld: int, joined: Array, out: Array
) -> None:
    """Set out ← `joined` [G, Φ]ᵀ."""
    for j in range(own):
        decay = get(table, G + (r + j) * k + j)
        for i in range(rows):
            put(out, j * ld + i, decay * get(joined, (r + j) * ld + i))
    for i in range(own * ld, k * ld):
        put(out, i, 0.0)
    gemm(
        (
            NO,
            TRANSPOSE,
            rows,
            k,
            r if own else r + k,
            1.0,
            (joined, 0),
            ld,
            (table, G),
            k,
            1.0,
            (out, 0),
            ld,
        )
    )
    if 0 < own < k:
        coupled, rest = (joined, (r + own) * ld), (table, G + (r + own) * k)
        gemm((NO, TRANSPOSE, rows, k, k - own, 1.0, coupled, ld, rest, k, 1.0, (out, 0), ld))


@kernel(VALUES, INDICES, INT, VALUES, INDICES, *[INT] * 5, *[OUT_VALUES] * 4, OUT_INDICES)
def factor_backwards(
    table: Array,
    kinds: Array,
    own: int,
    sensors: Array,
    patterns: Array,
    k: int,
    r: int,
    p: int,
    limit: int,
    rows: int,
    R: Array,
    records: Array,
    folds: Array,
    work: Array,
    info: Array,
) -> int:
    """Carry R back over the steps, record how, and return its number of rows."""
    ld, fold, block = limit + p, 0, min(BLOCK, k)
    first, second = ld * (r + k), (ld + r) * (r + k)  # Places in `work`.
    for step in range(len(kinds) - 1, -1, -1):
        if patterns[step] >= 0:
            for j in range(k):
                for i in range(p):
                    put(R, j * ld + rows + i, get(sensors, (patterns[step] * p + i) * k + j))
            rows += p
        if rows > limit:
            if k:
                geqrt(
                    (
                        rows,
                        k,
                        block,
                        (R, 0),
                        ld,
                        (folds, fold + ld * k),
                        block,
                        (work, 0),
                        (info, 0),
                    )
                )
            for j in range(k):
                for i in range(j + 1, rows):
                    put(folds, fold + j * ld + i, get(R, j * ld + i))
                    put(R, j * ld + i, 0.0)
            rows, fold = k, fold + (ld + block) * k
        V = step * r * (limit + 2 * r + k)
        factor, T, K = V + limit * r, V + (limit + r) * r, V + (limit + 2 * r) * r
        for j in range(r):
            put(records, T + j * r + j, 1.0)
        if rows == 0:
            continue
        G = kinds[step] * k * (r + k)
        rest, coupled = (table, G + (r + own) * k), (work, own * ld)
        gemm((NO, NO, rows, k - own, k, 1.0, (R, 0), ld, rest, k, 0.0, coupled, ld))
        for j in range(own):
            decay = get(table, G + (r + j) * k + j)
            for i in range(rows):
                put(work, j * ld + i, decay * get(R, j * ld + i))
        if r:
            gemm((NO, NO, rows, r, k, 1.0, (R, 0), ld, (table, G), k, 0.0, (records, V), limit))
            tpqrt(
                (rows, r, 0, (records, T), r, (records, V), limit, (records, factor), r, (info, 0))
            )
            trtri((UPPER, NO, r, (records, T), r, (info, 0)))
            one, two, reflectors = (work, first), (work, second), (records, V)
            gemm((TRANSPOSE, NO, r, k, rows, 1.0, reflectors, limit, (work, 0), ld, 0.0, one, r))
            gemm((TRANSPOSE, NO, r, k, r, 1.0, (records, factor), r, one, r, 0.0, two, r))
            gemm((NO, NO, rows, k, r, -1.0, reflectors, limit, two, r, 1.0, (work, 0), ld))
            gemm((NO, NO, r, k, r, 1.0, (records, T), r, two, r, 0.0, (records, K), r))
        for i in range(ld * k):
            put(R, i, get(work, i))
    return rows


@kernel(VALUES, VALUES, INDICES, VALUES, *[INT] * 6, *[OUT_VALUES] * 4, OUT_INDICES)
def apply_backwards(
    records: Array,
    folds: Array,
    patterns: Array,
    data: Array,
    k: int,
    r: int,
    p: int,
    limit: int,
    rows: int,
    count: int,
    sides: Array,
    forcing: Array,
    residuals: Array,
    work: Array,
    info: Array,
) -> int:
    """Do to `count` right-hand sides what was recorded, and return the number of residual rows."""
    ld, fold, block, found, seen = limit + p, 0, min(BLOCK, k), 0, len(data)
    for step in range(len(patterns) - 1, -1, -1):
        if patterns[step] >= 0:
            seen -= p * count
            for i in range(p):
                for j in range(count):
                    put(sides, j * ld + rows + i, get(data, seen + i * count + j))
            rows += p
        if rows > limit:
            if k:
                V, T, B = (folds, fold), (folds, fold + ld * k), (sides, 0)
                gemqrt(
                    (
                        LEFT,
                        TRANSPOSE,
                        rows,
                        count,
                        k,
                        block,
                        V,
                        ld,
                        T,
                        block,
                        B,
                        ld,
                        (work, 0),
                        (info, 0),
                    )
                )
            for i in range(k, rows):
                for j in range(count):
                    put(residuals, found * count + j, get(sides, j * ld + i))
                found += 1
            rows, fold = k, fold + (ld + block) * k
        if rows and r:
            at, one, two = step * r * (limit + 2 * r + k), (work, 0), (work, r * count)
            reflectors, factor, inverse = (
                (records, at),
                (records, at + limit * r),
                (records, at + (limit + r) * r),
            )
            gemm(
                (TRANSPOSE, NO, r, count, rows, 1.0, reflectors, limit, (sides, 0), ld, 0.0, one, r)
            )
            gemm((TRANSPOSE, NO, r, count, r, 1.0, factor, r, one, r, 0.0, two, r))
            gemm((NO, NO, rows, count, r, -1.0, reflectors, limit, two, r, 1.0, (sides, 0), ld))
            out = forcing, step * r * count
            gemm((TRANSPOSE, TRANSPOSE, count, r, r, 1.0, two, r, inverse, r, 0.0, out, count))
    return found


@kernel(VALUES, INDICES, INT, VALUES, VALUES, INDICES, *[INT] * 4, *[OUT_VALUES] * 3)
def sweep_means(
    table: Array,
    kinds: Array,
    own: int,
    records: Array,
    forcing: Array,
    wanted: Array,
    k: int,
    r: int,
    limit: int,
    count: int,
    states: Array,
    out: Array,
    work: Array,
) -> None:
    """Step x ← Φ x + G (K x − forcing) for `count` states; with no records, K is 0."""
    found, size, x = 0, k * count, r * count
    for step in range(len(kinds) if k else 0):
        for i in range(x):
            put(work, i, -get(forcing, step * x + i))
        for i in range(size):
            put(work, x + i, get(states, i))
        if len(records):
            K = records, (step * (limit + 2 * r + k) + limit + 2 * r) * r
            gemm((NO, TRANSPOSE, count, r, k, 1.0, (work, x), count, K, r, 1.0, (work, 0), count))
        _advance(table, kinds[step] * k * (r + k), own, k, r, count, count, work, states)
        if wanted[step]:
            for i in range(size):
                put(out, found + i, get(states, i))
            found += size


@kernel(VALUES, INDICES, INT, VALUES, VALUES, INDICES, *[INT] * 5, *[OUT_VALUES] * 3, OUT_INDICES)
def sweep_variances(
    table: Array,
    kinds: Array,
    own: int,
    records: Array,
    functionals: Array,
    wanted: Array,
    k: int,
    r: int,
    limit: int,
    ld: int,
    rows: int,
    root: Array,
    out: Array,
    work: Array,
    info: Array,
) -> int:
    """Step the root S ← [(Φ + G K) S, G T⁻¹], of which `root` is the transpose; return its rows.

    After each step, the variances of as many of the `functionals` as are `wanted` go to `out`.
    """
    found, block, x = 0, min(BLOCK, k), r * ld
    for step in range(len(kinds) if k else 0):
        if rows + r > ld:
            geqrt((rows, k, block, (root, 0), ld, (work, 0), block, (work, block * k), (info, 0)))
            for j in range(k):
                for i in range(j + 1, k):
                    put(root, j * ld + i, 0.0)
            rows = k
        for j in range(k):
            for i in range(rows, rows + r):
                put(root, j * ld + i, 0.0)
        for i in range(k * ld):
            put(work, x + i, get(root, i))
        if r:
            T = (step * (limit + 2 * r + k) + limit + r) * r
            K = records, T + r * r
            gemm((NO, TRANSPOSE, rows, r, k, 1.0, (work, x), ld, K, r, 0.0, (work, 0), ld))
            for j in range(r):
                for i in range(r):
                    put(work, j * ld + rows + i, get(records, T + i * r + j))
            rows += r
        _advance(table, kinds[step] * k * (r + k), own, k, r, rows, ld, work, root)
        for start in range(0, wanted[step], ENTRIES):
            count, F = min(ENTRIES, wanted[step] - start), (functionals, start * k)
            gemm(
                (
                    TRANSPOSE,
                    TRANSPOSE,
                    count,
                    rows,
                    k,
                    1.0,
                    F,
                    k,
                    (root, 0),
                    ld,
                    0.0,
                    (work, 0),
                    count,
                )
            )
            for j in range(rows):
                for i in range(count):
                    value = get(work, j * count + i)
                    put(out, found + i, get(out, found + i) + value * value)
            found += count
    return rows
