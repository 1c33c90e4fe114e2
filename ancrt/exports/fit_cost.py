"""Fit a filter W to the run's filter W0, with a penalty p on its gain at each frequency.

It minimises, over the frequencies, with S the secondary path and x the noise:

    |S (W - W0) x|² + λ² |(W - W0) x|² + p |W|²

The second term keeps the drive near the run's where the speaker is weak.
"""

import numpy as np
from numpy.fft import irfft, rfft
from scipy.signal import get_window
from scipy.sparse.linalg import LinearOperator, cg

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, running_mean
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.excerpt import Excerpt

DRIVE_WEIGHT = 0.01  # λ, against the secondary path's peak gain
FLOOR = 1e-7  # of the noise's peak density, in bands that it leaves empty
SOLVER_STEPS, SOLVER_TOLERANCE = 60, 1e-5  # more of either changes a result by under 0.1 dB


class FitCost:
    """The first two terms, for a filter of `taps` and an FFT of `size`."""

    def __init__(self, fixed: BoardFilter, excerpt: Excerpt, taps: int, size: int) -> None:
        self.size, self.taps, self._shape = size, taps, (fixed.speakers, fixed.inputs, taps)
        secondary, run = spectra_of(excerpt.secondary, size), spectra_of(fixed.weights, size)
        self._noise = noise_density(excerpt.noise, size)
        self._plant = _adjoint(secondary) @ secondary
        self._plant += DRIVE_WEIGHT**2 * np.abs(self._plant).max() * np.eye(fixed.speakers)
        wanted = self._plant @ run @ self._noise
        self._right_side = self._taps(wanted)
        self.anti_noise = np.einsum("kvr,kvr->k", wanted, run.conj()).real
        self._curvature = np.einsum("kvv,krr->kvr", self._plant, self._noise).real

    def stiffness(self, penalty: Array) -> Array:
        """The penalty that would halve the filter's gain in each bin."""
        return self._curvature.mean(axis=(1, 2)) + penalty

    def minimum(self, penalty: Array, start: Array) -> Array:
        """By conjugate gradients, as the equations are block Toeplitz."""
        diagonal = np.moveaxis(self._curvature + penalty[:, None, None], 0, -1)
        diagonal = np.moveaxis(running_mean(diagonal, self.size // self.taps // 2), -1, 0)
        diagonal = np.maximum(diagonal, FLOOR**2 * diagonal.max() + TINY)

        def equations(weights: Array) -> Array:
            spectra = spectra_of(weights.reshape(self._shape), self.size)
            return self._taps(
                self._plant @ spectra @ self._noise + penalty[:, None, None] * spectra
            )

        def guess(left: Array) -> Array:
            return self._taps(spectra_of(left.reshape(self._shape), self.size) / diagonal)

        matrix, inverse = (
            LinearOperator((start.size, start.size), each, dtype=float)
            for each in (equations, guess)
        )
        # Solving for the change keeps the quiet bands in the solver's tolerance.
        left = self._right_side - equations(start)
        change, _ = cg(matrix, left, rtol=SOLVER_TOLERANCE, maxiter=SOLVER_STEPS, M=inverse)
        return start + change.reshape(self._shape)

    def _taps(self, spectra: Array) -> Array:
        return np.moveaxis(irfft(spectra, self.size, axis=0)[: self.taps], 0, -1).ravel()


def noise_density(noise: Array, size: int) -> Array:
    """The cross-spectra of (samples, inputs), as (bins, inputs, inputs), by Welch's method."""
    length = min(size, len(noise))
    window, starts = get_window("hann", length), range(0, len(noise) - length + 1, -(-length // 2))
    total = np.zeros((size // 2 + 1, noise.shape[1], noise.shape[1]), complex)
    for start in starts:
        spectra = rfft(window[:, None] * noise[start : start + length], size, axis=0)
        total += spectra[:, :, None] * spectra[:, None].conj()
    total /= len(starts) * np.sum(window**2) + TINY
    return total + (FLOOR * np.abs(total).max() + TINY) * np.eye(noise.shape[1])


def spectra_of(paths: Array, size: int) -> Array:
    """(rows, columns, taps) as (bins, rows, columns)."""
    return np.moveaxis(rfft(paths, size), -1, 0)


def _adjoint(spectra: Array) -> Array:
    return spectra.conj().swapaxes(1, 2)
