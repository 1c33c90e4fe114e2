"""The sound in a duct: rays between its ends, its damper, its speakers and its microphones.

An end reflects a share R of the pressure. A negative R is an open end of radius a, which also
radiates: R / (1 + jka), placed so that the whole end correction is an unflanged pipe's 0.6133·a.
The damper is a resistance across the duct, which reflects a share r and passes 1 - r.
"""

import math
from itertools import pairwise

import numpy as np

from ancrt.arrays import Doubles
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.delay import advance, put
from ancrt.profiles.dimensions import QUANTITIES, Dimensions
from ancrt.sim.waveguide.condition import Condition, ScheduleClock, next_value
from ancrt.sim.waveguide.rays import WALL_LOSS, Rays, low_pass_step, propagate, set_speeds

FREEZING_KELVIN = 273.15
FREEZING_SOUND_SPEED = 331.3  # m/s, in dry air
END_CORRECTION = 0.6133 - 0.5  # radii; the low-pass delays a reflection by the other half
RETUNE_SAMPLES = 16  # the air's speeds move too little in so many for the steps to be heard

# Each face both receives and emits. The speakers follow them as emitters, and the error microphones
# and then the reference as receivers.
SOURCE_END, OUTLET, DAMPER_FRONT, DAMPER_BACK, FACES = range(5)


def sound_speed(celsius: float) -> float:
    return FREEZING_SOUND_SPEED * math.sqrt(1 + celsius / FREEZING_KELVIN)


_sound_speed = kernel(sound_speed)


class WaveField(State):
    rays: Rays
    temperature: Condition
    flow: Condition
    fan: Condition
    damper: Condition
    has_damper: bool
    reflections: Doubles  # of the two ends
    ends: Doubles  # the states of their low-passes
    end_corner: float
    radius: float
    rate: int
    sound_speed: float
    until_retune: int

    def __init__(self, duct: Dimensions, speakers: int, rate: int, clock: ScheduleClock) -> None:
        """Only the first `speakers` speakers sound in it."""
        self.temperature, self.flow, self.fan, self.damper = (
            Condition(duct, name, rate, clock) for name in ("temperature", "flow", "fan", "damper")
        )
        width, height = duct.sides
        self.radius, self.rate = math.sqrt(width * height / math.pi), rate
        self.reflections = np.array([duct.source_reflection, duct.outlet_reflection], float)
        self.ends, self.has_damper = zeros(2, np.float64), duct.damper_position is not None
        wall_loss = duct.lining * WALL_LOSS * (width + height) / (width * height)
        slowest = sound_speed(QUANTITIES["temperature"].least) - QUANTITIES["flow"].most
        self.rays = Rays(_rays(duct, speakers, self.radius), rate, wall_loss, slowest)
        self.sound_speed = sound_speed(self.temperature.value)


def _rays(duct: Dimensions, speakers: int, radius: float) -> list[tuple[int, int, float]]:
    """Within each stretch between two faces, everything that emits reaches all that receives."""
    faces = [(SOURCE_END, -END_CORRECTION * radius * (duct.source_reflection < 0))]
    if duct.damper_position is not None:
        faces += [(DAMPER_FRONT, duct.damper_position), (DAMPER_BACK, duct.damper_position)]
    faces += [(OUTLET, duct.length + END_CORRECTION * radius * (duct.outlet_reflection < 0))]
    rays = []
    for stretch in list(pairwise(faces))[::2]:
        (_, start), (last_face, stop) = stretch
        stop = math.inf if last_face == OUTLET else stop
        emitters, receivers = (
            [
                *stretch,
                *((index, at) for index, at in enumerate(places, FACES) if start <= at < stop),
            ]
            for places in (duct.speakers[:speakers], [*duct.microphones, duct.reference])
        )
        rays += [
            (emitter, receiver, float(there - here))
            for emitter, here in emitters
            for receiver, there in receivers
            if emitter != receiver or emitter >= FACES
        ]
    return rays


@kernel
def step_field(field: WaveField, noise: float, speakers: Doubles) -> None:
    """Send one sample from the noise's end, and one each way from each speaker."""
    rays, arriving = field.rays, field.rays.arriving
    _follow_air(field)
    advance(rays.sent)
    put(rays.sent, SOURCE_END, _reflected(field, SOURCE_END) + noise)
    put(rays.sent, OUTLET, _reflected(field, OUTLET))
    if field.has_damper:
        drop = next_value(field.damper) * (arriving[DAMPER_FRONT] - arriving[DAMPER_BACK])
        put(rays.sent, DAMPER_FRONT, arriving[DAMPER_BACK] + drop)
        put(rays.sent, DAMPER_BACK, arriving[DAMPER_FRONT] - drop)
    for speaker in range(len(speakers)):
        put(rays.sent, FACES + speaker, speakers[speaker])
    propagate(rays)


@kernel
def _follow_air(field: WaveField) -> None:
    temperature = next_value(field.temperature)
    flow = next_value(field.flow) * next_value(field.fan)
    if field.until_retune == 0:
        field.sound_speed = _sound_speed(temperature)
        set_speeds(field.rays, field.sound_speed / field.rate, flow / field.rate)
        field.end_corner = 1 / (1 + 2 * field.rate * field.radius / field.sound_speed)
        moving = field.temperature.varies or field.flow.varies or field.fan.varies
        field.until_retune = RETUNE_SAMPLES if moving else -1
    field.until_retune -= 1


@kernel
def _reflected(field: WaveField, end: int) -> float:
    wave = field.rays.arriving[end]
    if field.reflections[end] < 0:
        wave = low_pass_step(field.ends, end, field.end_corner, wave)
    return field.reflections[end] * wave
