"""The one way in for noise: any file of samples, checked first and then streamed at any rate."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.resample import resample_blocks, resampled_length
from ancrt.errors import InputError
from ancrt.readers.checks import (
    MOST_VALUES,
    describe_unusable,
    first_unusable,
    real_array,
    require_channel,
    require_size,
    whole_rate,
)
from ancrt.readers.formats.contents import (
    Contents,
    Source,
    as_columns,
    full_scale,
    in_blocks,
    is_channel_list,
    listed,
)
from ancrt.readers.formats.fixed_point import NO_SCALE
from ancrt.readers.formats.header_values import DELAY_WORDS
from ancrt.readers.formats.names import words
from ancrt.readers.formats.reader import read_contents
from ancrt.readers.shipped import shipped

Stream = Callable[[], Iterator[Array]]


@dataclass(frozen=True, eq=False)
class Sound:
    """A recording that can be read any number of times, a block at a time."""

    name: str
    rate: int
    channels: int  # in each block
    frames: int
    stream: Stream  # float64 blocks at `rate`: all (frames,), or all (frames, channels)
    notes: list[str] = field(default_factory=list)  # what the user should be told of its reading
    path: Path | None = None
    counts: bool = False  # a file's integers, scaled by the range of their type
    rate_given: bool = False  # its file carries none
    gain: float = 1.0  # that brought it from other units to full scale
    start: float = 0.0  # seconds: the time that its file gives its first sample

    @classmethod
    def from_array(cls, samples: Array, rate: int, name: str = "array") -> "Sound":
        """A sound of (frames,) or (frames, channels) samples."""
        given = real_array(name, samples)
        values = _scaling(given.dtype, [])(given)
        if values.ndim not in (1, 2):
            raise InputError(
                f"{name} has shape {values.shape}. Give (frames,) or (frames, channels)."
            )
        rate = whole_rate(name, rate)
        _scan(name, in_blocks(values), rate, may_be_silent=True)
        channels = math.prod(values.shape[1:])
        return cls(name, rate, channels, len(values), lambda: in_blocks(values))

    def length(self, rate: int) -> int:
        """How many frames `blocks(rate)` gives."""
        return resampled_length(self.frames, self.rate, rate)

    def blocks(self, rate: int) -> Iterator[Array]:
        """The whole sound at `rate`, in contiguous blocks of no fixed size."""
        return map(np.ascontiguousarray, resample_blocks(self.stream(), self.rate, rate))

    def first(self, frames: int) -> "Sound":
        """The sound, cut short."""

        def stream() -> Iterator[Array]:
            left = frames
            for block in self.stream():
                yield block[:left]
                if (left := left - len(block)) <= 0:
                    return

        return replace(self, frames=min(frames, self.frames), stream=stream)


def picks(spec: str | Path) -> list[str]:
    """FILE:A,B as FILE:A and FILE:B, and FILE:1-3 as FILE:1, FILE:2 and FILE:3."""
    source = Source.parse(spec)
    if not source.pick:
        return [str(spec)]
    head, colon, last = str(source).rpartition(":")
    return [head + colon + member for member in listed(source, last)]


def open_sound(
    spec: str | Path,
    *,
    channel: int | None = None,
    file_rate: int | None = None,
    all_channels: bool = False,
    may_be_silent: bool = True,
) -> Sound:
    """Open a file, or a shipped recording by name. It is read through once, to refuse it early.

    `channel` counts from 1, and `file_rate` is used only if the file carries no rate. With
    `all_channels`, as for a background, blocks are (frames, channels), FILE:2-4 picks several, and
    they may be all silence unless `may_be_silent` is false.
    """
    source = Source.parse(_shipped_or_same(spec), file_rate)
    numbered = is_channel_list((source.pick or "").rpartition(":")[2])  # then it is read only once
    if all_channels and not numbered and len(several := picks(spec)) > 1:
        options = {"all_channels": True, "may_be_silent": may_be_silent}
        parts = [open_sound(one, channel=None, file_rate=file_rate, **options) for one in several]
        return _side_by_side(source, parts)
    contents, picked = read_contents(source)
    notes = [note for note in contents.notes if NO_SCALE not in note]  # `units` sees to that
    if delays := [name for name in contents.beside() if DELAY_WORDS.intersection(words(name))]:
        notes.append(f"{', '.join(delays):.100} is not used, as a recording is never shifted")
    rate = _rate(source, contents, notes)
    columns, channels = _columns(source, contents)
    chosen = picked if channel is None else [channel]
    if not all_channels and max(len(chosen), len(picks(spec))) > 1:
        raise InputError(f"{source} picks several channels, where one is needed. Pick one.")
    for number in chosen:
        require_channel(source, number, channels)
    if channels > 1 and (chosen != picked or not (chosen or all_channels)):
        cure = "" if channel else " (--channel picks another)"
        notes.append(f"using channel {channel or 1} of {channels}{cure}")
    indices = [number - 1 for number in chosen]
    first = indices[0] if indices else 0
    kept = (indices or slice(None)) if all_channels else first
    scale = _scaling(next(columns(), np.empty(0)).dtype, notes)
    origin = source.path, scale is full_scale, contents.rate is None

    def stream() -> Iterator[Array]:
        return (scale(block[:, kept]) for block in columns())

    label = f"{source}, channel {first + 1}," if channels > 1 and not all_channels else str(source)
    frames = _scan(label, stream(), rate, may_be_silent=all_channels and may_be_silent)
    notes = [f"{source.name}: {note}." for note in notes]
    width = (len(chosen) or channels) if all_channels else 1
    return Sound(
        source.name, rate, width, frames, stream, notes, *origin, start=contents.start / rate
    )


def _side_by_side(source: Source, parts: list[Sound]) -> Sound:
    """Parts of one file, which therefore come in blocks of the same size."""
    first = parts[0]
    if other := next((part for part in parts if part.frames != first.frames), None):
        raise InputError(
            f"{first.name} has {first.frames} samples, and {other.name} has {other.frames}. "
            "Pick channels that were recorded together."
        )

    if other := next((part for part in parts if part.rate != first.rate), None):
        raise InputError(
            f"{first.name} is at {first.rate} Hz, and {other.name} at {other.rate} Hz. "
            "Pick channels that were recorded together."
        )

    def stream() -> Iterator[Array]:
        return map(np.hstack, zip(*(part.stream() for part in parts), strict=True))

    notes = [note for part in parts for note in part.notes]
    channels = sum(part.channels for part in parts)
    return replace(first, name=source.name, channels=channels, stream=stream, notes=notes)


def _shipped_or_same(spec: str | Path) -> str | Path:
    if os.path.isfile(spec) or Path(spec).name != str(spec):
        return spec
    recordings = {path.stem: path for path in shipped("recordings").glob("*.wav")}
    if recording := recordings.get(str(spec).replace("_", "-")):
        return recording
    if not Path(spec).suffix and not os.path.exists(spec):
        raise InputError(
            f"{spec}: there is no such file or shipped recording. Give a file, or one of: "
            f"{', '.join(sorted(recordings))}."
        )
    return spec


def _rate(source: Source, contents: Contents, notes: list[str]) -> int:
    if contents.rate is not None:
        return whole_rate(source, contents.rate)
    if source.rate is None:
        raise InputError(f"{source} does not say its sample rate. Give it with --noise-rate HZ.")
    notes.append(f"it carries no rate, and is taken as {source.rate} Hz")
    return whole_rate(source, source.rate)


def _columns(source: Source, contents: Contents) -> tuple[Stream, int]:
    sides = sorted(side for side in contents.shape if side != 1)
    if 0 in sides:
        raise _no_samples(source)
    if len(sides) > 2:
        raise InputError(f"{source} has shape {contents.shape}. Save a vector or a matrix.")
    channels = contents.shape[1] if contents.by_column else math.prod(sides[:-1])
    if contents.stream:
        return contents.stream, channels
    require_size(source, math.prod(sides), MOST_VALUES)
    values = contents.load() if contents.by_column else as_columns(contents.load())
    return lambda: in_blocks(values), channels


def _scaling(dtype: np.dtype, notes: list[str]) -> Callable[[Array], Array]:
    """Arrays of 8 to 32-bit integers came from sound files, so they are scaled as those are."""
    if dtype.kind in "iu" and dtype.itemsize < 8:
        notes.append(f"its {dtype.name} samples are scaled so that their full range is -1 to 1")
        return full_scale
    return lambda samples: np.asarray(samples, np.float64)


def _scan(name: str, blocks: Iterator[Array], rate: int, may_be_silent: bool) -> int:
    """Count the frames, which a compressed file's header may only estimate, and check each."""
    frames, heard = 0, may_be_silent
    for block in blocks:
        if (bad := first_unusable(block)) is not None:
            position = frames + bad[0]
            raise InputError(
                f"{name} has a sample that is {describe_unusable(block[bad])}: sample {position} "
                f"counting from 0, at {position / rate:.3f} s. Repair it or cut it out."
            )
        frames += len(block)
        heard = heard or bool(block.any())
    if not frames:
        raise _no_samples(name)
    if not heard:
        raise InputError(
            f"{name} is silent: its samples are all zero. Record it again, or pick another "
            "channel with --channel."
        )
    return frames


def _no_samples(name: object) -> InputError:
    return InputError(f"{name} is empty: it holds no samples. Save or record it again.")
