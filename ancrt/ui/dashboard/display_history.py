"""What the dashboard remembers of a run. Its size does not depend on the run's length."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ancrt.analysis.scores import guard_trips
from ancrt.arrays import Array
from ancrt.engine.telemetry import Event, Frame, RunInfo, Stage, Update

LIVE_SPAN = 60.0  # seconds of curve: short enough to see control being switched off and on
CURVE_POINTS = 800  # more than a wide terminal has dots
SPECTRUM_SECONDS = 1.5
RECENT_UPDATES = 32  # these hold SPECTRUM_SECONDS when they come every 50 ms
KEPT_EVENTS = 64
CLIP_HOLD_FRAMES = 30  # about two seconds, so that a single clipped sample is seen


class DisplayHistory:
    def __init__(self, info: RunInfo) -> None:
        self.info = info
        self.frame = Frame(0.0, Stage.IDENTIFYING)
        whole = info.seconds or LIVE_SPAN
        self.span = min(whole, LIVE_SPAN) if info.mode == "live" else whole
        self.curve: deque[tuple[float, float]] = deque(maxlen=CURVE_POINTS + 1)  # time, ANR
        self.switches: deque[float] = deque(maxlen=KEPT_EVENTS)
        self.events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self.guard_trips = 0
        self._recent: deque[Update] = deque(maxlen=RECENT_UPDATES)
        self._clip_holds: dict[int, int] = {}  # frames left, by channel

    def add(self, update: Update) -> None:
        frame = update.frame
        fading = frame.stage == Stage.STOPPED and not frame.note  # a failure leaves a note
        if len(update.residual) and not (fading and self._recent):
            self._recent.append(update)
        if fading:  # which is no result, so the last figures stay
            self.frame = replace(self.frame, stage=Stage.STOPPED, time=frame.time)
            self.events.extend(frame.events)
            return
        if frame.switched and not self.frame.switched:
            self.switches.append(frame.time)
        self.frame = frame
        if frame.events:
            self.events.extend(frame.events)
            self.guard_trips += len(guard_trips(frame.events))
        if True in frame.clipped or self._clip_holds:
            self._note_clipping(frame)
        if frame.anr_db is not None and math.isfinite(frame.anr_db):
            self._extend_curve(frame.time, frame.anr_db)

    def _note_clipping(self, frame: Frame) -> None:
        self._clip_holds = {key: left - 1 for key, left in self._clip_holds.items() if left > 1}
        self._clip_holds |= {key: CLIP_HOLD_FRAMES for key, on in enumerate(frame.clipped) if on}

    def _extend_curve(self, time: float, anr_db: float) -> None:
        """Frames that share a point leave their loudest value, so that no burst is hidden."""
        if not self.curve or time >= self.curve[-1][0] + self.span / CURVE_POINTS:
            self.curve.append((time, anr_db))
        elif anr_db > self.curve[-1][1]:
            self.curve[-1] = self.curve[-1][0], anr_db

    def clipped(self, channel: int) -> bool:
        return channel in self._clip_holds

    def recent_sound(self) -> tuple[Array, Array]:
        """The latest disturbance and residual, each as (samples, microphones)."""
        if not self._recent:
            return np.zeros((0, 1)), np.zeros((0, 1))
        count = round(SPECTRUM_SECONDS * self.info.rate)
        return (
            np.concatenate([update.disturbance for update in self._recent])[-count:],
            np.concatenate([update.residual for update in self._recent])[-count:],
        )
