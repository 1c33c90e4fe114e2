"""Turns a recorded column of turns a minute into the pulses that a tachometer would give."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.sound import Sound

LEVEL = 0.25  # of full scale
LEAST_RPM = 30.0


def as_pulses(sound: Sound) -> Sound:
    """Its first channel becomes one smooth pulse a turn."""
    fastest = max(np.abs(block.reshape(len(block), -1)[:, 0]).max() for block in sound.stream())
    if not LEAST_RPM <= fastest < 15 * sound.rate:
        raise InputError(
            f"{sound.name} reaches {fastest:.3g}, which is no shaft's speed in turns a minute. "
            "Pick the speed's column, as in FILE:2. For pulses, use --set tachometer=N."
        )

    def stream() -> Iterator[Array]:
        turned = 0.0
        for block in sound.stream():
            columns = np.array(block).reshape(len(block), -1)
            turns = turned + np.cumsum(np.abs(columns[:, 0])) / (60 * sound.rate)
            columns[:, 0], turned = LEVEL * np.sin(2 * np.pi * turns), turns[-1] % 1
            yield columns.reshape(block.shape)

    return replace(sound, stream=stream)
