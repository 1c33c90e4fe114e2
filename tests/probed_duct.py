"""A plain numpy duct that answers an identification procedure, and measures of the result."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, signal

from ancrt.paths.probing import LONGEST_PROBE_SECONDS, Capture


@dataclass
class ProbedDuct:
    """Noise runs on, and the paths ring on, through uneven gaps between the stretches."""

    rate: int
    secondary: np.ndarray  # (microphones, speakers, taps)
    primary: np.ndarray | None = None  # (microphones, taps)
    feedback: np.ndarray | None = None  # (speakers, taps)
    noise: np.ndarray | None = None  # looped
    hiss: float = 0.0  # RMS, of its own at each microphone
    microphones: object = None  # a function of (time in samples, (samples, channels)): a fault
    lateness: object = None  # a function of time in samples: extra delay of the speakers
    clips: bool = True
    notes: list = field(default_factory=list)

    def run(self, procedure):
        self.random = np.random.default_rng(7)
        self.played = np.zeros((0, self.secondary.shape[1]))
        self.probe_seconds = 0.0
        try:
            probe = next(procedure)
            while True:
                probe = procedure.send(self.answer(probe))
        except StopIteration as finished:
            return finished.value

    def answer(self, probe):
        count, speakers = probe.samples.shape
        assert count <= LONGEST_PROBE_SECONDS * self.rate
        self.notes.append(probe.note)
        self.probe_seconds += count / self.rate
        gap = np.zeros((self.random.integers(self.rate // 10), speakers))
        self.played = np.vstack([self.played, gap, probe.samples])
        times = np.arange(len(self.played) - count, len(self.played))
        heard = self.response(times) + self.noise_at(times)
        heard += self.hiss * self.random.standard_normal(heard.shape)
        if self.microphones:
            heard = self.microphones(times, heard)
        clipped = (np.abs(heard) >= 1) & self.clips
        heard = np.where(clipped, np.sign(heard), heard)
        return Capture(heard[:, 0], heard[:, 1:], clipped, times[0])

    def response(self, times):
        """The speakers' sound at the reference and each error microphone."""
        feedback = self.feedback
        if feedback is None:
            feedback = np.zeros((self.secondary.shape[1], 1))
        start = max(0, times[0] - self.secondary.shape[2] - feedback.shape[1] - self.rate // 10)
        played = self.played[start:]
        rows = [
            signal.fftconvolve(played, paths.T, axes=0).sum(axis=1)[: len(played)]
            for paths in (feedback, *self.secondary)
        ]
        places = times - start - (self.lateness(times) if self.lateness else 0)
        if self.lateness:
            places, rows = 8 * places, signal.resample_poly(rows, 8, 1, axis=1)
        return np.array([np.interp(places, np.arange(len(row)), row) for row in rows]).T

    def noise_at(self, times):
        if self.noise is None:
            return 0.0
        history = self.primary.shape[1] - 1
        source = np.take(self.noise, np.arange(times[0] - history, times[-1] + 1), mode="wrap")
        rows = [signal.fftconvolve(source, path, "valid") for path in self.primary]
        return np.array([source[history:], *rows]).T

    def added_db(self):
        """The most that the probe added to any 100 ms at the error microphones."""
        size = self.rate // 10
        times = np.arange(len(self.played) // size * size)
        noise = self.noise_at(times)[:, 1:]
        with_probe, without = (
            np.sum(sound.reshape(-1, size * sound.shape[1]) ** 2, axis=1)
            for sound in (noise + self.response(times)[:, 1:], noise)
        )
        return 10 * np.log10(np.max(with_probe / without))

    def cancelled_db(self, model, taps=500):
        """What the least-squares filter that the model calls for removes, with the loop closed.

        The filter is designed from the model and the true primary path, with no adaptation to
        make up for the model's error. One speaker and one microphone only. -inf if it howls.
        """
        size = 1 << 16
        density = np.interp(np.arange(size // 2 + 1), *self._noise_density(size))
        primary, secondary, believed = (
            np.fft.rfft(path, size)
            for path in (self.primary[0], self.secondary[0, 0], model.secondary[0, 0])
        )
        missed = sum(
            sign * np.fft.rfft(np.r_[0, path[0, 1:]], size)
            for sign, path in ((1, self.feedback), (-1, model.feedback))
            if path is not None
        )
        lags = np.fft.irfft(density * np.abs(believed) ** 2)[:taps]
        lags[0] *= 1 + 1e-4
        cross = np.fft.irfft(density * primary * believed.conj())[:taps]
        weights = np.fft.rfft(linalg.solve_toeplitz(lags, cross), size)
        loop = 1 + weights * missed
        if abs(np.unwrap(np.angle(loop))[-1]) > 1 or loop[0].real < 0:
            return -np.inf
        left = np.abs(primary - secondary * weights / loop) ** 2
        return 10 * np.log10(density @ np.abs(primary) ** 2 / (density @ left))

    def _noise_density(self, size):
        hertz, density = signal.welch(self.noise, nperseg=4096)
        return hertz * size, density


def misfit_db(taps, truth):
    """The energy of the difference between two sets of paths, over that of the true ones."""
    length = max(taps.shape[-1], truth.shape[-1])
    taps, truth = (delayed(paths, 0, length) for paths in (taps, truth))
    return 10 * np.log10(np.sum((taps - truth) ** 2) / np.sum(truth**2) + 1e-30)


def delayed(paths, delay, length=0):
    after = max(0, length - paths.shape[-1] - delay)
    return np.pad(paths, [(0, 0)] * (paths.ndim - 1) + [(delay, after)])
