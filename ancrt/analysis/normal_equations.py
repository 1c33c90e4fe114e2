"""The least-squares equations of a fixed control filter, in memory that is linear in its length.

The filter minimises the residual's energy over the recorded samples alone (the covariance method).
The usual Toeplitz equations also count the filter's ring after the last sample, which misleads
when a recording stops mid-sound, so that part is taken out of them again. Both parts are
convolutions, so conjugate gradients solve them by FFT, and the matrix is never formed.
"""

from collections.abc import Callable

import numpy as np
from numpy import fft

from ancrt.adaptive.toeplitz import ToeplitzInverse
from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size

# Added to each speaker's power, as a share of it. It makes a pure tone's equations solvable, and
# leaves alone what lies 60 dB below the rest, where no real speaker could follow.
RIDGE = 1e-6
TOLERANCE = 1e-8  # of the cost. The last steps fit the bass: stopping at 1e-3 loses a dB there.
# Stopping early leaves a filter that is real, and a little short of the best.
LEAST_STEPS, MOST_STEPS = 30, 400
MOST_WORK = 5e7  # steps x FFT size x products in each bin: about a second

Operator = Callable[[Array], Array]


class BlockFilter:
    """One signal through many impulse responses (..., taps), by overlap-save."""

    def __init__(self, responses: Array) -> None:
        self._responses = np.asarray(responses, np.float64)
        self._history = np.zeros(responses.shape[-1] - 1)
        self._size = 0
        self._spectra: Array = np.zeros(0)

    def __call__(self, samples: Array) -> Array:
        joined = np.concatenate([self._history, samples])
        self._history = joined[len(samples) :]
        if len(joined) >= self._size:
            self._size = fast_size(len(joined) + 1)
            self._spectra = fft.rfft(self._responses, self._size)
        filtered = fft.irfft(self._spectra * fft.rfft(joined, self._size), self._size)
        return filtered[..., len(self._history) : len(joined)]


class ReferenceFilter:
    """Each reference through its own impulse responses, (..., references, taps)."""

    def __init__(self, responses: Array) -> None:
        self._filters = [BlockFilter(own) for own in np.moveaxis(responses, -2, 0)]

    def __call__(self, noise: Array) -> Array:
        """From (samples,) or (samples, references), to (..., references, samples)."""
        columns = noise.reshape(len(noise), len(self._filters)).T
        return np.stack([own(one) for own, one in zip(self._filters, columns, strict=True)], -2)


class NormalEquations:
    """Correlations of the filtered reference, gathered a block at a time.

    With several references, each speaker counts once for each of them.
    """

    def __init__(self, secondary: Array, taps: int, references: int = 1) -> None:
        microphones, speakers = len(secondary), secondary.shape[1] * references
        self._shape = (secondary.shape[1], references, taps) if references > 1 else (speakers, taps)
        self._taps, self._size = taps, fast_size(2 * taps)
        self._filter = ReferenceFilter(np.repeat(secondary[:, :, None], references, axis=2))
        self._recent = np.zeros((microphones, speakers, taps - 1))
        # [a, b, lag] sums signal a against speaker b's filtered reference `lag` samples earlier.
        # Signals 0 to V-1 are the filtered references, and signal V is the disturbance.
        self._correlations = np.zeros((speakers + 1, speakers, taps))
        self._skipped = self._correlations.copy(), self._recent
        self._energy = 0.0  # of the disturbance that is fitted

    def add(self, noise: Array, disturbance: Array) -> None:
        if len(noise) == 0:
            return
        filtered = self._filter(noise).reshape(*self._recent.shape[:2], -1)
        joined = np.concatenate([self._recent, filtered], axis=2)
        self._recent = joined[..., len(noise) :]
        signals = np.concatenate([filtered, disturbance.T[:, None]], axis=1)
        size = fast_size(joined.shape[2])
        late = fft.rfft(np.pad(signals, ((0, 0), (0, 0), (self._taps - 1, 0))), size)
        products = np.einsum("cak,cbk->abk", late, fft.rfft(joined, size).conj())
        self._correlations += fft.irfft(products, size)[..., : self._taps]
        self._energy += float(np.sum(np.square(disturbance, dtype=np.float64)))

    def start_here(self) -> None:
        """Leave the samples so far out of the fit."""
        self._skipped, self._energy = (self._correlations.copy(), self._recent), 0.0

    def solve(self, penalty: Array | None = None, start: Array | None = None) -> Array:
        """The (speakers, [references,] taps) weights, sought from `start`.

        `penalty` is the correlation, (references, references, lags), of signals whose energy
        through each speaker's weights is added to the cost.
        """
        whole, fitted = self._correlations, self._correlations - self._skipped[0]
        powers = np.maximum(fitted, RIDGE * whole)[:-1, :, 0].diagonal()  # clear of rounding
        if not (powers.max() > 0 and self._energy > 0):
            return np.zeros(self._shape)
        added = np.zeros(whole[:-1].shape)
        if penalty is not None:
            added += np.kron(np.eye(self._shape[0])[..., None], penalty)
        # The second term serves a dead speaker, which has no power of its own.
        added[..., 0] += np.diag(RIDGE * (powers + RIDGE * powers.max()))
        matrix, guess = self._matrix(fitted[:-1] + added), self._inverse(whole[:-1] + added)
        work = self._size * len(powers) * (len(powers) + len(self._recent))
        steps = int(np.clip(MOST_WORK / work, LEAST_STEPS, MOST_STEPS))
        weights = (
            np.zeros(whole.shape[1:]) if start is None else start.reshape(whole.shape[1:]).copy()
        )
        weights = _conjugate_gradients(matrix, guess, fitted[-1], self._energy, weights, steps)
        return weights.reshape(self._shape)

    def _matrix(self, lags: Array) -> Operator:
        """Toeplitz, plus the ring of what came before the fit, less the ring after its end."""
        toeplitz = self._spectra(lags)
        edges = np.concatenate([self._skipped[1], self._recent])
        signs = np.repeat([1.0, -1.0], len(self._recent))[:, None]
        heard = edges.any(axis=(1, 2))
        newest_first = np.pad(edges[heard, :, ::-1], ((0, 0), (0, 0), (1, 0)))
        rings = fft.rfft(newest_first, self._size)
        mirrored, rings = rings.conj(), signs[heard, None] * rings

        def times(weights: Array) -> Array:
            spectra = fft.rfft(weights, self._size)
            rung = fft.rfft(self._in_time(_each_bin(mirrored, spectra)), self._size)
            return self._in_time(
                _each_bin(toeplitz, spectra) + _each_bin(rings.swapaxes(0, 1), rung)
            )

        return times

    def _inverse(self, lags: Array) -> Operator:
        """The preconditioner. For one input it is the Toeplitz part's inverse.

        For more that would take too long, so it divides by the spectrum, which Parzen's window
        keeps positive.
        """
        if len(lags) == 1:
            return ToeplitzInverse(lags).solve
        share = np.arange(self._taps) / self._taps
        window = np.where(share < 0.5, 1 - 6 * share**2 * (1 - share), 2 * (1 - share) ** 3)
        spectra = self._spectra(lags * window).transpose(2, 0, 1)
        inverse = np.ascontiguousarray(np.linalg.inv(spectra).transpose(1, 2, 0))
        return lambda left: self._in_time(_each_bin(inverse, fft.rfft(left, self._size)))

    def _spectra(self, lags: Array) -> Array:
        """Of the circulants that hold each Toeplitz block."""
        halves = fft.rfft(lags, self._size)
        return halves.swapaxes(0, 1) + halves.conj() - lags[..., :1]

    def _in_time(self, spectra: Array) -> Array:
        return fft.irfft(spectra, self._size)[..., : self._taps]


def _each_bin(matrices: Array, vectors: Array) -> Array:
    if len(vectors) == 1:  # several times quicker than einsum
        return matrices[:, 0] * vectors
    return np.einsum("abk,bk->ak", matrices, vectors)


def _conjugate_gradients(
    matrix: Operator,
    inverse: Operator,
    right_side: Array,
    energy: float,
    weights: Array,
    steps: int,
) -> Array:
    """Minimise `energy - 2 w·right_side + w·matrix(w)` (Hestenes and Stiefel, 1952)."""
    left = right_side - matrix(weights)
    direction, last_gain = np.zeros_like(weights), 1.0
    for _ in range(steps):
        guess = inverse(left)
        gain = np.vdot(left, guess)  # about what the cost can still fall by
        cost = energy - np.vdot(weights, right_side + left)
        if not gain > TOLERANCE * max(cost, RIDGE**2 * energy):
            break
        direction, last_gain = guess + gain / last_gain * direction, gain
        change = matrix(direction)
        if not (curvature := np.vdot(direction, change)) > 0:
            break
        weights += gain / curvature * direction
        left -= gain / curvature * change
    return weights
