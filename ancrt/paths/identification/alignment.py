"""Comparing responses that may differ only by a delay and a gain."""

from dataclasses import dataclass

import numpy as np
from numpy.fft import irfft, rfft

from ancrt.arrays import Array
from ancrt.dsp.spectral import TINY, fast_size, power
from ancrt.paths.identification.denoise import trim
from ancrt.paths.identification.path_fit import DETECTION, PathFit

SAME_GAIN = 0.04  # a gain this near to 1 or -1 is taken to be so
SAME_DELAY = 0.04  # samples; a shift this near to a whole number is taken to be so
CHANCE = 3.5  # standard deviations; so is a gain or a shift that is no further off than this
SINC_TAPS = 32  # kept past the end of a response that is shifted by part of a sample
DOUBT = 0.15  # of the noise in a span of taps: a mismatch this small cannot be seen under it
UNALIASED_SHARE = 0.7  # of the band; above it, a slip at the device's rate is no plain delay


@dataclass(frozen=True)
class Alignment:
    """The delay and gain that best turn one response into another."""

    shift: float  # samples
    gain: float
    score: float  # the match, in standard deviations of the noise
    doubt: float  # the shift's standard deviation


@dataclass(frozen=True, eq=False)
class Match:
    """Earlier taps, shifted and scaled to fit a new recording."""

    taps: Array
    error: float  # as `PathFit.error`
    supported: bool  # the recording differs from the taps by no more than its noise


def align(template: Array, measured: Array, variance: float) -> Alignment:
    """Align two responses of one even length. `variance` is that of the white noise on them."""
    size = len(measured)
    spectrum = rfft(template)
    cross = spectrum.conj() * rfft(measured)
    correlation = irfft(cross)
    peak = int(np.argmax(np.abs(correlation)))
    shift = float(peak if peak < size // 2 else peak - size)
    radians = 2 * np.pi * np.arange(len(cross)) / size
    for _ in range(4):  # Newton's method on the interpolated correlation
        turned = cross * np.exp(1j * radians * shift)
        shift -= np.clip(radians @ turned.imag / (radians**2 @ turned.real + TINY), -0.5, 0.5)
    density = power(spectrum) + TINY
    gain = float(np.sum(cross * np.exp(1j * radians * shift)).real / density.sum())
    score = abs(gain) * np.sqrt(template @ template / variance) + TINY
    bandwidth = np.sqrt(radians**2 @ density / density.sum())
    return Alignment(float(shift), gain, float(score), float(1 / (score * bandwidth)))


def shifted(taps: Array, shift: float) -> Array:
    """Taps delayed by any number of samples. What comes before time zero is dropped."""
    whole = round(shift)
    if shift != whole:
        size = fast_size(2 * (len(taps) + SINC_TAPS))
        turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * (shift - whole + SINC_TAPS))
        taps = irfft(rfft(taps, size) * turn)[: len(taps) + 2 * SINC_TAPS]
        whole -= SINC_TAPS
    return np.pad(taps, (max(whole, 0), max(0, 1 - whole - len(taps))))[max(-whole, 0) :]


def match(earlier: Array, fit: PathFit) -> Match | None:
    """Test whether a path is an earlier one, shifted and scaled; None if there is no likeness.

    Only those two numbers come from the recording, so all of it tests the taps.
    """
    evidence = fit.evidence
    measured = unaliased(evidence.whitened)
    found = align(unaliased(evidence.whiten(earlier)), measured, fit.variance)
    if found.score < DETECTION:
        return None
    shift = _snapped(found.shift, round(found.shift), max(SAME_DELAY, CHANCE * found.doubt))
    gain = _snapped(found.gain, np.sign(found.gain), max(SAME_GAIN, CHANCE / found.score))
    taps = gain * trim(shifted(earlier, shift))
    if not taps.any() or len(taps) > evidence.size:
        return None
    expected = unaliased(evidence.whiten(taps))
    tested = np.zeros(evidence.size, bool)
    tested[fit.span] = True
    tested[np.flatnonzero(taps)] = True
    freedom = UNALIASED_SHARE * tested.sum()
    noise = freedom * fit.variance
    excess = np.sum((measured - expected)[tested] ** 2) - noise
    error = (max(excess, 0.0) + DOUBT * noise) / (expected @ expected)
    chance = DOUBT + 2 * np.sqrt(2 / freedom)
    return Match(taps, float(error), bool(excess <= chance * noise))


def _snapped(value: float, likely: float, tolerance: float) -> float:
    return likely if abs(value - likely) < tolerance else value


def unaliased(response: Array) -> Array:
    spectrum = rfft(response)
    return irfft(spectrum[..., : round(UNALIASED_SHARE * spectrum.shape[-1])], response.shape[-1])
