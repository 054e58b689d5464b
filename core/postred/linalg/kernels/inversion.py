"""The entries of S⁻¹ on the pattern of its supernodal factor (Takahashi, Fagan and Chen, 1973).

From the last supernode to the first, with its columns J, its rows I below them, and
Y = L_IJ L_JJ⁻¹:        Σ_IJ = −Σ_II Y        Σ_JJ = L_JJ⁻ᵀ L_JJ⁻¹ − Yᵀ Σ_IJ
"""

from postred.linalg.arrays import Array
from postred.linalg.kernels.blas import gemm, trtri
from postred.linalg.kernels.compiler import (
    INDICES,
    OFFSETS,
    OUT_INDICES,
    OUT_VALUES,
    VALUES,
    kernel,
)

NO, TRANSPOSE, UPPER = map(ord, "NTU")


@kernel(
    INDICES, INDICES, OFFSETS, INDICES, OFFSETS, VALUES, *[OUT_VALUES] * 5, OUT_INDICES, OUT_INDICES
)
def selected_inverse(
    node: Array,
    first: Array,
    row_starts: Array,
    rows: Array,
    value_starts: Array,
    L: Array,
    inverse: Array,
    diagonal: Array,
    below: Array,
    Y: Array,
    corner: Array,
    position: Array,
    info: Array,
) -> None:
    """Fill in `inverse`, laid out as L is, and its `diagonal`. BLAS sees blocks transposed."""
    for s in range(len(first) - 2, -1, -1):
        width, at = first[s + 1] - first[s], value_starts[s]
        listed = row_starts[s] + width
        count, j = row_starts[s + 1] - listed, 0
        while j < count:  # Gather Σ_II, from each later supernode that holds some of its columns.
            t = node[rows[listed + j]]
            wide, place = first[t + 1] - first[t], row_starts[t]
            for i in range(j, count):
                while rows[place] != rows[listed + i]:
                    place += 1
                position[i] = place - row_starts[t]
            while j < count and rows[listed + j] < first[t + 1]:
                column = value_starts[t] + rows[listed + j] - first[t]
                for i in range(j, count):
                    below[j * count + i] = below[i * count + j] = inverse[
                        column + position[i] * wide
                    ]
                j += 1
        for i in range(width):
            for j in range(width):
                corner[i * width + j] = L[at + i * width + j] if j <= i else 0.0
        U, own, under = (corner, 0), (inverse, at), (inverse, at + width * width)
        trtri((UPPER, NO, width, U, width, (info, 0)))
        gemm((NO, TRANSPOSE, width, width, width, 1.0, U, width, U, width, 0.0, own, width))
        if count:
            lower, y, known, w, n = (L, at + width * width), (Y, 0), (below, 0), width, count
            gemm((NO, NO, w, n, w, 1.0, U, w, lower, w, 0.0, y, w))
            gemm((NO, NO, w, n, n, -1.0, y, w, known, n, 0.0, under, w))
            gemm((NO, TRANSPOSE, w, w, n, -1.0, under, w, y, w, 1.0, own, w))
        for i in range(width):
            diagonal[first[s] + i] = inverse[at + i * width + i]
