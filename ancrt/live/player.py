"""Plays a noise round and round. Python keeps a ring filled, and compiled code takes from it."""

from collections.abc import Iterator

import numpy as np

from ancrt.arrays import Array, Singles
from ancrt.compiled.intrinsics import fence
from ancrt.compiled.kernel import kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.ring import synchronise
from ancrt.readers.sound import Sound
from ancrt.sim.looped import looped_blocks

RING_SECONDS = 8  # outlasts the slowest identification fit, during which nothing refills it
FADE_SECONDS = 0.05


class Player(State):
    samples: Singles
    written: int
    played: int
    playing: bool
    gain: float
    fade: float

    def __init__(
        self, sound: Sound | None, rate: int, level_db: float = 0.0, limit: float = 1.0
    ) -> None:
        """`level_db` is the RMS, unless that would take the peaks past `limit`. None is silence."""
        self.samples = zeros(1 << (RING_SECONDS * rate).bit_length() if sound else 1)
        self.fade = 1 / (FADE_SECONDS * rate)
        self._pieces = _looped(sound, rate, level_db, limit) if sound else iter(())
        self._waiting = np.zeros(0)
        self.refill()

    def refill(self) -> None:
        size = len(self.samples)
        room = self.played + size - self.written
        while room > 0:
            if not len(self._waiting):
                if (piece := next(self._pieces, None)) is None:
                    return
                self._waiting = piece
            start = self.written % size
            count = min(room, size - start, len(self._waiting))
            self.samples[start : start + count] = self._waiting[:count]
            self._waiting, room = self._waiting[count:], room - count
            synchronise()
            self.written += count


@kernel
def next_sample(player: Player) -> float:
    """It fades out when it is stopped, and before the ring runs dry."""
    left = player.written - player.played
    wanted = player.playing and left * player.fade > 1
    player.gain = min(max(player.gain + (player.fade if wanted else -player.fade), 0.0), 1.0)
    if player.gain == 0 or left == 0:
        player.gain = 0.0
        return 0.0
    fence()
    sample = player.samples[player.played & (player.samples.size - 1)]
    player.played += 1
    return player.gain * sample


def _looped(sound: Sound, rate: int, level_db: float, limit: float) -> Iterator[Array]:
    gain = _gain(sound, level_db, limit)
    return (np.clip(gain * block, -limit, limit) for block in looped_blocks(sound, rate))


def _gain(sound: Sound, level_db: float, limit: float) -> float:
    """Reading it all now also finds any damage before the stream starts."""
    energy = peak = 0.0
    for block in sound.blocks(sound.rate):
        energy, peak = energy + block @ block, max(peak, np.abs(block).max(initial=0))
    if energy == 0:
        return 0.0
    return float(min(10 ** (level_db / 20) / np.sqrt(energy / sound.frames), limit / peak))
