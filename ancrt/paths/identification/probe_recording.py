"""The stretches of one speaker's probe and what they caused, stacked for the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fade, fast_size, power, running_mean
from ancrt.paths.timing import Timing

TAPER_SECONDS = 0.05  # at each end of a stretch, so that tones in the noise stay narrow
PADDING_SECONDS = 0.15  # after each stretch, so that filtering it does not wrap round
TONE_HERTZ = 4.0  # to either side: a narrower peak is a tone, and no resonance
CLIP_REACH_SECONDS = 0.004  # the rate converter's filter smears a clipped sample this far
DEAD_POWER = 5e-10  # -93 dB of full scale: no more than a 16-bit converter's dither


@dataclass(frozen=True, eq=False)
class Stretch:
    """One speaker's probe and its capture. The references are the first channels."""

    probe: Array  # (samples,)
    heard: Array  # (channels, samples)
    clipped: Array  # (channels, samples)
    start: int  # the frame of its first sample

    @property
    def dead(self) -> Array:
        """For each channel, whether it shows no sign of a microphone."""
        return self.heard.var(axis=1) < DEAD_POWER


class Recording:
    """Stretches, zero-padded to one FFT length. Arrays are ([channels,] stretches, samples)."""

    def __init__(self, rate: int, stretches: Sequence[Stretch], timing: Timing) -> None:
        """The probe is taken as the speakers played it, so that one fixed path explains it."""
        self.rate, self.timing = rate, timing
        self.lengths = [len(stretch.probe) for stretch in stretches]
        self.size = fast_size(max(self.lengths) + self.samples(PADDING_SECONDS))
        self.frames = np.add.outer([one.start for one in stretches], np.arange(self.size))
        self.bursts = [np.flatnonzero(stretch.probe) for stretch in stretches]
        self.probe = timing.played(self.stack([one.probe for one in stretches]), self.frames)
        self.spectrum = rfft(self.probe)
        self.density = power(self.spectrum)
        # A growing delay lowers the pitch. The fit would ring in the bins that this empties.
        if empty := int(np.ceil(max(timing.drift, 0.0) * self.size)):
            self.density[:, -empty:] = self.density[:, -2 * empty : -empty]
        # Take each offset from the silent lead-in, which the probe's response cannot bias.
        lead = self.samples(TAPER_SECONDS) // 2
        self.heard = self.stack(
            [one.heard - one.heard[:, :lead].mean(axis=1, keepdims=True) for one in stretches]
        )
        self.inside = self.stack([np.ones(length) for length in self.lengths])
        self.trust = self.stack([self._trust(stretch) for stretch in stretches])

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate))

    def stack(self, rows: Sequence[Array]) -> Array:
        """Pad one array of each stretch, and join them along the last axis but one."""
        stacked = np.zeros((*rows[0].shape[:-1], len(rows), self.size))
        for index, row in enumerate(rows):
            stacked[..., index, : row.shape[-1]] = row
        return stacked

    def response(self, taps: Array) -> Array:
        """What a path makes of the probe."""
        return irfft(self.spectrum * rfft(taps, self.size))

    def gain(self, taps: Array) -> float:
        """The power of a path's response, for a probe of unit power."""
        weight = self.density.sum(axis=0)
        return float(weight @ power(rfft(taps, self.size)) / weight.sum())

    def broadband(self, sound: Array, channel: int) -> Array:
        """The spectrum of a channel's `sound` over all the stretches, without its tones."""
        trust, reach = self.trust[channel], round(TONE_HERTZ * self.size / self.rate)
        density = np.pad(power(rfft(centred(sound, trust) * trust)).sum(axis=0), reach, "reflect")
        return np.median(sliding_window_view(density, 2 * reach + 1), axis=1) + TINY

    def _trust(self, stretch: Stretch) -> Array:
        """Each sample's weight: zero where it is clipped, and falling towards the ends."""
        taper = self.samples(TAPER_SECONDS)
        trust = np.tile(fade(len(stretch.probe), taper, taper), (len(stretch.heard), 1))
        if stretch.clipped.any():
            reach = self.samples(CLIP_REACH_SECONDS)
            spoilt = running_mean(stretch.clipped.astype(float), 2 * reach) > 0
            trust *= 1 - running_mean(spoilt.astype(float), reach)
        return trust


def centred(signal: Array, weights: Array) -> Array:
    """Each stretch less its weighted mean, which removes a microphone's offset."""
    total = np.maximum(weights.sum(axis=-1, keepdims=True), 1.0)
    return signal - np.sum(signal * weights, axis=-1, keepdims=True) / total
