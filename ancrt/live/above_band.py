"""The sound at the error microphones that the filter before the control rate takes out."""

import numpy as np

from ancrt.arrays import Array, Doubles, Singles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.compiled.vectors import dot
from ancrt.dsp.delay import recent
from ancrt.dsp.rate_change import Decimator, low_pass

DESIGN_POINTS = 4096


def complement(taps: Array) -> Array:
    """A filter of the same length that passes the power which the low-pass `taps` do not.

    It passes no offset, as a microphone's can be far larger than the sound that control leaves.
    """
    gain = np.sqrt(np.maximum(1 - np.abs(np.fft.rfft(taps, DESIGN_POINTS)) ** 2, 0))
    half = (len(taps) - 1) // 2
    high = np.roll(np.fft.irfft(gain), half)[: 2 * half + 1]
    return np.pad(high - high.mean(), (0, len(taps) - len(high)))


class AboveBand(State):
    """Each error microphone's energy so far."""

    taps: Singles
    energies: Doubles
    samples: int
    first_line: int  # of the error microphones in the decimator, after the references

    def __init__(self, references: int, microphones: int, ratio: int) -> None:
        self.first_line = references
        self.taps, self.energies = complement(low_pass(ratio)), zeros(microphones, np.float64)


@kernel
def measure_above_band(meter: AboveBand, decimator: Decimator) -> None:
    """Take a device sample. Every one counts, as a speaker's images are louder at some phases."""
    for microphone in range(meter.energies.size):
        sound = dot(
            meter.taps, recent(decimator.lines, meter.first_line + microphone, meter.taps.size)
        )
        meter.energies[microphone] += sound * sound
    meter.samples += 1
