"""Five kinds of field, at any size. `length` is the prior's correlation length."""

import numpy as np
import skfem
from scipy import fft, sparse
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity

from postred.examples import DIFFUSIVITY, heat_matrix
from tests.core.large_systems import points
from tests.core.systems import line


def ensemble(n, dimensions, length, members, rng):
    """Sine series with a Matérn spectrum and a mean variance of 1."""
    squares = (np.pi * length * np.arange(1, n + 1)) ** 2
    weights = (1 + sum(np.meshgrid(*[squares] * dimensions, sparse=True))) ** -1.5
    modes = weights * rng.standard_normal((members, *weights.shape))
    fields = fft.dstn(modes, type=1, axes=range(1, dimensions + 1)).reshape(members, -1)
    return np.ascontiguousarray(fields.T / fields.std())


def scattered(states, count, rng, among=None):
    return points(states, *np.sort(rng.choice(among or states, count, replace=False)))


def camera(n=200, sensors=400, members=100, length=0.1):
    """A cooling plate, seen by many pixels of a thermal camera."""
    rng = np.random.default_rng(0)
    return {
        "A": heat_matrix(n),
        "C": scattered(n * n, sensors, rng),
        "times": 0.2 * np.arange(1, 26),
        "prior_ensemble": ensemble(n, 2, length, members, rng),
        "noise_std": 0.05,
    }


def eddy(n=100, sensors=80, members=100, length=0.1):
    """A pollutant in a closed vortex, at a Péclet number of 1,000."""
    rng, one = np.random.default_rng(0), sparse.eye_array(n)
    x, y = (np.pi * axis.ravel() / (n + 1) for axis in np.mgrid[1 : n + 1, 1 : n + 1])
    slope = (n + 1) * line(n, -0.5, 0.0, 0.5)
    flow = sparse.diags_array(np.sin(x) * np.cos(y)) @ sparse.kron(slope, one)
    flow -= sparse.diags_array(np.cos(x) * np.sin(y)) @ sparse.kron(one, slope)
    return {
        "A": sparse.csr_array(1e-3 / DIFFUSIVITY * heat_matrix(n) - (flow - flow.T) / 2),
        "C": scattered(n * n, sensors, rng),
        "times": 1 + 0.2 * np.arange(16),
        "prior_ensemble": ensemble(n, 2, length, members, rng),
        "noise_std": 0.02,
    }


def sound(n=100, sensors=16, members=100, length=0.05):
    """A pressure pulse that crosses a room twice. The state is the pressure, then its rate."""
    rng, one = np.random.default_rng(0), sparse.eye_array(n * n)
    pressure = ensemble(n, 2, length, members, rng)
    blocks = [[None, one], [heat_matrix(n) / DIFFUSIVITY, -0.1 * one]]
    return {
        "A": sparse.block_array(blocks, format="csr"),
        "C": scattered(2 * n * n, sensors, rng, n * n),
        "times": 0.02 * np.arange(1, 101),
        "prior_ensemble": np.vstack([pressure, 0 * pressure]),
        "noise_std": 0.05,
    }


def block(n=36, sensors=8, members=100, length=0.15):
    """A finite-element block with a core that conducts 100 times better, cooled on one face."""

    @skfem.BilinearForm
    def conduction(u, v, w):
        return np.where(np.abs(w.x - 0.5).max(axis=0) < 0.25, 1.0, 0.01) * dot(grad(u), grad(v))

    rng, mass = np.random.default_rng(0), skfem.BilinearForm(lambda u, v, _: u * v)
    basis = skfem.Basis(
        skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n)] * 3), skfem.ElementTetP1()
    )
    K = conduction.assemble(basis) + 0.1 * mass.assemble(basis.boundary(lambda x: x[0] == 0))
    return {
        "A": -sparse.csr_array(K),
        "E": sparse.csr_array(mass.assemble(basis)),
        "C": scattered(n**3, sensors, rng),
        "times": 0.1 * np.arange(1, 51),
        "prior_ensemble": ensemble(n, 3, length, members, rng),
        "noise_std": 0.02,
    }


def beam(n=8, sensors=6, members=60, length=0.05):
    """A steel cantilever let go from an unknown static load: displacements, then velocities."""
    rng = np.random.default_rng(0)
    sides = np.linspace(0, 1, 8 * n + 1), np.linspace(0, 0.12, n + 1), np.linspace(0, 0.08, n + 1)
    element = skfem.ElementVector(skfem.ElementHex1())
    basis = skfem.Basis(skfem.MeshHex.init_tensor(*sides), element, intorder=2)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    inertia = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v))
    forms = linear_elasticity(*lame_parameters(2.1e11, 0.3)), inertia
    K, M = (sparse.csc_array(form.assemble(basis))[free][:, free] for form in forms)
    waves, one = round(1 / length), sparse.eye_array(len(free))
    along = np.cos(np.pi * np.outer(basis.doflocs[0, free], np.arange(waves)))
    loads = np.einsum("ij,ijk->ik", along, rng.standard_normal((3, waves, members))[free % 3])
    bent = splu(K, "MMD_AT_PLUS_A", 0.0).solve(M @ loads)
    return {
        "A": sparse.block_array([[None, one], [-K, -5 * M - 2e-6 * K]], format="csr"),
        "E": sparse.block_diag([one, M], format="csr"),
        "C": scattered(2 * len(free), sensors, rng, len(free)),
        "times": 2e-4 * np.arange(1, 201),
        "prior_ensemble": np.vstack([bent, 0 * bent]) * 1e-3 / bent.std(),
        "noise_std": 2e-6,
    }
