"""Filtering and correlating a whole recording by overlap-save."""

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from ancrt.arrays import Array
from ancrt.compiled.kernel import entry
from ancrt.dsp.spectral import fast_size


class Segments:
    """Cuts signals of `samples` into segments, for filters and lags that reach back `span`.

    Signals are (channels, samples) and their spectra (channels, segments, bins). The last segment
    ends with the last sample, and there is silence before the first. The work is done in the
    signals' own precision. numpy keeps to single precision only in a transform that it scales.
    """

    def __init__(self, samples: int, span: int) -> None:
        self.samples, self.span = samples, span
        self.size = fast_size(max(2 * span + 1, min(max(3 * span, 2048), samples + span)))
        self._hop = self.size - span
        self._count = -(-samples // self._hop)

    def spectra(self, signals: Array) -> Array:
        padded = np.zeros((len(signals), self._count * self._hop + self.span), signals.dtype)
        padded[:, -self.samples :] = signals
        return rfft(sliding_window_view(padded, self.size, axis=1)[:, :: self._hop], norm="ortho")

    def filter(self, responses: Array, spectra: Array, last: int | None = None) -> Array:
        """The signals through (outputs, channels, bins) of responses, or only their `last` part."""
        last = last or self.samples
        spectra = spectra[:, self._count - -(-last // self._hop) :]
        responses = responses.astype(spectra.dtype)
        mixed = responses[:, 0, None] * spectra[0]
        for channel in range(1, len(spectra)):
            mixed += responses[:, channel, None] * spectra[channel]
        return irfft(mixed, norm="ortho")[..., self.span :].reshape(len(mixed), -1)[:, -last:]

    def correlate(self, signals: Array, spectra: Array) -> Array:
        """The spectrum of Σ signals[a, t]·others[b, t - lag], which holds for lags 0 to `span`."""
        first = self.samples - (self._count - 1) * self._hop
        padded = np.zeros((len(signals), self._count, self.size), signals.dtype)
        padded[:, 0, -first:] = signals[:, :first]
        padded[:, 1:, self.span :] = signals[:, first:].reshape(len(signals), -1, self._hop)
        sums = np.zeros((len(signals), *spectra.shape[::2]), complex)
        _add_products(rfft(padded, norm="ortho"), spectra, sums)
        return self.size * sums


@entry
def _add_products(first: Array, second: Array, sums: Array) -> None:
    for row in range(len(first)):
        for other in range(len(second)):
            for segment in range(first.shape[1]):
                left, right, total = first[row, segment], second[other, segment], sums[row, other]
                for place in range(len(total)):
                    total[place] += left[place] * right[place].conjugate()
