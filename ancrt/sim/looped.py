"""A noise played round and round."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.sound import Sound

SEAM_SECONDS = 0.005  # each end of the noise is tapered, so that the loop does not click
SHORTEST_SECONDS = 0.1  # a shorter loop would be mostly seam


def looped_blocks(sound: Sound, rate: int) -> Iterator[Array]:
    """Blocks at `rate`, without end."""
    if sound.length(rate) < SHORTEST_SECONDS * rate:
        raise InputError(
            f"{sound.name} is too short to play in a loop. Use at least {SHORTEST_SECONDS} s."
        )
    return chain.from_iterable(map(_tapered, repeat(sound), repeat(rate)))


def _tapered(sound: Sound, rate: int) -> Iterator[Array]:
    start, length = 0, sound.length(rate)
    for block in sound.blocks(rate):
        position = np.arange(start, start + len(block))
        taper = np.minimum(position + 1, length - position) / (SEAM_SECONDS * rate)
        yield np.clip(taper, 0, 1) * block
        start += len(block)
