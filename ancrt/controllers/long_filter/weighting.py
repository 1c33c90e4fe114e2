"""The filter v that weights the error by frequency, so that no band gets louder."""

import numpy as np
from numpy.fft import irfft, rfft, rfftfreq

from ancrt.arrays import Array
from ancrt.dsp.hearing import a_weighting
from ancrt.dsp.spectral import TINY, fade, fast_size, power

FILTER_SECONDS = 0.05
FRAME_SECONDS = 0.25  # of the spectra, so that they resolve a third octave at 40 Hz
LOWEST_BAND = -14  # third octaves from 1 kHz, so 40 Hz; all below it counts as one more band
ALLOWED_RISE = 10 ** (0.5 / 10)  # of a band's power; little, as wind at the microphone hides a rise
INAUDIBLE = 10 ** (-63 / 10)  # of the loudest band: a fainter band may rise to this
MOST_MULTIPLIER = 1e7
MOST_SHARE = 1.0  # a decibel in one band is worth no more of the total, or it could wind up
MOST_FALL, MOST_RISE = 0.8, 4.0  # of a multiplier, in one fit
MOST_TURNS = 4  # a fit that stands for several may fall as far as so many could
CLIMBING = 2.0  # in one fit: its band has risen by 1.7 dB
BAND_SHARE = 0.005  # by default, a decibel in any one band is worth this much of the total
AMPLE = 1e-4  # of the noise: what lies more than 40 dB down is no longer counted
A_FLOOR = 1e-4  # of power: the bass still counts for this much with A weighting


class ErrorWeighting:
    """v is the minimum-phase filter whose power gain in each third octave is a multiplier.

    The multipliers are those of the constraints that no band rises, found by dual ascent, so a band
    is weighted only as much as it needs. By default the cost is also that of log(total) +
    BAND_SHARE·Σ log(band): then rumble cannot decide the whole fit, and a faint band is not given
    up for next to nothing. With `kind` "A", the multipliers apply on top of the A weighting.
    """

    def __init__(self, kind: str | None, rate: int) -> None:
        self._size = fast_size(round(FRAME_SECONDS * rate))
        hertz = rfftfreq(self._size, 1 / rate)
        self._kind, self._base = (
            kind,
            a_weighting(hertz) + A_FLOOR if kind == "A" else 1 + 0 * hertz,
        )
        self._places = np.maximum(3 * np.log2(hertz / 1000 + TINY) - LOWEST_BAND + 1, 0)
        self._bands = np.minimum(np.round(self._places), int(self._places[-1] - 0.5)).astype(int)
        self._multipliers = np.ones(self._bands[-1] + 1)
        self.protects = kind is None  # the bands, and weights the error for no other reason
        self.left = 1.0  # of the disturbance, by the last fit
        self.longest = 1 if kind == "flat" else min(round(FILTER_SECONDS * rate), len(hertz))
        self.taps = np.ones(1) if kind != "A" else self._design(self._base)

    def forget(self) -> None:
        self._multipliers = np.ones(len(self._multipliers))

    def density(self, signals: Array, sample_weights: Array) -> Array:
        """Welch's spectrum, for each sample, summed over the microphones."""
        length = min(self._size, len(sample_weights))
        count = len(sample_weights) // length
        windows = np.sqrt(sample_weights[-count * length :]).reshape(count, -1)
        windows *= np.hanning(length).astype(windows.dtype)
        frames = signals[:, -count * length :].reshape(len(signals), count, length) * windows
        spectra = power(rfft(frames, self._size, norm="ortho")).sum(axis=(0, 1)).astype(float)
        return self._size * spectra / (float(np.vdot(windows, windows)) + TINY)

    def update(
        self, disturbances: Array, sample_weights: Array, weighted_residual: Array, turns: int
    ) -> bool:
        """Take the window's disturbances, and the `density` of what the latest fit leaves.

        The last fit was so many `turns` ago. True if some band's multiplier is still climbing.
        """
        disturbance = self.density(disturbances, sample_weights) + TINY
        residual = weighted_residual / power(rfft(self.taps, self._size))
        self.left = float(residual.sum() / disturbance.sum())
        if self._kind == "flat" or not residual.any():
            return False
        before, after = (np.bincount(self._bands, one) for one in (disturbance, residual))
        floor = INAUDIBLE * before.max()
        rises = after / np.maximum(before, floor)
        fall = MOST_FALL ** min(turns, MOST_TURNS)
        # A band's excess falls as the square of its weight.
        factors = np.sqrt(np.clip((rises - 1) / (ALLOWED_RISE - 1), fall**2, MOST_RISE**2))
        costs = np.bincount(self._bands, residual * self._base) + TINY
        most = np.minimum(MOST_SHARE * costs.sum() / costs, MOST_MULTIPLIER)
        earlier, self._multipliers = (
            self._multipliers,
            np.clip(self._multipliers * factors, 1, most),
        )
        weights = self._multipliers
        if self._kind is None:
            weights = weights + BAND_SHARE * after.sum() / np.maximum(after + AMPLE * before, floor)
        logarithms = np.log(weights)
        padded = np.pad(logarithms, 1, "edge")
        logarithms = np.maximum(logarithms, (padded[:-2] + padded[2:]) / 2)
        wanted = self._base * np.exp(
            np.interp(self._places, np.arange(len(logarithms)), logarithms)
        )
        self.taps = self._design(wanted * disturbance.sum() / (wanted @ disturbance))
        return bool(np.any(self._multipliers > CLIMBING * earlier))

    def _design(self, gain: Array) -> Array:
        """The minimum-phase filter, from the folded cepstrum. Fading that keeps it so."""
        cepstrum, count = irfft(np.log(gain)), self.longest
        cepstrum[0] /= 2
        folded = cepstrum[:count] * fade(count, TINY, count / 2)
        taps = irfft(np.exp(rfft(folded, len(cepstrum))))[:count]
        return taps * fade(count, TINY, count / 4)
