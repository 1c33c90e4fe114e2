"""Finds tones in the last second of sound, and follows the frequency of each.

Times are in seconds and frequencies in hertz. With a tachometer the sound is first resampled to
equal steps of the shaft's angle, in which an order is a steady tone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.fft import ifft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from ancrt.arrays import Array
from ancrt.controllers.tones.bank import MOST_TONES
from ancrt.dsp.spectral import TINY, fade, power, running_mean

WINDOW_SECONDS = 1.0
EDGE_SECONDS = 0.12  # of its taper; longer would make the newest samples count for too little
BAND_HERTZ = 9  # to either side of a tone: what lies within it is that tone
FLOOR_HERTZ = 24  # to either side, over which the median gives the floor
LOWEST_HERTZ, HIGHEST_HERTZ, HIGHEST_SHARE = 20, 2000, 0.4  # the last is of the rate
PROMINENT = 25.0  # times the floor in one bin: chance gives that once in a day
FAINTEST = 1e-4  # of the whole sound
STEADY = 0.15  # of its mean power, in each quarter of the window: a syllable is shorter
WIDEST_HERTZ = 2.5  # of spread: a voice's pitch moves by more
HOLD_SECONDS = 3.0  # in which a floor that has been high is forgotten
SPREAD_SECONDS = 3.0  # so long that a loop which rings is not taken for a wide tone
LONGEST_LAG_SECONDS = 0.3
BEATING_HERTZ, BEAT_LAG_STEPS = 0.3, 3  # a wider tone is taken for two
CLEAR, TRIAL_SECONDS = 1000.0, 2.0  # a peak that is less prominent may be a voice, and has to wait
CLEAR_HERTZ = 0.3  # of spread: other sound that seems to add more halves a measurement's weight
GONE = 2.0  # times the floor within its band
GONE_SECONDS = 3.0  # for which a tone that has stopped keeps its place
FOLLOWING_SECONDS = 0.7  # the memory of a frequency's tracker


def untonal_share(density: Array) -> float:
    """Of a sound's power: what would be left if all its tones were gone."""
    floor = _floor(density)
    tonal = running_mean(density > PROMINENT * floor, BAND_HERTZ // 2) > 0
    return float(np.where(tonal, floor, density).sum() / (density.sum() + TINY))


def _floor(density: Array) -> Array:
    around = sliding_window_view(np.pad(density, FLOOR_HERTZ, "reflect"), 2 * FLOOR_HERTZ + 1)
    known = np.arange(0, len(density), FLOOR_HERTZ // 2)
    return np.interp(range(len(density)), known, np.median(around[known], axis=1)) + TINY


@dataclass(eq=False)
class Tone:
    place: int  # in the bank
    hertz: float  # at the window's middle
    glide: float = 0.0  # hertz a second
    spread: float = 0.0  # its RMS offset from the frequency that was followed
    covariance: Array = field(init=False)  # of its complex amplitude at the microphones
    beats: Sequence[tuple[float, float]] = ()  # of two that beat: each one's offset and share
    trial: float = 0.0  # seconds for which it must yet stay steady, before it is cancelled
    unheard: float = 0.0  # seconds

    @property
    def power(self) -> float:
        return 2 * float(self.covariance.trace().real)

    def hertz_after(self, seconds: float) -> float:
        """So long after the window's end."""
        return self.hertz + self.glide * (WINDOW_SECONDS / 2 + seconds)


class Measurement(NamedTuple):
    offset: float  # the tone's mean frequency, less that which was expected
    spread: float
    weight: float  # of those two; less than 1 if other sound may have moved them
    heard: bool
    steady: bool


class ToneTracker:
    def __init__(self, rate: int) -> None:
        self.tones: list[Tone] = []
        self.samples = round(WINDOW_SECONDS * rate)  # so a bin is a hertz
        self._highest = round(min(HIGHEST_HERTZ, HIGHEST_SHARE * rate))
        self._flat = fade(self.samples, *[EDGE_SECONDS * rate] * 2)
        self._bell = np.blackman(self.samples)
        offsets = np.arange(-BAND_HERTZ, BAND_HERTZ + 1)
        self._offsets, self._band = offsets, fade(len(offsets), *[BAND_HERTZ / 2] * 2)
        self._steps = 4 * BAND_HERTZ  # of a tone's amplitude, in the window
        self._times = (np.arange(self._steps) / self._steps - 0.5) * WINDOW_SECONDS
        self._inside = np.abs(self._times) < WINDOW_SECONDS / 2 - EDGE_SECONDS
        self.floor = np.zeros(self.samples // 2 + 1)  # power in a hertz, summed over microphones
        self.around = self.floor  # its highest of late, as a voice comes and goes

    def rescale(self, ratio: float) -> None:
        """The shaft has sped up so many times."""
        for tone in self.tones:
            tone.hertz, tone.glide = ratio * tone.hertz, ratio * tone.glide

    def update(self, sound: Array, elapsed: float) -> None:
        """`sound` is (microphones, samples), and ends `elapsed` later than the last."""
        density = self.density(sound)
        self.floor = _floor(density)
        self.around = np.maximum(self.floor, self.around * np.exp(-elapsed / HOLD_SECONDS))
        spectrum = rfft(sound * self._flat) / self.samples
        for tone in self.tones:
            tone.hertz += elapsed * tone.glide
        self.tones = [tone for tone in self.tones if LOWEST_HERTZ / 2 < tone.hertz < self._highest]
        for tone in self.tones:
            self._follow(tone, spectrum, elapsed)
        self._thin_out()
        self._admit(density, spectrum)

    def density(self, sound: Array) -> Array:
        spectrum = power(rfft(sound * self._bell)).sum(axis=0)
        return 2 * spectrum / (self.samples * (self._bell @ self._bell))

    def power_near(self, density: Array, tone: Tone) -> float:
        return float(density[round(tone.hertz) + self._offsets[2:-2]].sum())

    def _amplitudes(self, tone: Tone, spectrum: Array) -> Array:
        """As (microphones, steps), against a tone that goes as this one is thought to."""
        nearest = round(tone.hertz)
        band = np.zeros((len(spectrum), self._steps), complex)
        band[:, self._offsets] = spectrum[:, nearest + self._offsets] * self._band
        turns = (tone.hertz - nearest + tone.glide * self._times / 2) * self._times
        return (ifft(band, norm="forward") * np.exp(-2j * np.pi * turns))[:, self._inside]

    def _measure(self, tone: Tone, spectrum: Array) -> Measurement:
        """It also sets the tone's covariance."""
        amplitudes, bin_ = self._amplitudes(tone, spectrum), round(tone.hertz)
        per_step, levels = self._steps / (2 * np.pi * WINDOW_SECONDS), power(amplitudes).sum(axis=0)
        whole, quarters = levels.mean() + TINY, [one.mean() for one in np.array_split(levels, 4)]
        hiss, most_hiss = (one[bin_] / (2 * whole) for one in (self.floor, self.around))
        share, blur = max(1 - hiss * self._band @ self._band, 0.0), self._offsets**2 @ self._band**2
        tone.covariance = share * amplitudes @ amplitudes.conj().T / amplitudes.shape[1]
        moving = power(np.diff(amplitudes)).sum(axis=0).mean() * per_step**2 / whole
        weight = float(1 / (1 + most_hiss * blur / CLEAR_HERTZ**2))
        # Other sound is soon unlike itself, so a longer lag leaves it out.
        lag = 1 + round((1 - weight) * LONGEST_LAG_SECONDS * self._steps / WINDOW_SECONDS)
        turn = np.angle(np.vdot(amplitudes[:, :-lag], amplitudes[:, lag:]))
        return Measurement(
            offset=float(turn * per_step / lag),
            spread=float(np.sqrt(max(moving - hiss * blur, 0.0))),
            weight=weight,
            heard=share > 1 - 1 / GONE,
            steady=min(quarters) > STEADY * whole and moving - hiss * blur < WIDEST_HERTZ**2,
        )

    def _follow(self, tone: Tone, spectrum: Array, elapsed: float) -> None:
        """An alpha-beta filter, which slows down in noise."""
        found = self._measure(tone, spectrum)
        tone.trial = max(tone.trial - elapsed, 0.0)
        if tone.trial and not (found.steady and found.heard):
            tone.unheard = GONE_SECONDS
        elif not found.heard:
            tone.unheard, tone.glide = tone.unheard + elapsed, 0.0
        else:
            kept = np.exp(-np.sqrt(found.weight) * elapsed / FOLLOWING_SECONDS)
            tone.hertz += (1 - kept**2) * found.offset
            tone.glide += (1 - kept) ** 2 * found.offset / elapsed
            tone.spread += found.weight**2 * (found.spread - tone.spread) * elapsed / SPREAD_SECONDS
            tone.unheard = 0.0
            wide = tone.spread > BEATING_HERTZ and found.weight > 1 / 2
            tone.beats = self._two_lines(self._amplitudes(tone, spectrum)) if wide else []

    def _two_lines(self, amplitudes: Array) -> list[tuple[float, float]]:
        """Prony's method, which parts two tones that a spectrum of this length would not."""
        lag = BEAT_LAG_STEPS
        both = np.vstack([amplitudes, amplitudes[:, ::-1].conj()])
        past = np.column_stack([both[:, lag:-lag].ravel(), both[:, : -2 * lag].ravel()])
        recursion = np.linalg.lstsq(past, both[:, 2 * lag :].ravel())[0]
        offsets = np.angle(np.roots([1, *-recursion])) * self._steps / (2 * np.pi * lag)
        waves = np.exp(2j * np.pi * np.outer(self._times[self._inside], offsets))
        powers = power(np.linalg.lstsq(waves, amplitudes.T, rcond=1e-2)[0]).sum(axis=1) + TINY
        return list(zip(offsets, powers / powers.sum(), strict=True))

    def _thin_out(self) -> None:
        """Of two that have come close, the stronger stands for both."""
        kept: list[Tone] = []
        for tone in sorted(self.tones, key=lambda tone: -tone.power):
            apart = all(abs(tone.hertz - one.hertz) > BAND_HERTZ / 2 for one in kept)
            if apart and tone.unheard < GONE_SECONDS:
                kept.append(tone)
        self.tones = kept

    def _admit(self, density: Array, spectrum: Array) -> None:
        bins = np.arange(LOWEST_HERTZ, self._highest)
        least = np.maximum(PROMINENT * self.around[bins], FAINTEST * density.sum())
        peaks = bins[density[bins] > np.max([density[bins - 1], density[bins + 1], least], axis=0)]
        for peak in peaks[np.argsort(-density[peaks])]:
            free = set(range(MOST_TONES)) - {tone.place for tone in self.tones}
            if not free or any(abs(peak - tone.hertz) < BAND_HERTZ for tone in self.tones):
                continue
            clear = density[peak] > CLEAR * self.around[peak]
            tone = Tone(min(free), float(peak), trial=0.0 if clear else TRIAL_SECONDS)
            tone.hertz += self._measure(tone, spectrum).offset
            if (found := self._measure(tone, spectrum)).steady:
                tone.spread = found.weight * found.spread
                self.tones.append(tone)
