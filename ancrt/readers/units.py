"""Bring a recording in converter counts or pascals to the scale of a sound card."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ancrt.arrays import Array
from ancrt.readers.sound import Sound

HIGHEST_PEAK = 0.25  # after scaling: 12 dB of room for a speaker that must outdo the noise
# A float file may pass full scale a little, or in rare spikes, and still be on that scale.
CLEAR_PEAK, CLEAR_SHARE = 2.0, 1e-3
LARGE_SHARE = 0.1
OFFSET_SHARE = 0.1  # of the peak: a larger mean is a converter's mid-point or a sensor's bias
NARROW_COUNTS = 2**-10  # of their type's range: integers this small came from a narrower converter


@dataclass(frozen=True)
class _Extent:
    offsets: Array  # for each channel; zero where there is none to speak of
    peak: float  # about the offsets
    other_units: bool


def to_full_scale(sounds: Sequence[Sound]) -> list[Sound]:
    """The sounds as they are, or all times one power of two if any is plainly in other units."""
    extents = [_extent(sound) for sound in sounds]
    peak = max(extent.peak for extent in extents)
    if not any(extent.other_units for extent in extents) or not peak > 1e-30:
        return list(sounds)
    factor = 2.0 ** math.floor(math.log2(HIGHEST_PEAK / peak))
    scaled = [
        _scaled(sound, extent.offsets, factor)
        for sound, extent in zip(sounds, extents, strict=True)
    ]
    names = " and ".join(dict.fromkeys(sound.name for sound in sounds))
    how = f"divided by {1 / factor:.10g}" if factor <= 1 else f"multiplied by {factor:.10g}"
    centred = ", after its offset is taken off" * any(extent.offsets.any() for extent in extents)
    note = (
        f"{names}: with peaks of {peak:.4g}, the recording is in other units than a full scale of "
        f"1, such as converter counts or pascals. It is scaled to fit: {how}{centred}."
    )
    return [replace(scaled[0], notes=[*scaled[0].notes, note]), *scaled[1:]]


def _extent(sound: Sound) -> _Extent:
    total, over, sounding, whole = np.zeros(sound.channels), 0, 0, True
    low, high = np.full(sound.channels, np.inf), np.full(sound.channels, -np.inf)
    for block in sound.stream():
        columns = block.reshape(len(block), -1)
        total += columns.sum(axis=0)
        low, high = np.minimum(low, columns.min(axis=0)), np.maximum(high, columns.max(axis=0))
        over += int(np.count_nonzero(np.abs(block) > 1))
        sounding += int(np.count_nonzero(block))
        whole = whole and not np.any(block % 1)
    means, largest = total / sound.frames, max(high.max(), -low.min())
    offsets = np.where(np.abs(means) > OFFSET_SHARE * (high - low) / 2, means, 0.0)
    peak = max((high - offsets).max(), (offsets - low).max())
    share = over / max(sounding, 1)
    large = (
        share > LARGE_SHARE
        or (largest > CLEAR_PEAK and share > CLEAR_SHARE)
        or (whole and over > 0)
    )
    narrow = sound.counts and (peak < NARROW_COUNTS or np.abs(offsets).max() > peak)
    return _Extent(offsets, float(peak), bool(large or narrow))


def _scaled(sound: Sound, offsets: Array, factor: float) -> Sound:
    def stream() -> Iterator[Array]:
        return ((block - offsets) * factor for block in sound.stream())

    return replace(sound, stream=stream, gain=factor)
