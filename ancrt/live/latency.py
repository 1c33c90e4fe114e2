"""Which latencies are tried, when one is given up, and what the user is told of it."""

import json
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from ancrt.live.host_apis import JACK, SEARCHED

Latency = str | float  # as a profile gives it

LADDER = (0.001, 0.0015, 0.002, 0.003, 0.004, 0.006, 0.008, 0.012, 0.016, 0.024, 0.04, 0.1)  # s
# A longer latency costs a new identification and perhaps causality, so one bad moment is borne.
BURSTS, BURST_SECONDS, WINDOW_SECONDS = 3, 0.5, 30.0
USUAL_LATENCY = 0.002  # s: what a USB interface commonly holds
# Two clocks slip by a period or more whenever they have drifted that far apart.
SLIP_SECONDS = 18.0  # the least time between slips: few enough for BURSTS, and for control
PERIODS = 3  # in a buffer, as PortAudio's ALSA host divides it
LONGEST_FOR_DRIFT = 0.04  # s; PortAudio rounds it up to periods that last that long at 1000 ppm
EVEN_SPACING = 0.2  # drift spaces its slips alike to within this share, and a busy computer doesn't


def latencies_to_try(setting: Latency, host_api: str) -> list[Latency]:
    if setting != "auto":
        return [setting]
    return list(LADDER) if host_api in SEARCHED else ["low"]


def latency_for_drift(drift: float) -> float:
    """The buffer in which clocks that differ by this share slip once in SLIP_SECONDS."""
    return min(PERIODS * SLIP_SECONDS * abs(drift), LONGEST_FOR_DRIFT)


class XrunRate:
    """Tells when xruns keep coming: three bursts of them in half a minute."""

    def __init__(self, xruns: int) -> None:
        self._xruns = xruns
        self._bursts: deque[float] = deque(maxlen=BURSTS)

    def too_high(self, xruns: int, now: float) -> bool:
        """`xruns` is the count so far, and `now` is in seconds."""
        bursts = self._bursts
        if xruns > self._xruns and not (bursts and now - bursts[-1] < BURST_SECONDS):
            bursts.append(now)
        self._xruns = xruns
        return len(bursts) == BURSTS and now - bursts[0] <= WINDOW_SECONDS

    def even_spacing(self) -> float | None:
        """The seconds between the latest bursts, if they came as regularly as drift brings them."""
        gaps = [later - earlier for earlier, later in pairwise(self._bursts)]
        even = len(self._bursts) == BURSTS and min(gaps) >= (1 - EVEN_SPACING) * max(gaps)
        return fmean(gaps) if even else None


@dataclass(frozen=True)
class StreamFacts:
    """What a stream reached: `stream` in summary.json."""

    host_api: str
    setting: Latency  # the profile's
    latency: Latency  # what the driver was asked for
    period_frames: int
    buffers_ms: float  # from input to output, by the driver's account and without the converters
    real_time: bool | None  # None where the driver sees to that
    lengthened_for_drift: bool = False  # shorter buffers held, but two clocks made them slip

    def describe(self) -> str:
        text = f"The stream runs in periods of {self.period_frames} frames"
        if self.buffers_ms > 0:
            text += f", with {self.buffers_ms:.1f} ms in its buffers"
        if self.host_api == JACK:
            return f"{text}, as the JACK server is set."
        if self.setting != "auto":
            return f"{text}, as the profile has {self._key}. {self._cure() or ''}".rstrip()
        if self.host_api not in SEARCHED:
            return f"{text}."
        if self.lengthened_for_drift:
            return f"{text}: with less than {self._key}, the two clocks would slip too often."
        if self.latency == LADDER[-1]:
            return f"{text}: nothing shorter than {self._key} holds."
        return f"{text}: {self._key} is the lowest that holds."

    def advice(self) -> str | None:
        """How the buffers could be made shorter, if they could."""
        share = f"The audio buffers take {self.buffers_ms:.1f} ms. " if self.buffers_ms > 0 else ""
        return (cure := self._cure()) and share + cure

    def _cure(self) -> str | None:
        if self.host_api == JACK:
            half = self.period_frames // 2
            return f"For less latency, start the JACK server with a shorter period: -p {half}."
        if self.host_api not in SEARCHED:
            return 'For less latency, set host_api = "ASIO", "WASAPI" or "ALSA" under [audio].'
        if isinstance(self.latency, float) and self.latency <= USUAL_LATENCY:
            return None
        if self.setting != "auto":
            return 'For the lowest that holds, set latency = "auto" under [audio].'
        if self.lengthened_for_drift:
            return (
                "In shorter ones the two clocks would slip too often. Use one interface for input "
                f"and output, or bear the slips with latency = {USUAL_LATENCY} under [audio]."
            )
        return (
            "Shorter buffers gave xruns. Close other programs and allow real-time priority, or "
            f"insist with latency = {USUAL_LATENCY} under [audio]."
        )

    def xrun_advice(self) -> str | None:
        """For xruns that keep coming, where ancrt will not back off by itself."""
        if self.setting == "auto" or self.host_api not in SEARCHED:
            return None
        longer = max(2 * self.buffers_ms / 1000, USUAL_LATENCY)
        return (
            f"Xruns keep coming with {self._key}. Under [audio], set latency = {longer:.2g}, or "
            'latency = "auto" to find the lowest that holds.'
        )

    @property
    def _key(self) -> str:
        return f"latency = {json.dumps(self.latency)}"
