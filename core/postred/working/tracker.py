"""The model that follows a system through time: its sources, its state, and a stream of data.

With z the q white coordinates of the prior that data can inform, and k states ξ that end with the
sources' own,

    ξ′ = A ξ + B [u, 1] + N ẇ        ξ(0) = initial [z, 1] + start η
    x = basis ξ + F(t) [z, 1]        y = C ξ + D [u, 1] + C_x F(t) [z, 1] + ε

A small system is its own ξ, and has no F. For a large one, ξ holds only what the inputs and the
sources reach, from rest, and F is the free response of the full system.
"""

from dataclasses import dataclass

from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import Array
from postred.lti.discretization import StochasticSystem
from postred.working.free import Window
from postred.working.profile import ErrorProfile


@dataclass(frozen=True)
class Tracker:
    system: StochasticSystem
    C: Array
    D: Array
    initial: Array | None  # k×(q + 1). None where F carries the prior.
    start: Array  # Rows, whose Gram matrix is the covariance of ξ(0) given z.
    basis: Array | None  # d×k, or without the sources' states. None without `track_state`.
    scale: Array  # The states' natural units.
    source_rows: Array  # The sources are `source_level` + these rows · ξ.
    source_level: Array
    prior: QuantitiesOfInterest  # The initial state, in the directions of z.
    profile: ErrorProfile
    sensors: Window | None  # C_x F over the time range, where it took long to find.
    times: Array  # The build's.
    dropped_noise: float  # The whitened size of the sources' noise that the steps leave out.
    fingerprint: tuple[int, ...]  # Tells it from any other, and from itself in other coordinates.
    feedthrough: Array | None = None  # d×(m + 1): what x takes of [u, 1], under constraints.

    @property
    def shape(self) -> tuple[int, int]:
        """k and q."""
        return len(self.system.A), len(self.prior.directions)
