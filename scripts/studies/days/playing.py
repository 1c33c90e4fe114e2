"""Plays a day through a `Canceller`, and keeps the true sound at the error microphone."""

from dataclasses import dataclass

import numpy as np

from ancrt import Canceller
from ancrt.arrays import Array
from ancrt.readers.sound import Sound
from ancrt.sim.waveguide.condition import ScheduleClock
from ancrt.sim.waveguide.fan import through_fan
from ancrt.sim.waveguide.first_paths import run_port
from ancrt.sim.waveguide.sources import Waveguide
from studies.days.population import BLOCK_SECONDS, Day

HISS = 3e-5  # RMS at each microphone: 90 dB below full scale


@dataclass(frozen=True, eq=False)
class Heard:
    """At the error microphone, without its hiss."""

    disturbance: Array
    residual: Array
    probing: Array  # whether the stage was "identifying", at each sample
    failure: str | None


def play(day: Day, canceller: Canceller) -> Heard:
    guide = Waveguide(day.duct, day.rate, day.duct.latency, np.ones(1))
    fan = through_fan(Sound.from_array(day.noise, day.rate), day.duct, day.rate)
    entering = np.concatenate(list(fan.blocks(day.rate))).reshape(-1, 1)
    alone = np.empty((len(entering), 2))  # the error microphone, and then the reference
    run_port(guide.noise_port(ScheduleClock(running=True)), entering, alone)
    inputs = alone + HISS * np.random.default_rng([day.seed, 1]).standard_normal(alone.shape)
    speaker = guide.speaker_port(ScheduleClock(running=True))
    block = round(BLOCK_SECONDS * day.rate)
    # The speaker's port gives the reference's sound one sample early, so it is read a row late.
    sound, probing = np.zeros((len(alone) + 1, 2)), np.zeros(len(alone), bool)
    drive = np.zeros((block, 1))
    for start in range(0, len(alone), block):
        now, later = slice(start, start + block), slice(start + 1, start + block + 1)
        run_port(speaker, drive, sound[later])
        reference, error = inputs[now, 1] + sound[now, 1], inputs[now, 0] + sound[later, 0]
        drive = canceller.process(reference.clip(-1, 1), error.clip(-1, 1))
        probing[now] = canceller.stage == "identifying"
    return Heard(alone[:, 0], alone[:, 0] + sound[1:, 0], probing, canceller.failure)
