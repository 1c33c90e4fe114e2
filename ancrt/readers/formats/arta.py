"""ARTA's .pir impulse responses."""

import struct
from pathlib import Path

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import reading
from ancrt.readers.formats.contents import Contents

SIGNATURE = b"PIR\0"
HEADER = struct.Struct("<24xii48x")  # the rate in Hz and the count; float32 samples follow


def read_pir(path: Path, head: bytes) -> Contents:
    if len(head) < HEADER.size or not head.startswith(SIGNATURE):
        raise InputError(f"{path} does not begin as an ARTA .pir file does. Save it again.")
    rate, count = HEADER.unpack_from(head)
    held = (path.stat().st_size - HEADER.size) // 4
    if not 0 <= count <= held:
        raise InputError(
            f"{path} promises {count:,} samples and holds {held:,}, so it is cut short or "
            "damaged. Save or copy it again."
        )

    def load() -> Array:
        with reading(path, "an ARTA .pir file"):
            return np.fromfile(path, "<f4", count, offset=HEADER.size)[:, None]

    return Contents((count, 1), load, rate, by_column=True)
