"""The pattern of a Cholesky factor, from its elimination tree.

Row i of L has its entries on the tree's paths from those of row i of A up to i (Liu, SIAM J. Matrix
Anal. Appl. 11(1), 1990). A is symmetric and in CSR. Its row `order[i]` is eliminated i-th, and
`place` is the inverse of `order`.
"""

from postred.linalg.arrays import Array
from postred.linalg.kernels.compiler import INDICES, OFFSETS, OUT_INDICES, OUT_OFFSETS, kernel

_ORDERED = OFFSETS, INDICES, INDICES, INDICES
FREE_ZEROS = 16  # A supernode may store this many zeros, and
ZERO_SHARE = 0.1  # this share of its entries, to be wider.
WIDEST = 256  # Its rows of a panel then stay in the fastest cache during a solve.


@kernel(*_ORDERED, OUT_INDICES, OUT_INDICES)
def elimination_tree(
    starts: Array, columns: Array, order: Array, place: Array, parent: Array, ancestor: Array
) -> None:
    """Fill in `parent`, which is −1 for a root."""
    for i in range(len(order)):
        parent[i] = ancestor[i] = -1
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[columns[entry]]
            while 0 <= j < i:
                above, ancestor[j] = ancestor[j], i
                if above == -1:
                    parent[j] = i
                j = above


@kernel(INDICES, OUT_INDICES, OUT_INDICES)
def postorder(parent: Array, number: Array, size: Array) -> None:
    """Number the nodes so that every subtree is a run that ends in its root. `size` starts as 1."""
    count = len(parent)
    for j in range(count):
        if parent[j] >= 0:
            size[parent[j]] += size[j]
    free = count  # From here on, `size` of a numbered node is the end of its children's free run.
    for j in range(count - 1, -1, -1):
        if parent[j] < 0:
            number[j] = free - 1
            free -= size[j]
        else:
            number[j] = size[parent[j]] - 1
            size[parent[j]] -= size[j]
        size[j] = number[j]


@kernel(*_ORDERED, INDICES, INDICES, OUT_INDICES, OUT_OFFSETS, OUT_INDICES)
def row_subtrees(
    starts: Array,
    columns: Array,
    order: Array,
    place: Array,
    node: Array,
    parent: Array,
    mark: Array,
    ends: Array,
    rows: Array,
) -> None:
    """Count each node's rows in `ends`; and list them from there on, unless `rows` is empty.

    `node` gives the tree's node of each column: itself, or its supernode. `mark` starts as −1.
    """
    listing = len(rows) > 0
    for i in range(len(order)):
        own = node[i]
        mark[own] = i
        if listing:
            rows[ends[own]] = i
        ends[own] += 1
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[columns[entry]]
            if j < i:
                s = node[j]
                while mark[s] != i:
                    mark[s] = i
                    if listing:
                        rows[ends[s]] = i
                    ends[s] += 1
                    s = parent[s]


@kernel(INDICES, OFFSETS, OUT_INDICES)
def supernodes(parent: Array, counts: Array, node: Array) -> None:
    """Join each column to its parent, the next one, where their block then holds few zeros."""
    current = width = entries = 0
    for j in range(len(parent)):
        if j > 0:
            stored = (width + 1) * counts[j] + width * (width + 1) // 2
            zeros = stored - entries - counts[j]
            if (
                parent[j - 1] != j
                or width == WIDEST
                or zeros > max(FREE_ZEROS, ZERO_SHARE * stored)
            ):
                current, width, entries = current + 1, 0, 0
        node[j] = current
        width, entries = width + 1, entries + counts[j]
