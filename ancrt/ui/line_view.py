"""A run as a few plain lines, for a pipe or a log."""

import math
import time

from ancrt.engine.telemetry import Command, Frame, RunInfo, Stage, Update
from ancrt.ui import wording
from ancrt.ui.keys import KeyReader
from ancrt.ui.text import counted, decibels, plain, write_line

# A status line follows the last after a fifth of the time so far, within these bounds in seconds.
SHORTEST_GAP, LONGEST_GAP = 3.0, 60.0
MILESTONES = 4  # a run of known length also gets a line at each quarter
KEY_INTERVAL = 0.05  # seconds


class LineView:
    """Prints every event and change of stage, and the state now and then."""

    def __init__(self, info: RunInfo, read_key: KeyReader) -> None:
        self._info, self._read_key = info, read_key
        self._started = self._next_key = self._next_line = time.monotonic()
        self._milestone_gap = (info.seconds or math.inf) / MILESTONES
        self._milestone = self._milestone_gap
        self._state: tuple[Stage, bool, bool] | None = None
        write_line(f"{wording.describe_run(info)}: {wording.describe_controller(info)}")

    def show(self, update: Update) -> Command | None:
        frame, now = update.frame, time.monotonic()
        for event in frame.events:
            write_line(f"{event.time:7.1f} s  {wording.describe_event(event)}")
        state = frame.stage, frame.control_on, frame.frozen
        if state != self._state or now >= self._next_line or frame.time >= self._milestone:
            write_line(self._status(frame))
            self._state = state
            self._next_line = now + min(max((now - self._started) / 5, SHORTEST_GAP), LONGEST_GAP)
            while self._milestone <= frame.time:
                self._milestone += self._milestone_gap
        if now < self._next_key:
            return None
        self._next_key = now + KEY_INTERVAL
        return self._read_key()

    def _status(self, frame: Frame) -> str:
        parts = [wording.describe_stage(frame)]
        if frame.stage == Stage.IDENTIFYING:  # the other stages' notes repeat an event
            parts[0] += f": {plain(frame.note)}" if frame.note else ""
            if frame.progress is not None:
                parts.append(f"{frame.progress:.0%}")
        elif frame.anr_db is not None and (frame.stage != Stage.STOPPED or frame.note):
            parts.append(f"{wording.anr_label(self._info, frame)} {decibels(frame.anr_db)}")
        if frame.measured_db is not None:
            parts.append(f"measured off/on {decibels(frame.measured_db)}")
        if frame.tones:
            parts.append(f"tones {wording.describe_tones(frame.tones)}")
        if frame.moved:
            parts.append(frame.moved.describe())
        if any(frame.clipped[: self._info.inputs]):
            parts.append("input clipping")
        if frame.load is not None:
            parts += [f"load {frame.load:.0%}", counted(frame.xruns, "xrun")]
        if self._info.seconds and frame.time > 0:
            parts.append(f"{min(frame.time / self._info.seconds, 1):.0%} done")
        return f"{frame.time:7.1f} s  {', '.join(parts)}"
