"""One of a duct's conditions, such as its temperature, as it moves from sample to sample."""

import math

import numpy as np

from ancrt.arrays import Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State
from ancrt.profiles.dimensions import QUANTITIES, Dimensions

# A wander is the mean of two sines. Their ratio is irrational, so that it never repeats, and each
# condition has its own pace, so that they do not move together.
SINE_RATIO = (1 + math.sqrt(5)) / 2
PACE_STEP = 0.09


class ScheduleClock(State):
    """Conditions hold still while it is not running."""

    running: bool

    def __init__(self, running: bool) -> None:
        self.running = running
        self.conditions: dict[str, Condition] = {}  # one of each that varies, for display


class Condition(State):
    clock: ScheduleClock
    times: Doubles  # in samples
    values: Doubles
    knot: int  # the last that has been passed
    swing: float
    pace: float  # of the slower sine, in radians a sample
    least: float
    most: float
    varies: bool
    samples: int
    value: float

    def __init__(self, duct: Dimensions | None, name: str, rate: int, clock: ScheduleClock) -> None:
        duct = duct or Dimensions.model_construct()  # every condition as usual
        times, values = duct.knots(name)
        self.clock, self.varies = clock, duct.varies(name)
        self.times, self.values = rate * np.array(times), np.array(values, float)
        self.swing, self.value = duct.wander.given.get(name, 0.0), values[0]
        swings = 1 + PACE_STEP * list(QUANTITIES).index(name)
        self.pace = 2 * math.pi * swings / (duct.wander.seconds * rate)
        _, self.least, self.most = QUANTITIES[name]
        if self.varies:
            clock.conditions[name] = self


@kernel
def next_value(condition: Condition) -> float:
    """The value in this sample. Each call moves one sample on."""
    if not (condition.varies and condition.clock.running):
        return condition.value
    times, values, now = condition.times, condition.values, condition.samples
    while condition.knot + 1 < len(times) and times[condition.knot + 1] <= now:
        condition.knot += 1
    knot = condition.knot
    value = values[knot]
    if knot + 1 < len(times):
        value += (values[knot + 1] - value) * (now - times[knot]) / (times[knot + 1] - times[knot])
    if condition.swing > 0:
        phase = condition.pace * now
        value += condition.swing * (math.sin(phase) + math.sin(SINE_RATIO * phase)) / 2
    condition.value, condition.samples = min(max(value, condition.least), condition.most), now + 1
    return condition.value
