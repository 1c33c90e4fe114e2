"""How the stream's delay changes with time, when the inputs and outputs have two clocks."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.fft import irfft, rfft, rfftfreq

from ancrt.arrays import Array

TAYLOR_TERMS = 7  # a delay by half a sample is then within -88 dB up to a quarter of the rate


@dataclass(frozen=True)
class Timing:
    """At frame t the speakers play `drift·t + offset` samples later than their paths' taps say.

    The offset steps at each slip, where the buffer between the clocks has run full or empty.
    """

    drift: float = 0.0  # positive if the delay grows, as when the input's clock is the faster
    offsets: tuple[float, ...] = (0.0,)
    slips: tuple[float, ...] = ()  # the frames between those
    doubt: float | None = field(default=None, compare=False)  # of the drift, if it was measured

    def at(self, frames: Array | float) -> Array:
        return self.drift * frames + np.take(self.offsets, np.searchsorted(self.slips, frames))

    def since(self, frame: float) -> "Timing":
        """The same, for taps that are true at `frame`."""
        return replace(self, offsets=tuple(np.subtract(self.offsets, self.at(frame))))

    def slipped(self, frame: float, delay: float) -> "Timing":
        """With a slip by `delay` samples at `frame`. Earlier slips are forgotten."""
        return replace(self, offsets=(self.offsets[-1], self.offsets[-1] + delay), slips=(frame,))

    def played(self, signals: Array, frames: Array) -> Array:
        """Periodic signals u as the speakers played them: u(t - delay(t)), by Taylor's series."""
        if not (delays := self.at(frames)).any():
            return signals
        size, whole = signals.shape[-1], np.round(delays).astype(int)
        places = np.broadcast_to((np.arange(size) - whole) % size, signals.shape)
        spectrum, factor, total = rfft(signals), 1.0, np.zeros(signals.shape)
        for order in range(1, TAYLOR_TERMS + 1):
            total += factor * np.take_along_axis(irfft(spectrum, size), places, -1)
            spectrum *= 2j * np.pi * rfftfreq(size)
            factor = factor * (whole - delays) / order
        return total
