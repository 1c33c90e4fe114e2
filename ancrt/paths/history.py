"""The raw history of a run: what the microphones heard and the speakers played."""

from typing import NamedTuple

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.ring import Ring
from ancrt.paths.channels import ChannelLayout


class RingColumns:
    """Views of frames read from the ring. Each is (samples, channels)."""

    def __init__(self, frames: Array, layout: ChannelLayout) -> None:
        count, self.frames = layout.inputs, frames
        self.inputs, self.clipped = frames[:, :count], frames[:, count : 2 * count]
        self.references = self.inputs[:, layout.reference_inputs]
        self.errors = self.inputs[:, layout.error_inputs]
        without_speakers = frames[:, 2 * count : 3 * count]  # by the model
        self.noise = without_speakers[:, layout.reference_inputs]
        self.disturbance = without_speakers[:, layout.error_inputs]  # free of DC
        self.residual = frames[:, 3 * count : -layout.speakers]  # likewise
        self.speaker = frames[:, -layout.speakers :]

    @staticmethod
    def width(layout: ChannelLayout) -> int:
        return 3 * layout.inputs + layout.microphones + layout.speakers


class Signals(NamedTuple):
    """A stretch of the history. Each is (channels, samples)."""

    references: Array
    errors: Array
    drives: Array
    clipped: Array


class History:
    """The engine's ring, read by the count of samples. No model has touched its `signals`."""

    def __init__(self, ring: Ring, layout: ChannelLayout) -> None:
        self._ring, self._layout = ring, layout

    def columns(self, start: int, stop: int) -> RingColumns:
        return RingColumns(self._ring.read(start, stop), self._layout)

    def quietest(self, stop: int, length: int, count: int) -> RingColumns:
        """Of the last `count` stretches of this length, the one with the least residual."""
        starts = range(stop - count * length, stop, length)
        stretches = (self.columns(start, start + length) for start in starts)
        return min(stretches, key=lambda heard: float(np.vdot(heard.residual, heard.residual)))

    def signals(self, start: int, stop: int) -> Signals:
        heard = self.columns(start, stop)
        errors = heard.errors[:, : self._layout.microphones - self._layout.virtual]
        parts = heard.references, errors, heard.speaker, heard.clipped
        return Signals(*(np.array(part.T, np.float64, order="C") for part in parts))
