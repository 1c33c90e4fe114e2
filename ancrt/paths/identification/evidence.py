"""What a microphone's residual still says about a path, weighted against the noise."""

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, noise_densities, power, running_mean, smooth, whitener
from ancrt.paths.identification.probe_recording import Recording, centred

BLOCK_SECONDS = 0.01  # the grain at which bursts of noise are found
LULL_SHARE = 0.25  # of the time; the noise's power in so much of it is taken as its floor
BURST_RATIO = 4.0  # of power, over that floor; anything louder is turned down to this
WHITENER_SECONDS = 0.003  # short, since the whitener smears the response by its own length
PRECISION = 1e-12  # of a path's power gain: finer detail is taken for rounding


class Evidence:
    """The normal equations of a weighted least-squares fit, around the present `taps`.

    Samples are weighted down during bursts of noise, and frequencies by the noise's spectrum.
    `gradient` and `information` are spectra, one row a stretch. `whitened` is the response at
    every lag, filtered so that its noise is white, and `variance` is that of the noise.
    """

    def __init__(
        self, recording: Recording, heard: Array, trust: Array, taps: Array, delay: int
    ) -> None:
        self.size = recording.size
        residual = centred(heard - recording.response(taps), trust)
        weights = trust * _burst_gains(recording, residual)
        residual = centred(residual, weights) * weights
        spectrum, path = rfft(residual), rfft(taps, self.size)

        probe = _mean_weights(recording.probe, weights, delay)[:, None] * recording.density
        probe_level = smooth(probe.sum(axis=0))
        floor = PRECISION * recording.gain(taps) * probe_level
        broad, noise = (part + floor for part in noise_densities(power(spectrum).sum(axis=0)))
        self.gradient = recording.spectrum.conj() * spectrum / noise
        self.information = probe / noise

        spread = broad / probe_level
        self.tap_noise = spread / sum(recording.lengths)  # the spectrum of a fitted tap's variance
        # The same with the noise's tones, at which the probe is stronger too.
        self.tonal_noise = noise / smooth(probe.sum(axis=0), 0.0, 2) / sum(recording.lengths)
        self.whitener = whitener(spread, recording.samples(WHITENER_SECONDS))
        scale = self.whitener / np.abs(self.whitener) * np.sqrt(spread)
        unexplained = irfft(scale * self.gradient.sum(axis=0))
        self.whitened = irfft(self.whitener * path) + unexplained
        # Noise spreads the correlation's energy over about as many lags as a stretch is long.
        energy = recording.density.sum(axis=1)
        lags = np.sum(trust**2, axis=1) @ energy / energy.sum()
        self.variance = float(unexplained @ unexplained / max(lags, 1.0)) + TINY

    def whiten(self, taps: Array) -> Array:
        """Other taps, made comparable with `whitened`."""
        return irfft(self.whitener * rfft(taps, self.size))


def _burst_gains(recording: Recording, residual: Array) -> Array:
    """Smooth gains that hold the residual's power near its floor (Huber's weights)."""
    block = recording.samples(BLOCK_SECONDS)
    starts = np.arange(0, recording.size, block)
    inside = recording.inside[:, starts] > 0
    level = running_mean(np.add.reduceat(residual**2 * recording.inside, starts, axis=1), 2)
    usual = max(np.quantile(level[inside], LULL_SHARE), 1e-7 * level[inside].mean()) + TINY
    gains = running_mean(np.sqrt(1 / np.maximum(1.0, level / (BURST_RATIO * usual))), 1)
    places = np.arange(recording.size)
    return np.array([np.interp(places, starts + block / 2, row) for row in gains])


def _mean_weights(probe: Array, weights: Array, delay: int) -> Array:
    """Each stretch's mean weight, over the time in which the probe's response arrives."""
    energy = probe**2
    arriving = np.sum(energy[:, : energy.shape[1] - delay] * weights[:, delay:], axis=1)
    return np.maximum(arriving / (energy.sum(axis=1) + TINY), 1e-4)
