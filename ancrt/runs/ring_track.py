"""A WAV track that keeps only its latest frames, and so stops growing.

Once it is full, new frames overwrite the oldest. The header's spare chunk says which frames of the
run it holds and where, so that it can be read at any moment. At the end it is put back in order.
"""

import shutil
import struct
from pathlib import Path
from typing import NamedTuple

from ancrt.readers.saved import replacing
from ancrt.runs.wav_track import HEADER, WavTrack

MARK = int.from_bytes(b"ring", "little")
WINDOW, WINDOW_OFFSET = struct.Struct("<QQQI"), 20  # the JUNK chunk's 28 bytes
COPY_BYTES = 2**20


class Window(NamedTuple):
    """Frames `first` to `stop` of the run are held. Frame i is at (i - origin) mod the length."""

    origin: int
    first: int
    stop: int


class RingTrack(WavTrack):
    def __init__(self, path: Path, rate: int, channels: int, frames: int) -> None:
        self._path, self._capacity, self._frame_bytes = path, frames, 4 * channels
        self._window = Window(0, 0, 0)
        super().__init__(path, rate, channels)

    @property
    def growing(self) -> bool:
        return self._window.stop < self._capacity

    def flush(self) -> None:
        """Frames are given up in the header before they are overwritten, and claimed after."""
        pending, self._pending = self._pending, bytearray()
        width, capacity = self._frame_bytes, self._capacity
        stop = self._window.stop + len(pending) // width
        if stop == self._window.stop:
            return
        first, kept = max(stop - capacity, 0), pending[-capacity * width :]
        if first:
            self._claim(Window(0, first, self._window.stop))
        place = (stop - len(kept) // width) % capacity
        split = (capacity - place) * width
        self._write(HEADER.size + place * width, kept[:split])
        self._write(HEADER.size, kept[split:])
        self._size = min(stop, capacity) * width
        self._claim(Window(0, first, stop))

    def unwrap(self) -> None:
        """After `close`: make it play in order in any program, if the disk has room for a copy."""
        _, first, stop = self._window
        turn = first % self._capacity * self._frame_bytes
        whole = stop - first == self._capacity
        if not (turn and whole and shutil.disk_usage(self._path).free > 2 * self._size):
            return
        self._window = Window(first, first, stop)
        with replacing(self._path) as new, self._path.open("rb") as old:
            new.write(self._header(self._size))
            for start, end in ((turn, self._size), (0, turn)):
                old.seek(HEADER.size + start)
                for position in range(start, end, COPY_BYTES):
                    new.write(old.read(min(COPY_BYTES, end - position)))

    def _claim(self, window: Window) -> None:
        self._window = window
        self._write(0, self._header(self._size))

    def _header(self, size: int) -> bytes:
        header = bytearray(super()._header(size))
        WINDOW.pack_into(header, WINDOW_OFFSET, *self._window, MARK)
        return bytes(header)


def read_window(path: Path) -> Window | None:
    """None for an ordinary track."""
    with path.open("rb") as file:
        header = file.read(HEADER.size).ljust(HEADER.size, b"\0")
    origin, first, stop, mark = WINDOW.unpack_from(header, WINDOW_OFFSET)
    return Window(origin, first, stop) if mark == MARK else None
