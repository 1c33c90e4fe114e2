"""NI's TDMS files, through npTDMS, which also applies their scaling."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_VALUES, reading, require_size
from ancrt.readers.formats.contents import (
    CUT_SHORT,
    Contents,
    Found,
    Source,
    kept,
    picked_columns,
)
from ancrt.readers.formats.names import names_a_rate, squashed
from ancrt.readers.formats.spectrum_files import frequency_response
from ancrt.readers.formats.time_axis import TimeAxis, has_word, read_time_axis
from ancrt.readers.formats.variables import TIME_NAMES

SIGNATURE = b"TDSm"
FORM = "a TDMS file"
BLOCK_VALUES = 2**22


def read_tdms(source: Source) -> Found:
    """FILE, FILE:CHANNELS, FILE:GROUP or FILE:GROUP:CHANNELS. Channels are numbers or names."""
    with reading(source.path, FORM), source.path.open("rb") as stored, _open(stored) as file:
        channels, notes = _channels(source, file)
        timings = {_timing(source, file, channel) for channel in channels}
        starts = {channel.properties.get("wf_start_time") for channel in channels}
        if len(timings) > 1 or len({len(channel) for channel in channels}) > 1:
            names = ", ".join(f"{one.group_name}/{one.name}" for one in channels)
            raise InputError(
                f"{source} holds {len(channels)} channels of different times or rates: "
                f"{names:.200}. Pick by group, name or number, as in {source.path}:1."
            )
        notes += ["its channels began at different times, and are not shifted"] * (len(starts) > 1)
        notes += [CUT_SHORT] * file.file_status.incomplete_final_segment
        places = [(channel.group_name, channel.name) for channel in channels]
        shape, (timing,) = (len(channels[0]), len(channels)), timings
        beside = {key: value for one in channels for key, value in _settings(file, one).items()}

    def stream() -> Iterator[Array]:
        step = max(BLOCK_VALUES // len(places), 1)
        with reading(source.path, FORM), source.path.open("rb") as stored, _open(stored) as file:
            for start in range(0, shape[0], step):
                yield np.column_stack([file[a][b].read_data(start, step) for a, b in places])

    contents = Contents(
        shape, lambda: np.concatenate([*stream()]), timing.rate, timing.start, notes
    )
    return replace(contents, by_column=True, stream=stream, beside=lambda: {**beside}), []


def _open(stored: Any) -> Any:
    """Given an open file, npTDMS leaves alone any index beside it, which could be out of date."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it would print what the notes say
    return TdmsFile.open(stored)


def _channels(source: Source, file: Any) -> tuple[list[Any], list[str]]:
    group, _, pick = (source.pick or "").replace("/", ":", 1).partition(":")
    if group not in file or group.isdecimal():
        group, pick = "", source.pick or ""
    every = [one for each in ([file[group]] if group else file.groups()) for one in each.channels()]
    sounds = [one for one in every if len(one) and one.dtype.kind in "fiu" and not _is_time(one)]
    if not sounds:
        raise InputError(f"{source} has no channel of real numbers. Save the samples in one.")
    if numbers := picked_columns(replace(source, pick=pick), [one.name for one in sounds]):
        return kept(source, sounds, numbers), []
    others = [one.name for one in every if len(one) and one.dtype.kind not in "fiu"]
    return sounds, [f"{', '.join(others):.100} holds no samples, and is left out"] * bool(others)


def _is_time(channel: Any) -> bool:
    return channel.dtype.kind in "fiu" and squashed(channel.name) in TIME_NAMES


def _timing(source: Source, file: Any, channel: Any) -> TimeAxis:
    """From the waveform's properties, or else a channel of times, or else a stated rate."""
    stated = channel.properties
    if has_word(f"{stated.get('wf_xname')} {stated.get('wf_xunit_string')}", r"freq\w*|hz"):
        raise frequency_response(source, f"its channel {channel.name:.40} is against frequency")
    if (interval := stated.get("wf_increment", 1)) not in (0, 1):  # 1 is LabVIEW's for no timing
        return TimeAxis(1 / interval, stated.get("wf_start_offset", 0) / interval)
    for other in file[channel.group_name].channels():
        if _is_time(other) and len(other) == len(channel) > 1:
            require_size(source, len(other), MOST_VALUES)
            label = f"{other.name} {other.properties.get('unit_string', '')}"
            return read_time_axis(str(source), other[:].astype(float), label, source.rate)
    numbers = _numbers(file, channel)
    return TimeAxis(next((value for key, value in numbers.items() if names_a_rate(key)), None))


def _numbers(file: Any, channel: Any) -> dict[str, float]:
    """The properties of a channel, and then those of its group and of its file."""
    found: dict[str, float] = {}
    for owner in (channel, file[channel.group_name], file):
        for key, value in owner.properties.items():
            if isinstance(value, int | float | np.number):
                found.setdefault(key, float(value))
    return found


def _settings(file: Any, channel: Any) -> dict[str, float]:
    return {
        key: value
        for key, value in _numbers(file, channel).items()
        if not (key.startswith(("wf_", "NI_")) or names_a_rate(key))
    }
