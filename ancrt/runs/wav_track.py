"""A float WAV file that is whole after every flush, so a killed run or a running one can be read.

libsndfile's writer cannot promise that when the disk fills, nor stay plain WAV until it needs RF64.
"""

import struct
from pathlib import Path

import numpy as np

from ancrt.arrays import Array

LARGEST_RIFF = 2**32 - 1  # bytes; past it the file becomes RF64 (EBU Tech 3306)
IN_DS64 = 0xFFFFFFFF  # stands for a size that the ds64 chunk holds
IEEE_FLOAT = 3
# RIFF; JUNK, which keeps room for ds64; fmt; fact; and the start of data.
HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")


class WavTrack:
    def __init__(self, path: Path, rate: int, channels: int) -> None:
        self._rate, self._channels = rate, channels
        self._pending = bytearray()
        self._size = 0  # bytes of samples that the header owns up to
        self._file = path.open("xb", buffering=0)
        self._write(0, self._header(0))

    @property
    def pending_bytes(self) -> int:
        return len(self._pending)

    @property
    def growing(self) -> bool:
        return True

    def add(self, samples: Array) -> None:
        self._pending += np.asarray(samples, "<f4").tobytes()

    def flush(self) -> None:
        """Samples first and the header after, so that it never promises more than is there."""
        pending, self._pending = self._pending, bytearray()
        if pending:
            self._write(HEADER.size + self._size, pending)
            self._write(0, self._header(self._size + len(pending)))
            self._size += len(pending)

    def close(self) -> None:
        with self._file:
            self._file.truncate(HEADER.size + self._size)  # what a failed write left behind

    def _write(self, offset: int, data: bytes | bytearray) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _header(self, size: int) -> bytes:
        frame = 4 * self._channels
        riff, frames = HEADER.size - 8 + size, size // frame
        form = (
            b"fmt ",
            18,
            IEEE_FLOAT,
            self._channels,
            self._rate,
            self._rate * frame,
            frame,
            32,
            0,
        )
        if riff <= LARGEST_RIFF:
            start = (b"RIFF", riff, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
            return HEADER.pack(*start, *form, b"fact", 4, frames, b"data", size)
        start = (b"RF64", IN_DS64, b"WAVE", b"ds64", 28, riff, size, frames, 0)
        return HEADER.pack(*start, *form, b"fact", 4, IN_DS64, b"data", IN_DS64)
