"""A path's response at the frequencies where a hum drowned the probe.

There the fitted taps hold the hum itself, which rings for as long as they last. A true path dies
away. So with V for its decay and T for the covariance of the fit's error, the most likely taps are
V·(V + T)⁻¹ times the fitted ones. That fills each gap in from the frequencies beside it.
"""

import numpy as np
from numpy.fft import fft, ifft, irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, power, running_mean

DROWNED = 30.0  # times the error around it
BAND_HERTZ = 60.0  # to either side, which give the decay
GAP_HERTZ = 12.0  # to either side, which are replaced
DECAY_SECONDS = 0.02  # to either side, over which the decay is smoothed
ROUNDS = 4  # of estimating the decay and the taps in turn
MOST_GAPS = 16


def filled_in(responses: Array, noise: Array, broad: Array, rate: int) -> Array:
    """The rows of `responses` are a path's taps and then others, which are treated alike.

    `noise` is the spectrum of each tap's variance, and `broad` is the same without its tones.
    """
    size = 2 * (len(noise) - 1)
    band, gap = (round(hertz * size / rate) for hertz in (BAND_HERTZ, GAP_HERTZ))
    excess, offsets, taps = noise / broad, np.arange(-band, band + 1), responses.shape[1]
    excess[:gap] = excess[-gap:] = 0
    if excess.max() < DROWNED:
        return responses
    spectra, taper = rfft(responses, size), fade(len(offsets), band / 2, band / 2)
    for _ in range(MOST_GAPS):
        if excess[peak := int(excess.argmax())] < DROWNED:
            break
        excess[max(peak - gap // 2, 0) : peak + gap // 2 + 1] = 0
        bins = np.clip(peak + offsets, 0, len(noise) - 1)
        smoothing = round(DECAY_SECONDS * 2 * BAND_HERTZ)
        likely = _most_likely(spectra[:, bins] * taper, size * noise[bins], smoothing)
        inner = slice(band - gap, band + gap + 1)
        change = (likely[:, inner] - spectra[:, bins[inner]]) * fade(2 * gap + 1, gap / 2, gap / 2)
        spectra[:, bins[inner]] += change
    return irfft(spectra)[:, :taps]


def _most_likely(spectra: Array, noise: Array, smoothing: int) -> Array:
    count, found = spectra.shape[1], spectra
    lags = np.subtract.outer(range(count), range(count))
    for _ in range(ROUNDS):
        decay = running_mean(power(ifft(found[0])), smoothing) + TINY
        covariance = fft(decay)[lags]
        found = (covariance @ np.linalg.solve(covariance + np.diag(noise), spectra.T)).T
    return found
