"""What a block of samples says of a movement, through e = P·(x - F·u) + S·u.

x is the references, e the error microphones and u the drives. P, S and F are the primary, secondary
and feedback paths. The equation holds whatever the controller does, so its error r is a measure of
the model alone.
"""

from dataclasses import dataclass

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, fast_size, power
from ancrt.paths.history import Signals

SMOOTHING_BINS = 6  # to either side, for the spectrum of the equation's error
MODEL_FLOOR = 1e-4  # of a band's sound: four numbers describe no duct better than this
EXPLAINED = 0.1  # of the sound: with less error than this, P is known
# Noise at a reference biases P by its share of the sound, and no averaging removes a bias. This
# is about the number of bins and blocks that the Kalman filter would otherwise average.
BIAS_WEIGHT = 100.0
OBSERVABLE = 100.0  # times the effect that the equation's error would have by itself
PASSES = 3  # of reweighting
LOWEST_HERTZ = 40.0  # below it a block holds few cycles, and the speaker's own response rules
HIGHEST_SHARE = 0.375  # of the rate: above it, a shift by part of a sample is inexact


@dataclass(frozen=True)
class Innovation:
    """Gauss-Newton's normal equations for a further movement. Powers are of one block."""

    information: Array  # (4, 4)
    gradient: Array
    change: Array  # (4, 4): a movement m changes the predicted sound by the power m·change·m
    error: float  # the power of r
    unexplained: float  # of what the best movement leaves of r
    sound: float  # of the noise and the speakers together, by the model
    noise: float  # of the references, less the feedback
    left: float  # the power of e over that of the sound, at all frequencies
    waves: Array  # (5, microphones, samples): each number's effect on the sound, and then r

    def without(self, number: int) -> tuple[Array, Array]:
        """The information and the gradient, if that number's effect may have another cause."""
        shares = self.information[:, number] / (self.information[number, number] + TINY)
        information = self.information - np.outer(shares, self.information[number])
        return information, self.gradient - shares * self.gradient[number]

    def residual(self, movement: Array) -> Array:
        """r after a further movement, as (microphones, samples)."""
        return self.waves[4] - np.tensordot(movement, self.waves[:4], 1)


class LinearisedPaths:
    """The equation at one movement, and its derivatives there.

    `paths` is P, S and F, each as (outputs, inputs, taps). A movement's effect on each is found in
    the spectrum: a delay multiplies H by -jω, and a stretch gives -jω times the spectrum of t·h(t).
    """

    def __init__(self, rate: int, paths: tuple[Array, Array, Array], block: int) -> None:
        self.size = size = fast_size(block + reach(paths))  # the samples that `measure` reads
        turn = -2j * np.pi * np.arange(size // 2 + 1) / size
        (p, p_late), (s, s_late), (f, f_late) = (
            rfft(np.array([taps, taps * np.arange(taps.shape[-1])]), size) for taps in paths
        )
        net = s - chained(p, f)  # the speakers' sound, less what the references take for noise
        stretch = s_late - chained(p_late, f) - chained(p, f_late)
        # Rows for each of the four effects, the prediction, and the noise alone.
        from_references = np.array([turn * p_late, -turn * p, 0 * p, 0 * p, p, p])
        from_drives = np.array([turn * stretch, 0 * s, turn * net, net, net, net - s])
        self._responses = np.concatenate([from_references, from_drives], axis=2)
        self._feedback, self._window = f, fade(block, block / 4, block / 4)
        self._band = slice(round(LOWEST_HERTZ * block / rate), round(HIGHEST_SHARE * block))
        self._radians = 2 * np.pi * np.arange(block)[self._band] / block
        self._counts = _summed_nearby(np.ones((1, self._band.stop - self._band.start)))

    def measure(self, signals: Signals, offset: Array) -> Innovation:
        """From the last block of `size` samples, for paths that have moved by a small `offset`."""
        inputs, block = rfft(np.vstack([signals.references, signals.drives])), len(self._window)
        waves = irfft(np.sum(self._responses * inputs, axis=2))[..., -block:]
        waves[4] = signals.errors[:, -block:] - waves[4] - np.tensordot(offset, waves[:4], 1)
        spectra = self._spectra(waves)
        played = self._spectra(signals.errors[:, -block:]) - spectra[4] - spectra[5]
        sound = np.maximum(power(spectra[5]), power(played))
        rows = spectra[:5].view(np.float64).reshape(5, -1)
        effects, left = rows[:4], rows[4]
        unexplained, nearby = left, _summed_nearby(sound) + TINY
        for _ in range(PASSES):  # a movement is no noise, so the weights come from what it leaves
            noise = _summed_nearby(power(unexplained.view(complex).reshape(sound.shape)))
            variance = noise * (1 + (BIAS_WEIGHT * noise / nearby) ** 2) + MODEL_FLOOR * nearby
            products = (effects * (self._counts / variance).repeat(2)) @ rows.T
            information, gradient = products[:, :4], products[:, 4]
            ridged = information * (1 + 1e-6 * np.eye(4)) + TINY * np.eye(4)
            unexplained = left - np.linalg.solve(ridged, gradient) @ effects
        # P's error has an effect too, so a direction with no more effect than that is not seen.
        errors = power(unexplained.view(complex).reshape(sound.shape)) * self._counts / variance
        delay, gain = np.sum(errors * self._radians**2), errors.sum()
        spurious = OBSERVABLE * np.diag([0, delay, delay, gain])
        seen = np.linalg.solve(ridged + spurious, information).T
        information, gradient = seen @ information, seen @ gradient
        fed_back = np.sum(self._feedback * inputs[len(signals.references) :], axis=1)
        noise = (signals.references - irfft(fed_back))[:, -block:]
        powers = left @ left, unexplained @ unexplained, sound.sum(), power(self._spectra(noise))
        error, least, loudness, level = (float(np.sum(one)) + TINY for one in powers)
        errors = signals.errors[:, -block:]
        sounds = errors, waves[5], errors - waves[4] - waves[5]
        heard, *parts = (np.var(one, axis=1).sum() for one in sounds)
        totals = error, least, loudness, level, float(heard / (max(parts) + TINY))
        return Innovation(information, gradient, effects @ effects.T, *totals, waves[:5])

    def _spectra(self, waves: Array) -> Array:
        centred = waves - waves.mean(axis=-1, keepdims=True)
        return np.ascontiguousarray(rfft(centred * self._window)[..., self._band])


def reach(paths: tuple[Array, Array, Array]) -> int:
    """How many samples back the equation reads."""
    return max(paths[0].shape[2] + paths[2].shape[2], paths[1].shape[2])


def chained(second: Array, first: Array) -> Array:
    """The spectra of two sets of paths in series."""
    return np.sum(second[:, :, None] * first, axis=1)


def _summed_nearby(rows: Array) -> Array:
    ones = np.ones(2 * SMOOTHING_BINS + 1)
    return np.array([np.convolve(row, ones)[SMOOTHING_BINS:-SMOOTHING_BINS] for row in rows])
