"""A ring of frames between one writer and one reader, with no lock."""

import numpy as np

from ancrt.arrays import Array, Singles2
from ancrt.compiled.intrinsics import fence
from ancrt.compiled.kernel import entry, kernel
from ancrt.compiled.state import State, zeros


class Ring(State):
    """Compiled code writes `frames[written & mask]` and commits it. It never waits."""

    frames: Singles2
    mask: int
    written: int

    def __init__(self, least_frames: int, columns: int) -> None:
        size = 1 << (least_frames - 1).bit_length()
        self.frames, self.mask = zeros((size, columns)), size - 1

    def unread(self, start: int) -> tuple[int, int]:
        """The span of the frames from `start` on that the ring still holds."""
        stop = self.written
        synchronise()
        return max(start, stop - self.mask), stop

    def read(self, start: int, stop: int) -> Array:
        """A copy of frames `start` to `stop`. Those already overwritten read as zeros."""
        first, count = start & self.mask, stop - start
        if first + count <= len(self.frames):
            block = self.frames[first : first + count].copy()
        else:
            block = self.frames[np.arange(first, first + count) & self.mask]
        block[: max(0, self.written - self.mask - start)] = 0
        return block


@kernel
def commit(ring: Ring) -> None:
    """Publish the frame just written."""
    fence()
    ring.written += 1


@entry
def synchronise() -> None:
    """A memory fence for Python's side of a ring or a hand-over."""
    fence()
