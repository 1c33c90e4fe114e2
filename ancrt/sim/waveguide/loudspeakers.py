"""The speakers of a duct: their electronics, their voice coils and their cones.

A plane wave's pressure follows the cone's velocity, so a speaker in a duct is a band-pass:

    v / u = (ω/Q) / h · s / (s² + (ω/Q)·(1 - ε + ε/h)·s + ω²)

ω is the resonance, h the coil's resistance over its cold value, and ε the electrical share of the
damping. A cone with a travel of X moves by X·tanh(x / X) where a linear one would move by x.
"""

import math

import numpy as np

from ancrt.arrays import Array, Doubles
from ancrt.compiled.intrinsics import span
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, aligned, zeros
from ancrt.compiled.vectors import dot
from ancrt.dsp.delay import PreciseLines, advance, history, put
from ancrt.errors import InputError
from ancrt.profiles.dimensions import Dimensions
from ancrt.sim.waveguide.condition import Condition, ScheduleClock, next_value

COPPER_PER_KELVIN = 0.00393  # the rise of its resistance
ELECTRICAL_DAMPING = 0.8  # ε, for a driver whose mechanical Q is four times its electrical Q
HIGHEST_RESONANCE = 1 / 3  # of the rate: the recursion needs it well under a half


class Loudspeakers(State):
    drives: PreciseLines
    latency: int
    slip_ms: Condition
    samples_per_ms: float
    volume_db: Condition
    converters: Doubles  # their filter
    coil_heating: Condition
    distortion: Condition
    resonance: float  # ω, and then ω/Q, for a step of one sample
    damping: float
    gain: float
    velocities: Doubles
    excursions: Doubles  # in units of the steady drive that would hold a cone there
    sounds: Doubles

    def __init__(
        self, duct: Dimensions, rate: int, latency: int, converters: Array, clock: ScheduleClock
    ) -> None:
        count = len(duct.speakers)
        self.slip_ms, self.samples_per_ms = Condition(duct, "slip_ms", rate, clock), rate / 1000
        self.volume_db = Condition(duct, "volume_db", rate, clock)
        longest = _longest_latency(self.slip_ms, latency, self.samples_per_ms)
        self.drives, self.latency = PreciseLines(count, longest + len(converters)), latency
        self.converters = aligned(converters, np.float64)
        self.coil_heating = Condition(duct, "coil_heating", rate, clock)
        self.distortion = Condition(duct, "distortion", rate, clock)
        cycles = min(duct.speaker_resonance / rate, HIGHEST_RESONANCE)
        self.resonance = 2 * math.sin(math.pi * cycles)
        self.damping, self.gain = self.resonance / duct.speaker_q, 10 ** (duct.speaker_gain_db / 20)
        self.velocities, self.excursions, self.sounds = (zeros(count, np.float64) for _ in range(3))


def _longest_latency(slip_ms: Condition, latency: int, samples_per_ms: float) -> int:
    least, most = slip_ms.values.min() - slip_ms.swing, slip_ms.values.max() + slip_ms.swing
    if latency + round(least * samples_per_ms) < 0:
        raise InputError(
            f"The duct's slip_ms reaches {least:g}, but only {latency / samples_per_ms:.3g} ms of "
            "its latency can be lost. Raise latency, or slip by less."
        )
    return latency + math.ceil(max(most, 0) * samples_per_ms)


@kernel
def step_speakers(speakers: Loudspeakers, drive: Doubles, impedance: float) -> None:
    """Fill `sounds`. `impedance` is the air's, against that at which the gain holds."""
    resistance = 1 + COPPER_PER_KELVIN * next_value(speakers.coil_heating)
    damping = speakers.damping * (1 - ELECTRICAL_DAMPING + ELECTRICAL_DAMPING / resistance)
    distortion, taps = next_value(speakers.distortion), len(speakers.converters)
    slip = math.floor(next_value(speakers.slip_ms) * speakers.samples_per_ms + 0.5)
    latency, volume = max(speakers.latency + slip, 0), 10 ** (next_value(speakers.volume_db) / 20)
    advance(speakers.drives)
    for index in range(len(drive)):
        put(speakers.drives, index, drive[index])
        late = span(history(speakers.drives, index), latency, taps)
        force = volume * dot(speakers.converters, late) / resistance - speakers.excursions[index]
        velocity = (speakers.velocities[index] + speakers.damping * force) / (1 + damping)
        moved = velocity * speakers.resonance**2 / speakers.damping
        slope = 1 - math.tanh(distortion * (speakers.excursions[index] + moved / 2)) ** 2
        speakers.velocities[index] = velocity
        speakers.excursions[index] += moved
        speakers.sounds[index] = speakers.gain * impedance * slope * velocity
