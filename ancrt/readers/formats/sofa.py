"""SOFA (AES69) impulse responses. The file is netCDF-4, and so HDF5, which h5py reads."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.resample import resample_path
from ancrt.dsp.spectral import lengthened
from ancrt.errors import InputError
from ancrt.readers.checks import (
    MOST_CHANNELS,
    MOST_REFERENCES,
    MOST_TAPS,
    MOST_VALUES,
    reading,
    require_size,
)
from ancrt.readers.formats.contents import Contents, Found, Source, is_channel_list, listed
from ancrt.readers.formats.hdf5 import is_stored_here, open_hdf5

FORM = "a SOFA file"
RESPONSES, DELAYS, RATES = "Data.IR", "Data.Delay", "Data.SamplingRate"
AXES = ("measurement", "receiver", "emitter")


def is_sofa(path: Path) -> bool:
    with reading(path, "an HDF5 or MATLAB 7.3 file"), open_hdf5(path) as file:
        return RESPONSES in file or _attribute(file, "Conventions") == "SOFA"


def read_sofa(source: Source) -> Found:
    """FILE:MEASUREMENTS:RECEIVERS:EMITTERS, of which the later ones may be left out.

    Each receiver is a microphone. Each emitter of each measurement is a source.
    """
    with reading(source.path, FORM), open_hdf5(source.path) as file:
        if RESPONSES not in file:
            raise InputError(
                f"{source.path} holds {_attribute(file, 'DataType') or 'other'} data, not impulse "
                "responses. Convert it to a FIR convention."
            )
        data = _dataset(file, RESPONSES)
        # Emitters come last, but in the older FIRE conventions before the taps.
        taps_axis = 2 if data.ndim == 3 or _attribute(file, "DataType") != "FIRE" else 3
        counts = [side for axis, side in enumerate(data.shape) if axis != taps_axis] + [1]
        measurements, receivers, emitters = _picked(source, counts[:3])
        require_size(source, len(measurements) * math.prod(data.shape[1:]), MOST_VALUES)
        taps = np.moveaxis(np.array([data[one] for one in measurements], float), taps_axis, -1)
        taps = taps.reshape(len(taps), *counts[1:3], -1)
        delays = _of_measurements(file, DELAYS, measurements) if DELAYS in file else np.zeros(1)
        delays = delays.reshape(*delays.shape, *[1] * (3 - delays.ndim))
        delays = np.broadcast_to(delays, taps.shape[:3])
        rates = _of_measurements(file, RATES, measurements)
        paired = _attribute(file, "SOFAConventions") == "SimpleHeadphoneIR"
    if np.ptp(rates):
        raise InputError(f"{source} has measurements at different rates. Pick those at one.")
    taps, delays = (one[:, receivers][:, :, emitters] for one in (taps, delays))
    notes = [f"its {len(receivers)} receiver(s) are the microphones"]
    if delays.any():
        taps = _delayed(source, taps, delays)
        spread = " to ".join(dict.fromkeys(f"{one:g}" for one in (delays.min(), delays.max())))
        notes.append(f"{DELAYS}, {spread} samples, is put before its taps")
    if paired and len(receivers) > 1:
        taps = taps * np.eye(len(receivers))[..., None]
        notes.append("each earphone is a speaker that reaches only its own ear")
    paths = np.moveaxis(taps, 1, 0).reshape(len(receivers), -1, taps.shape[-1])
    contents = Contents(paths.shape, lambda: paths, float(rates.flat[0]), notes=notes)
    return replace(contents, by_receiver=True), []


def _attribute(file: Any, name: str) -> str:
    value = file.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dataset(file: Any, name: str) -> Any:
    import h5py

    if not (isinstance(file.get(name, getlink=True), h5py.HardLink) and is_stored_here(file[name])):
        raise ValueError(f"{name} is not in it")
    require_size(f"{file.filename}:{name}", math.prod(file[name].chunks or ()), MOST_VALUES)
    return file[name]


def _of_measurements(file: Any, name: str, measurements: list[int]) -> Array:
    """A variable has one row for each measurement, or one for all."""
    data = _dataset(file, name)
    require_size(f"{file.filename}:{name}", data.size, MOST_VALUES)
    values = np.atleast_1d(np.asarray(data[()], float))
    return values if len(values) == 1 else values[measurements]


def _picked(source: Source, counts: list[int]) -> list[list[int]]:
    """The indices along each of `AXES`."""
    parts = (source.pick or "").removeprefix(RESPONSES).removeprefix(":").split(":")
    if len(parts) > len(AXES) or not all(map(is_channel_list, filter(None, parts))):
        raise InputError(
            f"{source}: a SOFA file is picked from by number. Write {source.path}:MEASUREMENT, "
            f"or {source.path}:MEASUREMENT:RECEIVER."
        )
    if not parts[0] and counts[0] > 1:
        raise InputError(
            f"{source.path} holds {counts[0]} measurements. Pick one, as in {source.path}:1. For "
            f"several speakers, pick one for each, as in {source.path}:1,2."
        )
    picked = []
    for axis, count, part in zip(AXES, counts, [*parts, "", ""], strict=False):
        most = MOST_CHANNELS if axis == "emitter" else MOST_REFERENCES
        cure = f"Pick some, as in {source.path}:MEASUREMENT:RECEIVERS:EMITTERS."
        require_size(source.path, 0 if part else count, most, f"{axis}s", cure)
        numbers = [*map(int, listed(source, part))] if part else range(1, count + 1)
        if wrong := [number for number in numbers if not 1 <= number <= count]:
            raise InputError(f"{source.path} has no {axis} {wrong[0]}. Pick from 1 to {count}.")
        picked.append([number - 1 for number in numbers])
    return picked


def _delayed(source: Source, taps: Array, delays: Array) -> Array:
    """Each path later by its own number of samples, which need not be whole."""
    if not (delays.min() >= 0 and delays.max() + taps.shape[-1] <= MOST_TAPS):
        raise InputError(
            f"{source}: {DELAYS} runs from {delays.min():g} to {delays.max():g} samples. Make "
            f"each count from the moment of the impulse, for a path of at most {MOST_TAPS:,} taps."
        )
    require_size(source, taps.size + delays.size * math.ceil(delays.max()), MOST_VALUES)
    paths = [resample_path(taps[at], 1, 1, float(delays[at])) for at in np.ndindex(delays.shape)]
    longest = max(map(len, paths))
    return np.array([lengthened(path, longest) for path in paths]).reshape(*delays.shape, -1)
