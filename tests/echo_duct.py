"""A duct of a few echoes, whose paths are known in closed form at any temperature."""

import numpy as np
from closed_loop import RATE

from ancrt.sim.duct import Duct

TAPS = np.arange(400)


def pulses(*echoes):
    """Band-limited echoes, each a (time, gain)."""
    return sum(
        gain * 0.7 * np.sinc(0.7 * (TAPS - time)) * np.exp(-(((TAPS - time) / 5) ** 2))
        for time, gain in echoes
    )


def stretch_at(warming_celsius):
    return np.sqrt(293 / (293 + warming_celsius))


def echo_duct(stretch=1.0, gain=1.0, speakers=1, flow=0.0, latency=0.0):
    """The electronics take 12 samples and `latency`. The rest of each echo's time is in the air.

    The `flow` takes so many samples from the primary path, and adds them to the feedback.
    """

    def path(first, *echoes):
        return pulses(*((first + time * stretch, size) for time, size in echoes))

    first = 12 + latency
    primary = [path(-flow, (70 + 3 * c, 0.8), (90, -0.3)) for c in range(speakers)]
    secondary = [
        [
            path(first, (8 + 4 * abs(c - v), 0.5 if c == v else 0.15), (28, -0.1), (160, 0.1))
            for v in range(speakers)
        ]
        for c in range(speakers)
    ]
    feedback = [path(first + flow, (62 + v, 0.5 / speakers), (75, 0.15)) for v in range(speakers)]
    return Duct(
        "echoes", RATE, np.array(primary), gain * np.array(secondary), gain * np.array(feedback)
    )
