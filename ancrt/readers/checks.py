"""The size limits, and the refusals that every reader shares."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import AncrtError, InputError

FORMAT = 1  # of profiles, run folders, saved paths and saved weights

LOWEST_RATE, HIGHEST_RATE = 100, 768_000  # Hz
MOST_CHANNELS = 16  # speakers, and also error microphones
MOST_REFERENCES = 32
MOST_TAPS = 2**20  # of one path: the longest response that REW exports
MOST_VALUES = 2**25  # of an array that is held whole: 256 MB in double precision
MOST_TEXT_BYTES = 64 * 2**20
MOST_TEXT_LINES = 2**21  # of a noise; parsing takes a few seconds and 0.5 GB at this size
MOST_TEXT_VALUES = 2**22
MOST_VARIABLES = 4096  # of a JSON, HDF5, universal or source file
LARGEST_VALUE = float(np.finfo(np.float32).max)  # a run folder is in single precision


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the nearest known word; or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def neighbours(path: Path) -> list[str]:
    """The names in the same folder, if it can be listed."""
    try:
        return os.listdir(path.parent)
    except (OSError, ValueError):
        return []


def require_file(path: Path) -> None:
    """Refuse anything but an ordinary file with something in it."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not os.path.exists(path):
        hint = suggestion(path.name, neighbours(path)) or " Check its name and folder."
        raise InputError(f"{path}: there is no such file.{hint}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its contents in a file first.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Save or copy it again.")


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        yield
    except AncrtError:
        raise
    except PermissionError:
        raise InputError(f"{path}: permission to read it is denied. Allow reading.") from None
    except Exception as error:
        cause = str(getattr(error, "error_string", error)).rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {form} ({cause[:200]}). Save or copy it again."
        ) from error


def require_format(name: object, found: object) -> None:
    if type(found) is int and found > FORMAT:
        raise InputError(
            f"{name} has format {found}, and this ancrt reads format {FORMAT}. Upgrade ancrt."
        )
    if type(found) is not int or found != FORMAT:
        raise InputError(f"{name}: format is {found!r:.40}, and must be {FORMAT}.")


def require_size(
    name: object, count: int, most: int, unit: str = "values", cure: str = "Shorten it."
) -> None:
    if count > most:
        raise InputError(f"{name} holds {count:,} {unit}, and the limit is {most:,}. {cure}")


def whole_rate(name: object, rate: float) -> int:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            f"{name}: a sample rate of {rate:g} Hz is outside {LOWEST_RATE} to {HIGHEST_RATE} Hz. "
            "Correct it; the unit is Hz, not kHz."
        )
    return round(rate)


def real_array(name: object, values: object) -> Array:
    """What a caller of the library passed, as an array of real numbers."""
    try:
        array = np.asarray(values)
    except ValueError:  # rows of different lengths
        array = np.empty(0, object)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} is not an array of real numbers. Give one, with equal rows.")
    return array


def first_unusable(values: Array) -> tuple[int, ...] | None:
    """The index of the first value that is NaN, infinite or too large to record."""
    usable = np.abs(values) <= LARGEST_VALUE
    if usable.all():
        return None
    return tuple(int(index) for index in np.unravel_index(usable.argmin(), values.shape))


def describe_unusable(value: float) -> str:
    if np.isfinite(value):
        return f"{value:g}, which is too large"
    return f"{'NaN' if np.isnan(value) else 'infinite'}, not a finite number"


def require_channel(name: object, channel: int, channels: int) -> None:
    if not 1 <= channel <= channels:
        cure = f"Pick one from 1 to {channels}." if channels > 1 else "It has only channel 1."
        raise InputError(f"{name} has no channel {channel}. {cure}")
