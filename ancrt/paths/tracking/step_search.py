"""Finds a sudden step in the speakers' delay and gain, as from an xrun or a turned knob.

With G = S - P·F, the equation is e = P·x + G·u. If the drive from some moment on, u′, is played τ
later and g times as strong, the equation's error is r = g·G·u′(t - τ) - G·u′(t). For each moment
the best τ is the peak of a cross-correlation, and g is its least-squares gain. A negative g
is no step. It is tried all the same, or reversed wires would pass for a delay of half a period.

A microphone's knob adds one more factor: e = b·(P·x + g·G·u). An error microphone's is b alone,
and a reference's is g with b = 1 / g.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fast_size, power, smooth, whitener
from ancrt.paths.history import Signals
from ancrt.paths.tracking.equation import chained, reach

ONSET_SECONDS = 0.01  # between the moments that are tried
LONGEST_SLIP_SECONDS = 0.05
WHITENER_ORDER = 24  # without one, a tone would fit any delay of whole periods
FINE_STEPS = 16  # in a sample
LEAST_GAIN = 0.1  # and its inverse the most: a fainter speaker is dead, and no step mends that
MOST_LEFT = 0.2  # of the error's power: a step that leaves more is not its cause


class Step(NamedTuple):
    delay: float  # samples
    gain: float
    age: float = np.inf  # samples since it happened
    scale: float = 1.0  # of all that the error microphones hear

    def describe(self, rate: int) -> str:
        if self.scale != 1:
            return (
                f"A microphone's gain has changed, and with it the secondary path's, by "
                f"{20 * np.log10(self.scale):+.1f} dB. The model has been corrected."
            )
        return (
            f"The speaker's delay stepped by {1000 * self.delay / rate:+.2f} ms and its gain by "
            f"{20 * np.log10(self.gain):+.1f} dB. The model has been corrected."
        )


def find_scale(errors: Array, left: Array, net: Array, moved: float) -> Step | None:
    """From a block of e, r and G·u: a b that explains r, and far better than g alone.

    It must leave less than the best movement, which leaves the share `moved`: a model that lags
    one also predicts too little of e. Any error in P would pass for a fall of b, so a fall must be
    that of a reference's knob, which changes P·x alone.
    """
    spectra = rfft(np.array([errors - left, net, left]) * np.hanning(errors.shape[1]))[..., 2:]
    density = smooth(power(spectra[2]).sum(axis=0))
    flattened = spectra / np.sqrt(density + density.mean() + TINY)  # or one tone would decide
    predicted, speakers, error = flattened.reshape(3, -1).view(np.float64)

    def fit(*effects: Array) -> tuple[float, float]:
        """The first effect's factor, and the share of r that is left."""
        rises = np.linalg.lstsq(np.transpose(effects), error)[0]
        rest = error - rises @ np.array(effects)
        return float(1 + rises[0]), float(rest @ rest / (error @ error + TINY))

    scale, share = fit(predicted, speakers)
    if scale < 1:
        scale, share = fit(predicted - speakers)
    explains = share < min(fit(speakers)[1] / 2, moved, MOST_LEFT)
    return Step(0.0, 1.0, scale=scale) if explains and LEAST_GAIN < scale < 1 / LEAST_GAIN else None


def samples_needed(rate: int, paths: tuple[Array, Array, Array], count: int) -> int:
    return count + reach(paths) + round(LONGEST_SLIP_SECONDS * rate)


def find_step(
    rate: int, paths: tuple[Array, Array, Array], signals: Signals, count: int
) -> Step | None:
    """The step that explains the equation's error over the last `count` samples, if one does."""
    total, most = signals.errors.shape[1], round(LONGEST_SLIP_SECONDS * rate)
    size, last = fast_size(total + reach(paths) + most), slice(total - count, total)
    primary, secondary, feedback = (rfft(taps, size) for taps in paths)
    net = secondary - chained(primary, feedback)
    references, errors = (rows - rows.mean(axis=1, keepdims=True) for rows in signals[:2])

    def sound_from(onset: int) -> Array:
        return np.einsum(
            "cvf,vf->cf", net, rfft(signals.drives * (np.arange(total) >= onset), size)
        )

    noise = np.einsum("crf,rf->cf", primary, rfft(references, size))
    error: Array = irfft(rfft(errors, size) - noise - sound_from(0))[:, :total]
    error = rfft(error - error[:, last].mean(axis=1, keepdims=True), size)
    radians = 2 * np.pi * np.arange(size // 2 + 1) / size
    density = power(rfft(irfft(error)[:, last] * np.hanning(count), size)).sum(axis=0)
    # The zeros at half the rate leave a peak that whole samples of delay cannot miss.
    whitening = whitener(density + 1e-4 * density.mean() + TINY, WHITENER_ORDER)
    whitening = whitening * (1 + np.exp(-1j * radians)) ** 4

    def best_delay(onset: int, fine: int) -> tuple[float, float, float]:
        """The cost, the delay and the gain."""
        sound = sound_from(onset) * whitening
        target = np.zeros((len(sound), size))
        target[:, last] = irfft(error * whitening + sound)[:, last]
        cross = np.sum(rfft(target) * sound.conj(), axis=0)
        lags = np.arange(-most * fine, most * fine + 1)
        match = fine * irfft(cross, fine * size)[lags]
        sums, whole = (
            np.cumsum(np.sum(irfft(sound) ** 2, axis=0)),
            np.round(lags / fine).astype(int),
        )
        energy = sums[last.stop - 1 - whole] - sums[last.start - 1 - whole]
        energy += 1e-6 * energy.max() + TINY
        best = int(np.argmax(match**2 / energy))
        gain = match[best] / energy[best]
        return np.sum(target**2) - gain * match[best], lags[best] / fine, gain

    # The cost falls towards the true moment from both sides, so ever closer ones are tried.
    cost, spacing = cache(lambda onset: best_delay(onset, 1)[0]), round(ONSET_SECONDS * rate)
    onset = min(range(last.start - most, total - 1, 4 * spacing), key=cost)
    for apart in (2 * spacing, spacing):
        onset = min([onset, onset - apart, min(onset + apart, total - 2)], key=cost)
    onset = min([0, onset], key=cost)
    _, delay, gain = best_delay(onset, FINE_STEPS)
    stepped = sound_from(onset) * gain * np.exp(-1j * radians * delay)
    left = error + sound_from(onset) - stepped
    before, after, heard = (np.sum(irfft(one)[:, last] ** 2) for one in (error, left, stepped))
    # Taking the speakers' sound away explains much of any gross error, so it must be heard again.
    found = after < min(MOST_LEFT * before, heard) and LEAST_GAIN < gain < 1 / LEAST_GAIN
    return Step(float(delay), float(gain), total - onset) if found else None
