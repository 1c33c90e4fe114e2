"""The one way in for paths: impulse responses, with their gain and their delay kept."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.resample import resample_path, resampled_length
from ancrt.errors import InputError
from ancrt.readers.checks import (
    MOST_CHANNELS,
    MOST_REFERENCES,
    MOST_TAPS,
    MOST_VALUES,
    describe_unusable,
    first_unusable,
    require_size,
    whole_rate,
)
from ancrt.readers.formats.contents import Contents, Source, kept
from ancrt.readers.formats.reader import AUDIO_SUFFIXES, read_contents
from ancrt.readers.formats.rew import HEADER_LINES
from ancrt.readers.path_sets import PLACEHOLDER, find_set
from ancrt.readers.saved import saved_path
from ancrt.readers.stored_delay import stored_delay

Kind = Literal["primary", "secondary", "feedback", "reference"]
AXES = {
    "primary": ("mic",),
    "secondary": ("mic", "speaker"),
    "feedback": ("speaker",),
    "reference": ("mic",),  # from the noise's source
}
SHAPES = {
    "primary": "(microphones, taps)",
    "secondary": "(microphones, speakers, taps)",
    "feedback": "(speakers, taps)",
    "reference": "(references, taps)",
}
# More energy than this just before time zero is the response itself, not noise or ringing.
MOST_EARLY_ENERGY = 0.25
EARLY_SECONDS = 0.02  # a sweep's distortion products lie further back than this
# A response that falls by over 15 dB from end to end has less in its second half.
MOST_IN_A_TENTH, LEAST_IN_SECOND_HALF = 0.5, 0.15  # of a recording's energy
RECORDING_CREST = 20.0  # peak over RMS; a response in a long stretch of noise has more
SHORTEST_RECORDING, FEWEST_RECORDED = 0.25, 4000  # seconds, and samples
FAINT = 0.003  # of a path's energy, at either end: noise and a filter's ringing have less
SLOW_RISE = 3  # times as long as the decay; a linear-phase filter rises as slowly as it decays
AS_DISTURBANCE = "If the error microphone recorded it, give it as --disturbance, with no --primary."
AS_MEASURED = (
    "Measure the speaker's path with `ancrt identify`, and give that folder. What the error "
    "microphone recorded of the noise is a --disturbance."
)
WRAPPED = " If it is one path, wrapped over lines, save it with one value a line."
TOO_LONG = "Shorten it or, if it is what the error microphone recorded, give it as --disturbance."


@dataclass(frozen=True, eq=False)
class Response:
    """Paths of one kind, shaped as in `SHAPES`. Tap 0 is time zero."""

    name: str
    rate: int
    taps: Array
    notes: list[str] = field(default_factory=list)
    rate_given: bool = False  # its file carries none

    @property
    def doubt(self) -> str | None:
        """A warning, if the paths look as if they had been read backwards."""
        paths = [one for one in self.taps.reshape(-1, self.taps.shape[-1]) if one.any()]
        if not (paths and all(map(_looks_reversed, paths))):
            return None
        return (
            f"{self.name} looks reversed in time: it builds up slowly and ends abruptly. If it was "
            "stored last tap first, as for CMSIS-DSP, save it in the other order."
        )

    def at_rate(self, rate: int, latency: int = 0) -> "Response":
        """The same paths at another rate, later by `latency` samples of that rate."""
        length = resampled_length(self.taps.shape[-1], self.rate, rate) + latency
        _require_taps(f"{self.name}, at {rate} Hz,", (*self.taps.shape[:-1], length))
        return replace(self, rate=rate, taps=resample_path(self.taps, self.rate, rate, latency))


def read_paths(spec: str | Path, kind: Kind, path_rate: int | None = None) -> Response:
    """Read FILE, FILE:NAME, FILE:NUM/DEN, FILE:CHANNEL, a set of files, or a run folder's paths."""
    return read_together({kind: spec}, path_rate)[kind]


def read_together(
    specs: Mapping[Kind, str | Path], path_rate: int | None, needed_elsewhere: bool = False
) -> dict[Kind, Response]:
    """`path_rate` is for the files that carry no rate. If none needs it, it must agree with all."""
    paths = {kind: _read(spec, kind, path_rate) for kind, spec in specs.items()}
    if path_rate is None or needed_elsewhere or any(path.rate_given for path in paths.values()):
        return paths
    for kind, path in paths.items():
        if path.rate != round(path_rate):
            raise InputError(
                f"{specs[kind]} is at {path.rate} Hz, but --path-rate (or a profile's duct.rate) "
                f"says {path_rate} Hz. That is only for files that carry no rate: leave it out."
            )
    return paths


def _read(spec: str | Path, kind: Kind, path_rate: int | None) -> Response:
    source = Source.parse(saved_path(spec, kind) or spec, path_rate)
    if PLACEHOLDER.search(str(source)) and not os.path.isfile(source.path):
        response = _read_set(source, kind)
    else:
        response = _read_file(source, kind)
    if not response.taps.any():
        cure = "Leave it out" if kind == "feedback" else "Measure or export it again"
        raise InputError(f"{source} is all zero, so no sound would pass. {cure}.")
    return response


def _read_file(source: Source, kind: Kind) -> Response:
    contents, channels = read_contents(source, MOST_TAPS + HEADER_LINES)
    if 0 in contents.shape:
        raise InputError(f"{source} is empty: it holds no samples. Export it again.")
    require_size(source, math.prod(contents.shape), MOST_VALUES, cure=TOO_LONG)
    require_size(source, max(contents.shape, default=1), MOST_TAPS, "taps", TOO_LONG)
    with np.errstate(all="ignore"):  # signalling NaNs are refused just below
        values = contents.load().astype(np.float64)
    notes = list(contents.notes)
    _refuse_recording(source, kind, values, contents.rate or source.rate)
    if contents.by_receiver:
        values = _from_receivers(source, values, kind)
    taps = _shaped(source, values, contents, kind, channels, notes)
    if (bad := first_unusable(taps)) is not None:
        raise InputError(
            f"{source}: tap {bad[-1]}, counting from 0, is {describe_unusable(taps[bad])}. "
            "Measure or export it again."
        )
    rate = _rate(source, contents)
    start = contents.start + stored_delay(contents, taps, rate, notes)
    taps = _from_time_zero(source, taps, rate, start, notes if contents.start else [])
    notes = [f"{source.name}: {note}." for note in notes]
    return Response(source.name, rate, taps, notes, contents.rate is None)


def _refuse_recording(source: Source, kind: Kind, values: Array, rate: float | None) -> None:
    """A response has a peak and dies away. A recording is about as loud throughout."""
    length = max(values.shape, default=0)
    if length < max(FEWEST_RECORDED, SHORTEST_RECORDING * (rate or 0)):
        return
    with np.errstate(all="ignore"):
        power = np.sum(
            np.moveaxis(values, values.shape.index(length), 0).reshape(length, -1) ** 2, 1
        )
        tenths = np.array([part.sum() for part in np.array_split(power, 10)]) / power.sum()
        steady = tenths.max() < MOST_IN_A_TENTH and tenths[5:].sum() > LEAST_IN_SECOND_HALF
        if steady and power.max() < RECORDING_CREST**2 * power.mean():
            raise InputError(
                f"{source} looks like a recording, not an impulse response: it does not die away. "
                + (AS_DISTURBANCE if kind == "primary" else AS_MEASURED)
            )


def _looks_reversed(taps: Array) -> bool:
    """A path's energy arrives quickly and dies away slowly."""
    energy = np.cumsum((taps / np.abs(taps).max()) ** 2)
    first, middle, last = np.searchsorted(energy, energy[-1] * np.array([FAINT, 0.5, 1 - FAINT]))
    return bool(middle - first > SLOW_RISE * (last - middle + 1) and last > len(taps) / 2)


def _read_set(pattern: Source, kind: Kind) -> Response:
    members = {}
    for place, spec in find_set(str(pattern), pattern.path, AXES[kind]).items():
        members[place] = member = _read_file(Source.parse(spec, pattern.rate), kind)
        first = next(iter(members.values()))
        if member.taps.size != member.taps.shape[-1]:
            raise InputError(f"{spec} holds several paths. Give each file of a set one path.")
        if member.rate != first.rate:
            raise InputError(
                f"{spec} is at {member.rate} Hz, and {first.name} at {first.rate} Hz. "
                "Save a set at one rate."
            )
        longest = max(response.taps.size for response in members.values())
        _require_taps(pattern, (len(members), 1, longest))
    taps = np.zeros((*(index + 1 for index in max(members)), longest))
    for place, member in members.items():
        taps[place][: member.taps.size] = member.taps.ravel()
    notes = [note for member in members.values() for note in member.notes]
    given = any(member.rate_given for member in members.values())
    return Response(pattern.name, first.rate, taps, notes, given)


def by_reference(feedback: Array, speakers: int) -> Array:
    """Rows for more speakers than there are hold each reference's paths in turn."""
    several = feedback.ndim == 2 and len(feedback) > speakers and len(feedback) % speakers == 0
    return feedback.reshape(-1, speakers, feedback.shape[1]) if several else feedback


def _require_taps(name: object, shape: tuple[int, ...]) -> None:
    require_size(name, max(shape, default=1), MOST_TAPS, "taps")
    require_size(name, math.prod(shape), MOST_VALUES)


def _rate(source: Source, contents: Contents) -> int:
    given = None if source.rate is None else whole_rate("--path-rate", source.rate)
    own = given if contents.rate is None else whole_rate(source, contents.rate)
    if own is None:
        raise InputError(
            f"{source} does not say its sample rate. Give it with --path-rate HZ, or with rate "
            "in a profile's [duct]."
        )
    return own


def _from_receivers(source: Source, values: Array, kind: Kind) -> Array:
    """Of (microphones, sources, taps). The sources are speakers, but the noise has just one."""
    if kind in ("secondary", "feedback"):
        return values
    if values.shape[1] > 1:
        raise InputError(
            f"{source} holds paths from {values.shape[1]} sources, and the noise has one. Pick one "
            f"measurement, receiver or emitter, as in {source.path}:MEASUREMENT:RECEIVERS:EMITTER."
        )
    return values[:, 0]


def _shaped(
    source: Source,
    values: Array,
    contents: Contents,
    kind: Kind,
    channels: list[int],
    notes: list[str],
) -> Array:
    """Put the taps last, under one axis for each of the kind's `AXES`."""
    axes, vector = len(AXES[kind]), np.squeeze(values).ndim < 2
    most = MOST_REFERENCES if kind in ("feedback", "reference") else MOST_CHANNELS
    if contents.by_receiver:
        taps = values
    elif contents.by_column:
        taps = values.T
    elif vector:
        taps = values.reshape(1, -1)
    elif values.ndim == 2 and values.shape[0] > max(values.shape[1], MOST_CHANNELS):
        taps = values.T
        notes.append("each column is taken as one path")
    elif len(long := [axis for axis, side in enumerate(values.shape) if side > MOST_CHANNELS]) == 1:
        taps = np.moveaxis(values, long[0], -1)
        if long[0] != values.ndim - 1:
            notes.append(
                f"its axis of {taps.shape[-1]} is taken as the taps, and the others in order, "
                f"which gives {SHAPES[kind]} = {taps.shape}"
            )
    else:
        taps = values
    if channels:
        taps = np.array(kept(source, list(taps), channels))
    paths = [side for side in taps.shape[:-1] if side != 1]
    if kind == "feedback" and len(paths) == 2 == taps.ndim - 1:  # to several references
        axes = 2
    if not paths or (axes == 1 and len(paths) == 1):
        taps = taps.reshape(*(paths or [1] * axes), taps.shape[-1])
    if taps.ndim == 2 and axes == 2 and paths[0] <= MOST_CHANNELS:
        pick = "" if source.pick else f"If each is a whole path, pick one, as in {source}:1. Or "
        raise InputError(
            f"{source} holds {paths[0]} paths, which could be for microphones or for speakers. "
            f"{pick or 'Save one path, or '}use an array of {SHAPES[kind]}, or a set of files "
            "such as S{mic}{speaker}.wav."
            + WRAPPED
            * (contents.by_column and source.path.suffix.lower() not in AUDIO_SUFFIXES)
        )
    if taps.ndim != axes + 1 or max(taps.shape[:-1]) > most:
        raise InputError(
            f"{source} has shape {values.shape}. Save a {kind} path as a vector, or as "
            f"{SHAPES[kind]} with at most {most} channels."
        )
    return np.ascontiguousarray(taps)


def _from_time_zero(
    source: Source, taps: Array, rate: int, start: float, notes: list[str]
) -> Array:
    """Make tap 0 time zero, for a file whose first sample is at `start` samples."""
    if math.isclose(start, round(start), abs_tol=1e-3):
        start = round(start)
    if start == 0:
        return taps
    if start + taps.shape[-1] > MOST_TAPS:
        raise InputError(
            f"{source} starts at {start / rate:g} s, too late for a path of at most "
            f"{MOST_TAPS:,} taps. Make its times count from the moment of the impulse."
        )
    if start < 0:
        _check_arrival(source, taps, rate, -start, notes)
        notes.append(f"the {-1000 * start / rate:.4g} ms before time zero are left out")
    else:
        notes.append(
            f"it starts {1000 * start / rate:.4g} ms after time zero, and keeps that delay"
        )
    return resample_path(taps, rate, rate, start)


def _check_arrival(
    source: Source, taps: Array, rate: int, time_zero: float, notes: list[str]
) -> None:
    zero = math.floor(time_zero)
    energy = np.sum(taps.reshape(-1, taps.shape[-1]) ** 2, axis=0)
    early = energy[max(zero - round(EARLY_SECONDS * rate), 0) : zero].sum()
    if energy.argmax() < zero or early > MOST_EARLY_ENERGY * energy.sum():
        raise InputError(
            f"{source} arrives before its time zero, so it has lost the path's delay. "
            "Measure it with a loopback as the timing reference, and do not shift it."
        )
    if energy.argmax() == round(time_zero):
        notes.append("it peaks at time zero, so check that it was not shifted to there")
