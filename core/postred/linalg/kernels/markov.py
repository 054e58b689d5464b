"""The loops of `gaussian.markov`, for k states, r noises and p sensors.

Matrices lie column by column in flat arrays, as LAPACK has them. `table` holds [G, Φ] for each kind
of step, and the first `own` columns of Φ are those of a diagonal matrix. A step's record holds its
reflectors V, up to `limit`×r, and their r×r factor; then T⁻¹, r×r; and the gain Kᵀ, k×r. The
information R has room for `limit` + p rows, and is made triangular whenever it has more than
`limit`.
"""

from postred.linalg.arrays import Array
from postred.linalg.kernels.blas import gemm, trtri
from postred.linalg.kernels.compiler import (
    FLOAT,
    INDICES,
    INT,
    OUT_INDICES,
    OUT_VALUES,
    VALUES,
    kernel,
)
from postred.linalg.kernels.householder import LANES, apply_qr, padded, qr, reflect
from postred.linalg.kernels.simd import get, prefetch, put

BLOCK = 8  # Of the reflectors of a QR factorisation.
ENTRIES = 256  # Whose variances are found at once.
FETCHED = 4096  # Values, at most, ahead of their use.
NO, TRANSPOSE, UPPER = map(ord, "NTU")


@kernel(OUT_VALUES, INT, INT, FLOAT)
def _scale(values: Array, start: int, count: int, factor: float) -> None:
    for i in range(start, start + count):
        put(values, i, factor * get(values, i))


@kernel(VALUES, INT, INT)
def _fetch(values: Array, start: int, count: int) -> None:
    """The records of a long series lie far outside the caches."""
    for i in range(start, start + min(count, FETCHED), LANES):
        prefetch(values, i)


@kernel(VALUES, *[INT] * 6, OUT_VALUES, OUT_VALUES)
def _advance(
    table: Array, G: int, own: int, k: int, r: int, rows: int, ld: int, work: Array, x: Array
) -> None:
    """Set x ← [ω, x] [G, Φ]ᵀ, where `work` starts with ω."""
    for i in range((k - own) * ld):
        put(work, r * ld + i, get(x, own * ld + i))
        put(x, own * ld + i, 0.0)
    for j in range(own):
        _scale(x, j * ld, rows, get(table, G + (r + j) * k + j))
    width = r if own else r + k
    gemm((NO, TRANSPOSE, rows, k, width, 1.0, (work, 0), ld, (table, G), k, 1.0, (x, 0), ld))
    if 0 < own < k:
        coupled, rest = (work, r * ld), (table, G + (r + own) * k)
        gemm((NO, TRANSPOSE, rows, k, k - own, 1.0, coupled, ld, rest, k, 1.0, (x, 0), ld))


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
    ld, tall, fold, block = padded(limit + p), padded(r + limit), 0, min(BLOCK, k)
    rest = tall * r  # `work` starts with [I; R G].
    for step in range(len(kinds) - 1, -1, -1):
        if patterns[step] >= 0:
            for j in range(k):
                for i in range(p):
                    put(R, j * ld + rows + i, get(sensors, (patterns[step] * p + i) * k + j))
            rows += p
        if rows > limit:
            if k:
                qr(rows, k, block, R, ld, folds, fold + ld * k, work, info)
            for j in range(k):
                for i in range(j + 1, rows):
                    put(folds, fold + j * ld + i, get(R, j * ld + i))
                    put(R, j * ld + i, 0.0)
            rows, fold = k, fold + (ld + block) * k
        V = step * r * (limit + 2 * r + k)
        factor, T, K = V + limit * r, V + (limit + r) * r, V + (limit + 2 * r) * r
        if rows == 0:
            for j in range(r):
                put(records, T + j * r + j, 1.0)
            continue
        G, pushed = kinds[step] * k * (r + k), (work, r)
        for i in range(rest):
            put(work, i, 0.0)
        for j in range(r):
            put(work, j * tall + j, 1.0)
        gemm((NO, NO, rows, r, k, 1.0, (R, 0), ld, (table, G), k, 0.0, pushed, tall))
        flow, coupled = (table, G + (r + own) * k), (work, rest)
        gemm((NO, NO, rows, k - own, k, 1.0, (R, 0), ld, flow, k, 0.0, coupled, ld))
        for j in range(own):
            _scale(R, j * ld, rows, get(table, G + (r + j) * k + j))
        for i in range((k - own) * ld):
            put(R, own * ld + i, get(work, rest + i))
        if r:
            qr(r + rows, r, r, work, tall, records, factor, work[rest:], info)
            for j in range(r):
                for i in range(j + 1):
                    put(records, T + j * r + i, get(work, j * tall + i))
                for i in range(rows):
                    put(records, V + j * rows + i, get(work, j * tall + r + i))
            trtri((UPPER, NO, r, (records, T), r, (info, 0)))
            one, two = (work, rest), (work, rest + r * k)
            gemm((TRANSPOSE, NO, k, r, rows, 1.0, (R, 0), ld, pushed, tall, 0.0, one, k))
            gemm((NO, NO, k, r, r, 1.0, one, k, (records, factor), r, 0.0, two, k))
            gemm((NO, TRANSPOSE, rows, k, r, -1.0, pushed, tall, two, k, 1.0, (R, 0), ld))
            gemm((NO, TRANSPOSE, k, r, r, 1.0, two, k, (records, T), r, 0.0, (records, K), k))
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
    ld, fold, block, found, seen = padded(limit + p), 0, min(BLOCK, k), 0, len(data)
    for step in range(len(patterns) - 1, -1, -1):
        if patterns[step] >= 0:
            seen -= p * count
            for i in range(p):
                for j in range(count):
                    put(sides, j * ld + rows + i, get(data, seen + i * count + j))
            rows += p
        if rows > limit:
            if k:
                apply_qr(rows, k, block, folds, fold, ld, count, sides, work, info)
            for i in range(k, rows):
                for j in range(count):
                    put(residuals, found * count + j, get(sides, j * ld + i))
                found += 1
            rows, fold = k, fold + (ld + block) * k
        if rows and r:
            at, one, two = step * r * (limit + 2 * r + k), (work, 0), (work, r * count)
            V, factor, T = (records, at), (records, at + limit * r), (records, at + (limit + r) * r)
            b, out = (sides, 0), (forcing, step * r * count)
            if count == 1:
                for j in range(r):
                    tau = get(records, factor[1] + j * r + j)
                    put(work, r + j, reflect(records, at + j * rows, rows, tau, 0.0, sides, 0))
            else:
                gemm((TRANSPOSE, NO, r, count, rows, 1.0, V, rows, b, ld, 0.0, one, r))
                gemm((TRANSPOSE, NO, r, count, r, 1.0, factor, r, one, r, 0.0, two, r))
                gemm((NO, NO, rows, count, r, -1.0, V, rows, two, r, 1.0, b, ld))
            gemm((TRANSPOSE, TRANSPOSE, count, r, r, 1.0, two, r, T, r, 0.0, out, count))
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
        if len(records):
            K = records, (step * (limit + 2 * r + k) + limit + 2 * r) * r
            _fetch(records, K[1] + r * (limit + 2 * r + k), r * k)
            gemm((NO, NO, count, r, k, 1.0, (states, 0), count, K, k, 1.0, (work, 0), count))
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
    found, block = 0, min(BLOCK, k)
    for step in range(len(kinds) if k else 0):
        if rows + r > ld:
            qr(rows, k, block, root, ld, work, ld + block * k, work, info)
            for j in range(k):
                for i in range(j + 1, k):
                    put(root, j * ld + i, 0.0)
            rows = k
        for j in range(k):
            for i in range(rows, rows + r):
                put(root, j * ld + i, 0.0)
        if r:
            T = (step * (limit + 2 * r + k) + limit + r) * r
            K = records, T + r * r
            _fetch(records, T + r * (limit + 2 * r + k), r * (r + k))
            gemm((NO, NO, rows, r, k, 1.0, (root, 0), ld, K, k, 0.0, (work, 0), ld))
            for j in range(r):
                for i in range(r):
                    put(work, j * ld + rows + i, get(records, T + i * r + j))
            rows += r
        _advance(table, kinds[step] * k * (r + k), own, k, r, rows, ld, work, root)
        for start in range(0, wanted[step], ENTRIES):
            count, F, S = min(ENTRIES, wanted[step] - start), (functionals, start * k), (root, 0)
            gemm((TRANSPOSE, TRANSPOSE, count, rows, k, 1.0, F, k, S, ld, 0.0, (work, 0), count))
            for j in range(rows):
                for i in range(count):
                    value = get(work, j * count + i)
                    put(out, found + i, get(out, found + i) + value * value)
            found += count
    return rows
