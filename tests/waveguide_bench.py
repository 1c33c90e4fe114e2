"""A duct given by its dimensions, with sounds played into it and no controller."""

import numpy as np

from ancrt.profiles.dimensions import Dimensions
from ancrt.sim.waveguide.condition import ScheduleClock
from ancrt.sim.waveguide.first_paths import run_port
from ancrt.sim.waveguide.sources import Waveguide

RATE = 16000
PIPE = {"length": 3.0, "width": 0.2, "reference": 0.4, "speakers": [2.0], "microphones": [2.5]}
ANECHOIC = {"source_reflection": 0, "outlet_reflection": 0, "lining": 0}


def guide(rate=RATE, latency=0, **keys):
    return Waveguide(Dimensions(**PIPE | keys), rate, latency, np.ones(1))


def heard(port, sound):
    """As (microphones and then the reference, samples)."""
    result = np.empty((len(sound), len(port.heard)))
    run_port(port, np.ascontiguousarray(np.reshape(sound, (len(sound), -1)), float), result)
    return result.T


def from_noise(duct, sound):
    return heard(duct.noise_port(ScheduleClock(running=True)), sound)


def from_speakers(duct, drive):
    result = heard(duct.speaker_port(ScheduleClock(running=True)), drive)
    result[-1] = np.r_[0, result[-1, :-1]]  # the reference's comes a sample early
    return result


def change(start, seconds, **conditions):
    return {"start": start, "seconds": seconds, **conditions}
