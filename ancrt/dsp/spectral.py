"""Spectra and least squares. It uses numpy alone, as scipy would double a replay's start."""

from functools import lru_cache

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array

TINY = 1e-60  # keeps exact silence from dividing by zero
LEAST_SHOWN = 1e-10  # -100 dB: taps smaller than this are trimmed, so no model is better
SMOOTHING_SHARE = 0.15  # of the frequency, to either side: about 0.4 octaves in all
SMOOTHING_BINS = 12  # to either side, at least
TONE_BINS = 5  # the width of a steady tone in a tapered stretch
RIDGE = 1e-9  # of the diagonal; it bounds the taps in bands that hold no signal


def fast_size(least: int) -> int:
    """An even FFT length, with small factors only, of at least `least`."""
    unit = 1 << max(1, least.bit_length() - 4)
    return next(unit * count for count in (8, 9, 10, 12, 15, 16) if unit * count >= least)


def power(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2


def peak_gain(filters: Array, padding: int = 4) -> float:
    """The largest gain of any of the filters, on a grid `padding` times finer than their taps."""
    return float(np.abs(rfft(filters, padding * filters.shape[-1])).max())


def convolve(first: Array, second: Array) -> Array:
    """Along the last axis; the others broadcast."""
    count = first.shape[-1] + second.shape[-1] - 1
    size = fast_size(count)
    return irfft(rfft(first, size) * rfft(second, size))[..., :count]


def through(paths: Array, signals: Array) -> Array:
    """Rows of signals through (outputs, inputs, taps) of filters, as long as they were."""
    size = fast_size(paths.shape[-1] + signals.shape[1] - 1)
    return irfft(np.sum(rfft(paths, size) * rfft(signals, size), axis=-2))[..., : signals.shape[1]]


def lengthened(filters: Array, taps: int) -> Array:
    """A copy with zeros added along the last axis, up to `taps`."""
    longer = np.zeros((*filters.shape[:-1], max(taps, filters.shape[-1])), filters.dtype)
    longer[..., : filters.shape[-1]] = filters
    return longer


def difference(first: Array, second: Array) -> Array:
    """Of two filters, as long as the longer."""
    result = lengthened(first, second.shape[-1])
    result[..., : second.shape[-1]] -= second
    return result


def decibels(ratio: float) -> float:
    """A ratio of powers, for people to read."""
    return float(10 * np.log10(max(ratio, LEAST_SHOWN)))


def running_mean(values: Array, reach: int | Array) -> Array:
    """The mean within `reach` places to either side, along the last axis."""
    count = values.shape[-1]
    places = np.arange(count)
    low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, count)
    sums = np.zeros((*values.shape[:-1], count + 1), np.result_type(values, float))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return (sums.take(high, axis=-1) - sums.take(low, axis=-1)) / (high - low)


def at_edges(values: Array) -> Array:
    """At each edge of the frames that have these values, the lower of those beside it."""
    return np.minimum(np.append(values[0], values), np.append(values, values[-1]))


def smooth(density: Array, share: float = SMOOTHING_SHARE, least: int = SMOOTHING_BINS) -> Array:
    """A spectrum averaged over bands that widen with frequency."""
    reach = np.maximum(least, share * np.arange(len(density))).astype(int)
    return np.maximum(running_mean(density, reach), 1e-14 * density.max() + TINY)


def resized(spectra: Array, bins: int) -> Array:
    """Spectra from 0 Hz to half the rate, on a grid of another size."""
    below, above, share = _grid(spectra.shape[-1], bins)
    low = spectra.take(below, axis=-1)
    return low + share * (spectra.take(above, axis=-1) - low)


@lru_cache(maxsize=16)
def _grid(known: int, wanted: int) -> tuple[Array, Array, Array]:
    share, below = np.modf(np.linspace(0, known - 1, wanted))
    return below.astype(int), np.minimum(below.astype(int) + 1, known - 1), share


def noise_densities(periodogram: Array) -> tuple[Array, Array]:
    """A noise's spectrum without its tones, and with them."""
    fine = np.convolve(periodogram, np.full(TONE_BINS, 1 / TONE_BINS), "same") + TINY
    # A geometric mean passes under narrow peaks.
    logarithm = np.log(fine)
    lowest = logarithm.min()
    broad = np.exp(smooth(logarithm - lowest) + lowest)
    return broad, np.maximum(broad, fine / 2)  # halved, so that chance peaks do not count


def whitener(density: Array, order: int) -> Array:
    """The spectrum of a short minimum-phase filter that turns `density` into one."""
    lags = irfft(density)[: order + 1]
    places = np.arange(order + 1)
    matrix = lags[np.abs(places[:, None] - places)] + RIDGE * lags[0] * np.eye(order + 1)
    taps = np.linalg.solve(matrix, places == 0)
    return rfft(taps / np.sqrt(taps[0]), 2 * (len(density) - 1))


def fade(count: int, rise: float, fall: float) -> Array:
    """An envelope of `count` samples with raised-cosine ends."""
    envelope = np.ones(count)
    for end, length in ((envelope, rise), (envelope[::-1], fall)):
        slope = _slope(min(length, count), length)
        np.minimum(end[: len(slope)], slope, out=end[: len(slope)])
    return envelope


@lru_cache(maxsize=16)
def _slope(count: float, length: float) -> Array:
    return np.sin(np.pi / 2 * (np.arange(0.5, count) / length)) ** 2
