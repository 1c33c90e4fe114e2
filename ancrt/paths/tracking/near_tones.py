"""Measures a change in the secondary paths around each tone, from a faint noise played there.

With no reference, nothing explains the noise, and a drive that cancels it says nothing of the
paths. A dither v does: the error r = e - S·u holds ΔS·v. ΔS is taken to die away as S does, which
carries it from the frequencies beside a tone to the tone's own.
"""

import numpy as np
from numpy.fft import rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, power, running_mean, through
from ancrt.paths.history import Signals
from ancrt.paths.model import PathModel
from ancrt.paths.probing import Dither

BAND_HERTZ = 20  # to either side of a tone
LAG_SECONDS = 0.02  # between the pulses of which ΔS is made
TAIL = 0.003  # of a path's energy is left out at each end
BINS_ALIKE = 2.0  # under the window, so many bins say the same
SIZES = (0.01, 0.05, 0.25, 1.0)  # of the path's power: the changes that are considered
CONVINCING = 7.0  # the logarithm of the odds for a change, against none
LEAST_NOISE = 0.5  # of the median bin: with less, a fit would believe its own residue
PASSES = 3  # of reweighting


def path_correction(model: PathModel, heard: Signals, dither: Dither) -> Array | None:
    """Taps to add to the secondary paths, if the last second shows any."""
    rate, secondary, dithers = model.rate, model.secondary, dither.samples
    window, spacing = np.blackman(rate), LAG_SECONDS * rate
    energy = np.square(secondary).sum(axis=(0, 1))
    first, last = np.searchsorted(np.cumsum(energy), np.array([TAIL, 1 - TAIL]) * energy.sum())
    lags = np.arange(first, min(last + spacing, len(energy), rate // 2), spacing).astype(int)
    times = np.arange(len(energy))
    pulses = np.cos(np.pi / 2 * np.clip((times - lags[:, None]) / spacing, -1, 1)) ** 2
    decay = pulses @ energy / energy.sum()
    pulses /= pulses.sum(axis=1, keepdims=True)
    offsets, stop = np.arange(-BAND_HERTZ, BAND_HERTZ + 1), dithers.shape[1]
    shapes = pulses @ np.exp(-2j * np.pi * np.outer(times, offsets) / rate)
    shapes *= np.exp(2j * np.pi * np.outer(lags, offsets) / rate)
    left = rfft((heard.errors - through(secondary, heard.drives))[:, -rate:] * window)
    played = rfft(np.array([dithers[:, stop - lag - rate : stop - lag] for lag in lags]) * window)
    gains, added = power(rfft(secondary, rate * -(-len(times) // rate))), 0 * secondary
    for hertz in map(round, dither.tones):
        bins = np.clip(hertz + offsets, 0, rate // 2)
        turned = shapes * np.exp(2j * np.pi * hertz * lags / rate)[:, None]
        sounds = (played[..., bins] * turned[:, None]).transpose(2, 1, 0)
        for microphone, error in enumerate(left[:, bins]):
            near = gains[microphone][:, bins * -(-len(times) // rate)].mean(axis=1)
            sizes = _likely_change(sounds, error, np.outer(near, decay))
            added[microphone] += (
                2 * (sizes @ pulses * np.exp(2j * np.pi * hertz * times / rate)).real
            )
    return added if added.any() else None


def _likely_change(sounds: Array, heard: Array, prior: Array) -> Array:
    """Bayes's estimate, for the size of change that explains most. Zeros if none convinces."""
    scaled = (sounds * np.sqrt(prior)).reshape(len(heard), -1)
    found, odds = np.zeros(prior.size, complex), 0.0
    least = LEAST_NOISE * np.median(power(heard))
    for _ in range(PASSES):
        noise = np.maximum(running_mean(power(heard - scaled @ found), 2), least) + TINY
        weighted = scaled.conj().T / (BINS_ALIKE * noise)
        strengths, directions = np.linalg.eigh(weighted @ scaled)
        pulls, spread = directions.conj().T @ (weighted @ heard), np.array(SIZES)[:, None]
        gains = spread / (1 + spread * np.maximum(strengths, 0))
        each = np.sum(gains * power(pulls) + np.log(gains / spread), axis=1)
        found, odds = directions @ (gains[each.argmax()] * pulls), each.max()
    return found.reshape(prior.shape) * np.sqrt(prior) * (odds > CONVINCING)
