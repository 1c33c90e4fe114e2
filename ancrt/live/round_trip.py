"""The driver's own account of the time from input to output, and slips in it.

PortAudio's ALSA host drops a period of input when the output is not ready, and sets no flag. The
frames that wait in its two buffers then add up to another total, which its time stamps show.
With two clocks that total also creeps, which is no slip.
"""

from collections import deque
from typing import Any

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros

CALLS_KEPT = 256  # the quartiles of so many see through the jitter of a USB card's position
INPUT_TIME, OUTPUT_TIME = 0, 2  # in PaStreamCallbackTimeInfo, which is three doubles


class RoundTrip(State):
    recent: Doubles  # seconds, a ring
    calls: int

    def __init__(self) -> None:
        self.recent = zeros(CALLS_KEPT, np.float64)
        self.forget()

    def forget(self) -> None:
        """Start again, as the stream has."""
        self._since = self.calls
        self._earlier: deque[Array] = deque(maxlen=2)  # quartiles, a whole ring or more apart
        self._noted_at = self.calls

    @property
    def seconds(self) -> float:
        """The median of the latest calls; zero if there were none."""
        calls = self.calls
        latest = np.arange(max(self._since, calls - CALLS_KEPT), calls) % CALLS_KEPT
        return float(np.median(self.recent[latest])) if len(latest) else 0.0

    def slipped(self, period_seconds: float) -> bool:
        """Whether it has moved clear of where it lately was. Each slip is told once."""
        if self.calls - self._since < CALLS_KEPT:
            return False
        quartiles = np.quantile(self.recent, [0.25, 0.75])
        if self.calls - self._noted_at >= CALLS_KEPT:
            self._earlier.append(quartiles)
            self._noted_at = self.calls
        usual = self._earlier[0]
        gap = max(quartiles[0] - usual[1], usual[0] - quartiles[1])
        if gap > period_seconds / 2:
            self.forget()
        return bool(gap > period_seconds / 2)


def stamped_drift(times: Array, round_trips: Array, period_seconds: float) -> float:
    """How fast the round trip grows, in seconds a second, with its slips of a period taken out."""
    return float(np.polyfit(times, np.unwrap(round_trips, period=period_seconds), 1)[0])


@kernel
def note_times(round_trip: RoundTrip, times: Any) -> None:
    round_trip.recent[round_trip.calls % CALLS_KEPT] = times[OUTPUT_TIME] - times[INPUT_TIME]
    round_trip.calls += 1
