"""The inverse of a block Toeplitz matrix, by Gohberg and Semencul's formula.

With A and B the forward and backward predictors, E their energies, z a delay and L(·) a causal
filter's matrix, T⁻¹ = L(A)·Ea⁻¹·L(A)ᵀ - L(z·B)·Eb⁻¹·L(z·B)ᵀ. So once the predictors are known,
a solution takes only a few FFTs.
"""

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.adaptive.levinson import predictors
from ancrt.adaptive.schur import predictor
from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size, lengthened


class ToeplitzInverse:
    """Of the matrix lags[a, b, i - j], in which a negative lag is the transpose of the positive.

    Taps past any breakdown by rounding are left at zero. `gains[n]` is w·right_side for a solution
    w of n + 1 taps: the fall in a least-squares cost.
    """

    def __init__(self, lags: Array, right_side: Array | None = None) -> None:
        if len(lags) == 1:
            row = None if right_side is None else right_side[0]
            forward, energy, gains = predictor(lags[0, 0], row)
            both = np.array([forward, forward[::-1]])[:, None, None]
            energies = np.full((2, 1, 1), energy)
        else:
            right_side = np.zeros(lags.shape[1:]) if right_side is None else right_side
            both, energies, gains = predictors(lags, right_side)
        self.taps, self.gains, self._order = lags.shape[2], np.cumsum(gains), both.shape[3]
        self._size = fast_size(2 * self.taps)
        if self._order:
            both[1] = np.roll(both[1], 1, axis=-1) * (np.arange(self._order) > 0)
            self._spectra = rfft(both, self._size)  # (2, predictors, inputs, bins)
            self._scales = np.linalg.inv(energies) * np.reshape([1, -1], (2, 1, 1))

    def solve(self, right_side: Array) -> Array:
        """For (inputs, taps)."""
        order, size = self._order, self._size
        if not order:
            return np.zeros(right_side.shape)
        heard = np.sum(self._spectra.conj() * rfft(right_side[:, :order], size), axis=2)
        shares = rfft(self._scales @ irfft(heard)[..., :order], size)
        solution = irfft(np.sum(self._spectra * shares[:, :, None], axis=(0, 1)))
        return lengthened(solution[:, :order], self.taps)
