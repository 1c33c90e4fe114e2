"""The noise as a fan makes it: a recording played in a loop, at a changing speed and level."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.kernel import entry, kernel
from ancrt.compiled.state import State, zeros
from ancrt.compiled.vectors import dot
from ancrt.dsp.delay import PreciseLines, advance, history, put
from ancrt.dsp.fractional_delay import REACH, lagrange_weights
from ancrt.profiles.dimensions import Dimensions
from ancrt.readers.sound import Sound
from ancrt.sim.looped import looped_blocks
from ancrt.sim.waveguide.condition import Condition, ScheduleClock, next_value

SETTLING_SECONDS = 10.0  # after the last change, to show how a controller comes out of it


class Fan(State):
    speed: Condition
    level_db: Condition
    running: Condition
    recording: PreciseLines
    weights: Doubles
    due: float  # samples of the recording that it needs before it can give its next

    def __init__(self, duct: Dimensions | None, rate: int, clock: ScheduleClock) -> None:
        """With no duct it is steady."""
        self.speed = Condition(duct, "fan_speed", rate, clock)
        self.level_db = Condition(duct, "level_db", rate, clock)
        self.running = Condition(duct, "fan", rate, clock)
        self.recording, self.weights = PreciseLines(1, 2 * REACH), zeros(2 * REACH, np.float64)
        self.due = REACH + 1


@kernel
def feed_fan(fan: Fan, sample: float) -> None:
    """Give it the recording's next sample. Do so while `due` is 1 or more."""
    advance(fan.recording)
    put(fan.recording, 0, sample)
    fan.due -= 1


@kernel
def fan_sample(fan: Fan) -> float:
    lagrange_weights(fan.weights, REACH - fan.due)
    fan.due += next_value(fan.speed)
    gain = next_value(fan.running) * 10 ** (next_value(fan.level_db) / 20)
    return gain * dot(fan.weights, history(fan.recording, 0))


def through_fan(noise: Sound, duct: Dimensions, rate: int) -> Sound:
    """What enters the duct in a replay. By default it outlasts the last change."""
    changed = max((change.end + SETTLING_SECONDS for change in duct.changes), default=0)
    frames = max(noise.length(rate), round(changed * rate))
    if duct.replay_seconds:
        frames = round(duct.replay_seconds * rate)
    if frames <= noise.length(rate) and not any(map(duct.uses, ("fan", "fan_speed", "level_db"))):
        return replace(noise, rate=rate, stream=lambda: noise.blocks(rate), frames=frames).first(
            frames
        )
    looped_blocks(noise, rate)  # refuses a short one now, and not in the run

    def stream() -> Iterator[Array]:
        fan = Fan(duct, rate, ScheduleClock(running=True))
        for block in looped_blocks(noise, rate):
            played = np.empty(int((len(block) + 1) / fan.speed.least) + 1)
            yield played[: _play_block(fan, block, played)]

    return replace(noise, rate=rate, stream=stream, frames=frames).first(frames)


@entry
def _play_block(fan: Fan, recording: Array, played: Array) -> int:
    count = 0
    for sample in recording:
        feed_fan(fan, sample)
        while fan.due < 1:
            played[count] = fan_sample(fan)
            count += 1
    return count
