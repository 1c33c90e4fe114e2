"""How far each frame of the window is trusted: Huber's weights, against someone else's sound."""

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, at_edges, fade, power

FRAME_SECONDS = 0.05
SURPRISE = 4.0  # a frame's error up to this many times the expected is ordinary chance
ORDINARY_RISE = 2.0  # of some octave's power, which a steady noise reaches in most frames
SURPRISING_SHARE = 0.4  # of the frames
RARE, CREST = 0.05, 1.3  # a steady noise peaks at less than this times what so few frames reach
ECHO = 0.5  # of a rise, still expected in the error a frame later


class FrameTrust:
    """The error is expected to rise as much as the references do in any octave.

    So a shot or a gust is trusted, as the filter answers for what it leaves of them, and a voice
    at the error microphone is not. Frames end with the window's last sample.
    """

    def __init__(self, rate: int, references: Array, residual: Array, usable: Array) -> None:
        self.length, self._samples = max(round(FRAME_SECONDS * rate), 8), len(usable)
        counts = np.count_nonzero(self.frames(usable), axis=-1)
        self._share = counts / self.length
        errors = self._energies_of(residual * usable) / np.maximum(counts, 1)
        heard = self._share >= min(self._share.max(), 0.5)
        self._levels = np.maximum(self._rises(references, heard) / ORDINARY_RISE, 1.0)
        expected = SURPRISE * np.median((errors / self._levels)[heard]) * self._levels
        self._values = np.minimum(1.0, (expected + TINY) / (errors + TINY))
        self._errors = errors
        self._energies = self._energies_of(references)

    def frames(self, signals: Array) -> Array:
        """(..., frames, length), with zeros before the first sample."""
        zeros = np.zeros((*signals.shape[:-1], -self._samples % self.length), signals.dtype)
        return np.concatenate([zeros, signals], -1).reshape(*signals.shape[:-1], -1, self.length)

    def envelope(self) -> Array:
        """The root of each sample's trust. It is smooth, and dips where samples are unusable."""
        roots = np.sqrt(self._values * (self._share > 0))
        rise = fade(2 * self.length, self.length, self.length)[: self.length]
        # Each change lies within the more trusted of its two frames.
        edges = at_edges(roots)
        dips = np.flatnonzero(np.minimum(edges[:-1], edges[1:]) < roots)
        root, first, last = (one[:, None] for one in (roots[dips], edges[dips], edges[dips + 1]))
        starts, ends = first + (root - first) * rise, last + (root - last) * rise[::-1]
        envelope = np.repeat(roots.astype(np.float32), self.length)
        envelope.reshape(len(roots), -1)[dips] = starts * ends / root
        return envelope[-self._samples :]

    def usual_peaks(self, signals: Array) -> Array:
        """Each row's peak, but for a rare blow, which must not hold a filter back for a window."""
        peaks = np.abs(self.frames(signals)).max(axis=-1)[:, self._share > 0]
        return np.minimum(peaks.max(axis=1), CREST * np.quantile(peaks, 1 - RARE, axis=1))

    def is_surprising(self, last: int) -> bool:
        """Much of the `last` samples' error is not trusted."""
        return self._mean(self._values < 1, last) > SURPRISING_SHARE

    def may_lag(self, last: int) -> bool:
        """The `last` samples' error is above the window's, and the references' level is not why."""
        louder = self._mean(self._levels, last) > ORDINARY_RISE
        return not louder and self._mean(self._errors, last) > self._mean(
            self._errors * self._values
        )

    def chance_gain(self, weights: Array, residual: Array) -> float:
        """By how much one more unknown lowers the cost by chance: the error's variance, as the
        references weight it."""
        errors = self._energies_of(residual * np.sqrt(weights)) / self.length
        energies = self._energies * self.frames(weights).mean(axis=-1)
        return float(errors @ energies / (energies.sum() + TINY) / len(residual))

    def _energies_of(self, signals: Array) -> Array:
        frames = self.frames(signals)
        return np.einsum("cft,cft->f", frames, frames).astype(float)

    def _mean(self, values: Array, last: int = 0) -> float:
        first = -last // self.length
        return float(np.average(values[first:], weights=self._share[first:] + TINY))

    def _rises(self, references: Array, heard: Array) -> Array:
        window = fade(self.length, *[self.length // 4] * 2).astype(references.dtype)
        spectra = power(rfft(self.frames(references) * window, norm="ortho"))
        edges = np.append(0, 2 ** np.arange(2, np.log2(self.length / 2), dtype=int))
        octaves = np.add.reduceat(spectra, edges, axis=-1).astype(float)
        usual = np.median(octaves[:, heard], axis=1)
        rises = np.max(octaves / (usual[:, None] + TINY), axis=(0, 2))
        for frame in range(1, len(rises)):
            rises[frame] = max(rises[frame], ECHO * rises[frame - 1])
        return rises
