"""Turns the engine's recorded samples into the figures of a frame."""

import math

import numpy as np

from ancrt.arrays import Array
from ancrt.compiled.kernel import entry
from ancrt.engine.telemetry import SILENCE_DB, Event, Frame
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.history import RingColumns

SETTLE_SECONDS = 0.3  # after control is switched, for the fade and the duct's ring-out
AVERAGE_SECONDS = 2.0
LEAST_SECONDS = 0.3  # of each state, before a difference is shown


def fill_levels(frame: Frame, frames: Array, layout: ChannelLayout, limited: list[bool]) -> None:
    """Set the frame's peak levels and clipping flags from frames of the engine's ring."""
    peaks = np.zeros((1, frames.shape[1]), np.float32)
    _find_peaks(frames, peaks[0])
    top = RingColumns(peaks, layout)
    heard, clipped = top.inputs[0].tolist(), top.clipped[0].tolist()
    if layout.virtual:  # a virtual microphone's meter shows the loudest of those that stand for it
        for values in (heard, clipped):
            loudest = max(values[layout.references : -layout.virtual])
            values[layout.references :] = [loudest] * layout.virtual
    levels = heard + top.speaker[0].tolist()
    frame.levels_db = [max(20 * math.log10(level or 1e-30), SILENCE_DB) for level in levels]
    frame.clipped = [*map(bool, clipped), *limited]


@entry
def _find_peaks(frames: Array, peaks: Array) -> None:
    for column in range(frames.shape[1]):
        peak = np.float32(0)
        for row in range(frames.shape[0]):
            if abs(frames[row, column]) > peak:
                peak = abs(frames[row, column])
        peaks[column] = peak


def seconds_since_switch(events: list[Event], time: float) -> float:
    return min((time - one.time for one in events if one.kind == "toggle"), default=math.inf)


class OnOffMeter:
    """The level at the error microphones with control on, against off. It needs no model.

    Each switch starts a measurement. It is finished `AVERAGE_SECONDS` after the sound has settled,
    or by `hold`, and then stands until the next switch.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._on, self._since = True, 0  # samples in this state
        self._power = {True: 0.0, False: 0.0}
        self._seconds = {True: 0.0, False: 0.0}
        self._measuring = False
        self.difference_db: float | None = None

    def hold(self) -> None:
        """Another filter starts to play, so what follows is no part of this measurement."""
        self._measuring &= not self._on
        self._since = 0 if self._on else self._since

    def add(self, residual: Array, on: bool, seconds_since: float = math.inf) -> None:
        """If control has been switched, that was `seconds_since` before the block's end."""
        if on != self._on:
            self._on, self._measuring = on, True
            self._since = round(min(seconds_since * self._rate - len(residual), 0))
        unsettled = round(SETTLE_SECONDS * self._rate) - self._since
        self._since += len(residual)
        residual = residual[max(unsettled, 0) :]  # a late poll brings both kinds in one block
        if not len(residual):
            return
        seconds, fresh = len(residual) / self._rate, unsettled >= 0
        self._seconds[on] = seconds + (0 if fresh else min(self._seconds[on], AVERAGE_SECONDS))
        power = float(np.vdot(residual, residual)) / len(residual)
        self._power[on] += (power - self._power[on]) * seconds / self._seconds[on]
        enough = min(self._seconds.values()) >= LEAST_SECONDS and min(self._power.values()) > 0
        if self._measuring and enough:
            self.difference_db = 10 * math.log10(self._power[True] / self._power[False])
        self._measuring &= self._since < round((SETTLE_SECONDS + AVERAGE_SECONDS) * self._rate)
