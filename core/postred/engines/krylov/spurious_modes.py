"""Remove the growing modes that a projection makes up for a non-dissipative system.

An ordered Schur form of A_k and the Sylvester equation T₁₁ Y − Y T₂₂ = T₁₂ split the transfer
function into its stable and its growing part (Bavely and Stewart, SIAM J. Numer. Anal. 16(2),
1979). The growing part is orthogonal to the true transfer function, so dropping it only helps.
"""

import numpy as np
from scipy import linalg

from postred.engines.krylov.basis import Basis, Galerkin
from postred.engines.krylov.unstable_modes import Mode, confirm, rounding_rate
from postred.linalg.arrays import Array

SUSPECTS = 12
TRIALS = 2


class SpuriousModeFilter:
    def __init__(self, basis: Basis, slow: float) -> None:
        """Modes that grow more slowly than `slow` do no harm in the time range, and are kept."""
        self._basis, self._pencil, self._slow = basis, basis.pencil, slow
        self._fastest = complex(basis.growth)  # The rate of the fastest true mode known.

    def cleaned(self, model: Galerkin) -> Galerkin:
        """Return the model without modes that grow faster than any of the full system's."""
        if self._basis.symmetric:  # Its Ritz values lie inside its spectrum.
            return model
        rates = self._pencil.rates(model.eigenvalues).real
        if rates.max() > self._limit:
            suspects = self._suspects(model, self._limit)
            self._confirm([mode for mode in suspects if mode.residual < 0.3 * mode.rate.real])
        if not rates.min() <= self._limit < rates.max():
            return model
        # Cut in the middle of the gap, so that rounding cannot move a mode across.
        cut = (rates[rates <= self._limit].max() + rates[rates > self._limit].min()) / 2

        def kept(real: float, imaginary: float) -> bool:
            return bool(self._pencil.rates(np.asarray(complex(real, imaginary))).real <= cut)

        try:
            T, Q, size = linalg.schur(model.A, sort=kept)
        except linalg.LinAlgError:
            return model
        coupling, scale, _ = linalg.lapack.dtrsyl(
            T[:size, :size], T[size:, size:], T[:size, size:], isgn=-1
        )
        projector = Q[:, :size].T + (coupling / scale) @ Q[:, size:].T
        return Galerkin(
            T[:size, :size],
            model.C @ Q[:, :size],
            projector @ model.transform,
            model.eigenvalues[rates <= cut],
        )

    def stability(self, model: Galerkin) -> tuple[complex | None, float]:
        """Return a true eigenvalue that does not decay, or else the spectral shift needed."""
        rates, noise = self._pencil.rates(model.eigenvalues), rounding_rate(self._pencil)
        top = complex(rates[rates.real.argmax()])
        doubtful = -max(self._slow / 1000, noise)
        if self._basis.symmetric and top.real > max(-noise, self._fastest.real):
            self._fastest = top
        if self._fastest.real <= -noise and top.real > doubtful:
            self._confirm(self._suspects(model, doubtful))
        if self._fastest.real > -noise:
            return self._basis.solver.shift(self._fastest), 0.0
        return None, 2 * top.real + 100 * noise if top.real > -10 * noise else 0.0

    @property
    def _limit(self) -> float:
        return max(self._fastest.real, 0) + self._slow

    def _suspects(self, model: Galerkin, above: float) -> list[Mode]:
        """Return the model's modes that grow faster than `above`, with full-size residuals."""
        values, vectors = linalg.eig(model.A.T)
        rates: Array = self._pencil.rates(values)
        chosen = np.flatnonzero((rates.real > above) & (rates.imag >= 0))
        fast, slow = (chosen[np.argsort(key[chosen])] for key in (-rates.real, np.abs(rates)))
        chosen = np.union1d(fast[:SUSPECTS], slow[:SUSPECTS])
        coefficients = vectors[:, chosen].T @ model.transform
        rows = self._basis.combine(coefficients.real) + 1j * self._basis.combine(coefficients.imag)
        return [Mode.from_vector(self._pencil, row) for row in rows]

    def _confirm(self, suspects: list[Mode]) -> None:
        best = sorted(suspects, key=lambda mode: mode.residual)[:TRIALS]
        fastest = sorted(suspects, key=lambda mode: -mode.rate.real)[:1]
        for suspect in {id(mode): mode for mode in [*fastest, *best]}.values():
            if suspect.rate.real + suspect.residual > self._fastest.real:
                mode = confirm(self._basis.solver, suspect)
                if mode is not None and mode.rate.real > self._fastest.real:
                    self._fastest = mode.rate
