"""Samples with no header, whose type and channels the user states, as in take.bin:int16x4."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import reading
from ancrt.readers.formats.contents import Contents, Found, Source, full_scale, picked_columns

RAW_SUFFIXES = ".raw .pcm .bin .f32 .f64 .dbl"
STATE_FORM = (
    "State its type and channels, as in FILE:int16x2. The types are uint8, int8, int16, int24, "
    "int32, float32 and float64, with be after one that is big-endian. Or save it as WAV"
)
FORM = re.compile(
    r"(?P<type>uint8|int(?:8|16|24|32)|float(?:32|64))(?P<order>le|be)?"
    r"(?:x(?P<channels>[1-9]\d{0,2}))?(?::(?P<pick>.*))?",
    re.IGNORECASE,
)
# Files in which int16 could be a variable's name, and sound files, whose header is no sound.
SELF_DESCRIBING = (b"PK\3\4", b"MATLAB", b"\x89HDF", b"\x93NUMPY", b"RIFF", b"RF64", b"TDSm")
BLOCK_BYTES = 2**20


def is_raw(source: Source, head: bytes) -> bool:
    binary = source.path.suffix.lower() in ("", ".dat", *RAW_SUFFIXES.split())
    return (
        binary and bool(FORM.fullmatch(source.pick or "")) and not head.startswith(SELF_DESCRIBING)
    )


def read_raw(source: Source) -> Found:
    """The channels are interleaved. Integers are scaled as those of a WAV file are."""
    form = FORM.fullmatch(source.pick or "")
    assert form is not None
    kind, channels = form["type"].lower(), int(form["channels"] or 1)
    big_endian = (form["order"] or "").lower() == "be"
    frame_bytes = channels * (3 if kind == "int24" else np.dtype(kind).itemsize)
    frames, over = divmod(source.path.stat().st_size, frame_bytes)
    if over:
        raise InputError(
            f"{source} is not whole frames of {frame_bytes} bytes: {over} are left over. Check the "
            "type and the number of channels, or cut off a header or an unfinished last frame."
        )

    def stream() -> Iterator[Array]:
        with reading(source.path, "raw data"), source.path.open("rb") as file:
            while data := file.read(BLOCK_BYTES // frame_bytes * frame_bytes):
                yield _decoded(data, kind, big_endian).reshape(-1, channels)

    def load() -> Array:
        return np.concatenate([full_scale(block) for block in stream()])

    order = "big" if big_endian else "little"
    note = f"it is read as {channels} interleaved channel(s) of {order}-endian {kind}"
    contents = Contents((frames, channels), load, notes=[note], by_column=True, stream=stream)
    return contents, picked_columns(replace(source, pick=form["pick"]), [])


def _decoded(data: bytes, kind: str, big_endian: bool) -> Array:
    if kind != "int24":
        return np.frombuffer(data, np.dtype(kind).newbyteorder(">" if big_endian else "<"))
    triples = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, :: -1 if big_endian else 1]
    return np.pad(triples, ((0, 0), (1, 0))).view("<i4")  # as the top three bytes of four
