"""Families of sparse systems, each with a typical last time and the places of its states."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.core.systems import line


class Drawn(NamedTuple):
    fields: dict
    last: float
    places: np.ndarray  # In the unit interval or square, for the leading states.
    symmetric: bool = False


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def differences(n, closed):
    """From nodes to the edges between them; with `closed` ends, no edge leaves the domain."""
    matrix = sparse.eye_array(n + 1, n) - sparse.eye_array(n + 1, n, k=-1)
    return matrix.tocsr()[1:-1] if closed else matrix.tocsr()


def square(rng, n, contrast, closed=False):
    """Return a stiffness with patches of different conductivity, and the nodes."""
    edges, one = differences(n, closed) * (n + 1), sparse.eye_array(n)
    gradient = sparse.vstack([sparse.kron(edges, one), sparse.kron(one, edges)]).tocsr()
    places = np.column_stack([axis.ravel() for axis in np.mgrid[1 : n + 1, 1 : n + 1]]) / (n + 1)
    inside = np.abs(places - rng.random(2)).max(axis=1) < 0.3
    conductivity = np.where(abs(gradient) @ inside > 0, contrast, 1.0)
    return sparse.csr_array(gradient.T @ sparse.diags_array(conductivity) @ gradient), places


def diffusion(rng):
    n = int(rng.integers(21, 29))
    K, places = square(rng, n, between(rng, 0.01, 100), closed=rng.random() < 0.4)
    fields, mass = {"A": -K}, line(n, 1.0, 4.0, 1.0) / 6
    if rng.random() < 0.5:
        fields["E"] = sparse.csr_array(sparse.kron(mass, mass))
    return Drawn(fields, between(rng, 0.003, 0.5), places, symmetric=True)


def graded(rng):
    """Linear elements on a rod, whose lengths differ by up to a thousand times."""
    n = int(rng.integers(410, 700))
    lengths = np.geomspace(1, between(rng, 3, 1000), n + 1)
    lengths /= lengths.sum()
    edges = differences(n, closed=False)
    K = edges.T @ sparse.diags_array(1 / lengths) @ edges
    M = sparse.diags_array((lengths[1:] + lengths[:-1]) / 2)
    if rng.random() < 0.6:
        M = M - edges.T @ sparse.diags_array(lengths / 6) @ edges
    fields = {"A": -sparse.csr_array(K), "E": sparse.csr_array(M)}
    return Drawn(fields, between(rng, 0.003, 0.3), np.cumsum(lengths)[:-1, None], symmetric=True)


def transport(rng):
    upwind, one_dimension = rng.random(2) < 0.5
    n = int(rng.integers(410, 600) if one_dimension else rng.integers(21, 27))
    slope = (n + 1) * (line(n, 1.0, -1.0, 0.0) if upwind else line(n, 0.5, 0.0, -0.5))
    if one_dimension:
        A = slope + between(rng, 1e-5, 3e-3) * (n + 1) ** 2 * line(n, 1.0, -2.0, 1.0)
        places = np.arange(1, n + 1)[:, None] / (n + 1)
    else:
        K, places = square(rng, n, 1.0)
        speed = sparse.diags_array(np.linspace(-1, 1, n))
        turning = sparse.kron(speed, slope) - sparse.kron(slope, speed)
        A = (sparse.kronsum(slope, 0.4 * slope) if upwind else turning) - between(
            rng, 1e-4, 0.02
        ) * K
    fields = {"A": sparse.csr_array(A)}
    if rng.random() < 0.25:
        fields["E"] = sparse.csr_array(line(len(places), 1.0, 4.0, 1.0) / 6)
    return Drawn(fields, between(rng, 0.2, 1.5), places)


def waves(rng):
    """A string or a membrane: undamped, with Rayleigh damping, or with an absorbing patch."""
    if rng.random() < 0.5:
        n = int(rng.integers(205, 330))
        K, places = (n + 1) ** 2 * line(n, -1.0, 2.0, -1.0), np.arange(1, n + 1)[:, None] / (n + 1)
    else:
        K, places = square(rng, int(rng.integers(15, 19)), between(rng, 0.3, 3), rng.random() < 0.3)
    one = sparse.eye_array(len(places))
    M = line(len(places), 1.0, 4.0, 1.0) / 6 if rng.random() < 0.5 else one
    rayleigh = between(rng, 0.01, 1) * M + between(rng, 1e-6, 0.03) * K
    patch = sparse.diags_array(10.0 * (places[:, 0] > 0.8))
    damping = (0 * one, rayleigh, rayleigh, patch)[rng.integers(4)]
    A, E = sparse.block_array([[None, one], [-K, -damping]]), sparse.block_diag([one, M])
    return Drawn({"A": sparse.csr_array(A), "E": sparse.csr_array(E)}, between(rng, 0.2, 2), places)


def delays(rng):
    """A long pipe whose outlet is fed back to its inlet, in steps or as a chain of tanks."""
    n = int(rng.integers(410, 600))
    shift = sparse.eye_array(n, k=-1) + rng.uniform(-1.1, 1.1) * sparse.eye_array(n, k=n - 1)
    fields = {"A": sparse.csr_array(n * (shift - sparse.eye_array(n)))}
    if rng.random() < 0.5:
        fields = {"A": sparse.csr_array(shift * rng.choice([1, 0.999])), "dt": 2.0**-9}
    return Drawn(fields, between(rng, 0.3, 2.5), np.arange(1, n + 1)[:, None] / (n + 1))


def reactions(rng):
    """Two species, one feeding the other, so that states may grow for a while or for good."""
    K, places = square(rng, int(rng.integers(15, 19)), 1.0)
    one, feed = sparse.eye_array(len(places)), between(rng, 1, 100)
    blocks = [[rng.uniform(-1, 1) * one - 0.01 * K, feed * one], [-0.01 * one, -0.03 * K - one / 2]]
    A = sparse.csr_array(sparse.block_array(blocks))
    return Drawn({"A": A}, between(rng, 0.5, 5), np.vstack([places, places]))


FAMILIES = (diffusion, transport, waves, delays, graded, reactions)
