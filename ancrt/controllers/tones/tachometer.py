"""A shaft's speed from a train of pulses, by a phase-locked loop of the third order."""

import math

from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State

LEVEL_SECONDS = 2.0  # in which the pulses' top and bottom are forgotten
HYSTERESIS = 0.2  # of the pulses' height, below the middle: so far must it fall before the next
LOOP_HERTZ = 1.5  # a wider loop passes the edges' jitter, and a narrower one lags a run-up
LOST = 0.3  # of a pulse's period: after an edge this far out, the loop starts afresh
PATIENCE = 3.0  # periods with no edge, after which the shaft counts as stopped


class Tachometer(State):
    """Phases are in pulses, and times in samples."""

    speed: float  # of `phase`; it makes up the phase's error by the next pulse
    pace: float  # the best estimate of the speed
    acceleration: float
    phase: float  # since the last edge
    since: float
    locked: int  # edges in a row that came when expected
    top: float
    bottom: float
    last: float
    armed: bool
    fall: float
    corner: float

    def __init__(self, rate: int) -> None:
        self.fall, self.corner = 1 / (LEVEL_SECONDS * rate), 2 * math.pi * LOOP_HERTZ / rate


@kernel
def count_pulses(shaft: Tachometer, sample: float) -> None:
    height = shaft.top - shaft.bottom
    shaft.top = max(shaft.top - shaft.fall * height, sample)
    shaft.bottom = min(shaft.bottom + shaft.fall * height, sample)
    middle, shaft.since = (shaft.top + shaft.bottom) / 2, shaft.since + 1
    shaft.pace += shaft.acceleration
    shaft.speed += shaft.acceleration
    shaft.phase += shaft.speed
    if shaft.armed and sample > middle:
        shaft.armed = False
        _take_edge(shaft, min((sample - middle) / (sample - shaft.last + 1e-30), 1.0))
    shaft.armed |= sample < middle - HYSTERESIS * height
    shaft.last = sample
    if shaft.phase > PATIENCE:
        shaft.locked, shaft.acceleration = 0, 0.0


@kernel
def _take_edge(shaft: Tachometer, age: float) -> None:
    period, shaft.since = max(shaft.since - age, 1.0), age
    error = 1 + age * shaft.pace - shaft.phase
    shaft.phase -= 1
    shaft.locked += 1
    if abs(error) > LOST:
        shaft.pace = shaft.speed = 1 / period
        shaft.phase, shaft.acceleration, shaft.locked = age / period, 0.0, 0
        return
    # The gains of a least-squares fit of a parabola, whose memory first grows and then fades.
    kept = min(math.exp(-shaft.corner * period), shaft.locked / (shaft.locked + 3))
    shaft.pace += 1.5 * (1 - kept) ** 2 * (1 + kept) * error / period
    shaft.acceleration += (1 - kept) ** 3 * error / period**2
    shaft.speed = shaft.pace + (1 - kept**3) * error / period
