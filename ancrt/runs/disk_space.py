"""What a live recording takes of its disk, and when it has to stop."""

import math
import shutil
from pathlib import Path

from ancrt.engine.telemetry import RunInfo
from ancrt.errors import InputError
from ancrt.runs.wav_track import HEADER, LARGEST_RIFF

SPARED_BYTES, SPARED_SHARE = 500e6, 0.05  # the smaller is left free, for the system's own use
SAMPLE_BYTES = 4
TELEMETRY_BYTES_PER_SECOND = 8000


def room(folder: Path) -> float:
    """The bytes that a recording may still take."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:  # the next write will say why
        return math.inf
    return usage.free - min(SPARED_BYTES, SPARED_SHARE * usage.total) if usage.total else math.inf


def kept_frames(minutes: float, info: RunInfo) -> int:
    widest = SAMPLE_BYTES * max(info.references, info.speakers, info.microphones)
    most = (LARGEST_RIFF - HEADER.size) // (widest * info.rate * 60)
    if isinstance(minutes, bool) or not (isinstance(minutes, int | float) and 0 <= minutes <= most):
        raise InputError(
            f"--keep {minutes!r:.40} is out of range. Give minutes from 0 to {most}, or leave it "
            "out to keep everything."
        )
    return math.ceil(minutes * 60 * info.rate)


def describe_recording(folder: Path, info: RunInfo, keep_minutes: float | None) -> str:
    if keep_minutes == 0:
        return "No audio is recorded, only the figures."
    per_second = SAMPLE_BYTES * info.rate * (info.speakers + 2 * info.inputs)
    if keep_minutes is None:
        per_second += TELEMETRY_BYTES_PER_SECOND
    text, spare = f"Recording {_size(3600 * per_second)} an hour", max(room(folder), 0)
    if spare < math.inf:
        text += f", with {_size(shutil.disk_usage(folder).free)} free"
    if keep_minutes and (needed := 60 * keep_minutes * per_second) < spare:
        return f"{text}. The last {keep_minutes:g} min are kept, in {_size(needed)}."
    if spare == math.inf or (info.seconds and info.seconds * per_second < spare):
        return f"{text}."
    minutes = spare / per_second / 60
    lasting = f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} h"
    return f"{text}: enough for {lasting}. --keep MINUTES keeps only the latest, and 0 none."


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
