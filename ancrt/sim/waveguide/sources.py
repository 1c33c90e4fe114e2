"""The noise and the speakers, each in a field of its own, so that the true disturbance is known."""

import math
from dataclasses import dataclass

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.intrinsics import span
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.profiles.dimensions import QUANTITIES, Dimensions
from ancrt.sim.waveguide.condition import Condition, ScheduleClock, next_value
from ancrt.sim.waveguide.loudspeakers import Loudspeakers, step_speakers
from ancrt.sim.waveguide.port import Port
from ancrt.sim.waveguide.wave_field import FACES, WaveField, sound_speed, step_field

USUAL_SOUND_SPEED = sound_speed(QUANTITIES["temperature"].usual)
WIND_HZ = 40.0  # above this, turbulence at a microphone falls by 6 dB an octave
# Knuth's linear congruential generator, modulo 2^64: numpy's cannot be used without allocating.
MULTIPLIER, INCREMENT = 6364136223846793005, 1442695040888963407


@dataclass(frozen=True, eq=False)
class Waveguide:
    """A duct's dimensions, and the electronics that drive its speakers at one rate."""

    dimensions: Dimensions
    rate: int
    latency: int  # samples
    converters: Array  # their filter

    def noise_port(self, clock: ScheduleClock) -> Port:
        """From the wave that enters the duct to what the microphones hear, wind included."""
        state = _NoiseSource(self, clock)
        return state.port.connect(state, _step_noise)

    def speaker_port(self, clock: ScheduleClock) -> Port:
        """From the drive to what the microphones hear. The reference's is for the next sample."""
        state = _SpeakerSource(self, clock)
        return state.port.connect(state, _step_drive)


class _NoiseSource(State):
    port: Port
    field: WaveField
    wind: Condition
    gusts: Doubles  # at each microphone, with a variance of one
    gust_pole: float
    random: int

    def __init__(self, guide: Waveguide, clock: ScheduleClock) -> None:
        duct = guide.dimensions
        self.port, self.field = (
            Port(1, len(duct.microphones)),
            WaveField(duct, 0, guide.rate, clock),
        )
        self.wind = Condition(duct, "wind", guide.rate, clock)
        self.gusts = zeros(len(self.port.heard), np.float64)
        self.gust_pole = math.exp(-2 * math.pi * WIND_HZ / guide.rate)


class _SpeakerSource(State):
    port: Port
    field: WaveField
    speakers: Loudspeakers

    def __init__(self, guide: Waveguide, clock: ScheduleClock) -> None:
        duct, count = guide.dimensions, len(guide.dimensions.speakers)
        self.port = Port(count, len(duct.microphones))
        self.field = WaveField(duct, count, guide.rate, clock)
        self.speakers = Loudspeakers(duct, guide.rate, guide.latency, guide.converters, clock)


def _step_noise(source: _NoiseSource) -> None:
    port, wind = source.port, next_value(source.wind) * source.field.fan.value
    for index in range(len(port.heard)):
        port.heard[index] = source.field.rays.arriving[FACES + index] + wind * _gust(source, index)
    step_field(source.field, port.inputs[0], span(port.inputs, 0, 0))


@kernel
def _gust(source: _NoiseSource, index: int) -> float:
    source.random = source.random * MULTIPLIER + INCREMENT
    white, pole = math.sqrt(3) * source.random / 2.0**63, source.gust_pole
    source.gusts[index] = pole * source.gusts[index] + math.sqrt(1 - pole * pole) * white
    return source.gusts[index]


def _step_drive(source: _SpeakerSource) -> None:
    heard, field = source.port.heard, source.field
    for index in range(len(heard) - 1):
        heard[index] = field.rays.arriving[FACES + index]
    # At a steady pressure, the air's impedance ρ·c falls as c rises.
    step_speakers(source.speakers, source.port.inputs, USUAL_SOUND_SPEED / field.sound_speed)
    step_field(field, 0.0, source.speakers.sounds)
    heard[-1] = field.rays.arriving[-1]
