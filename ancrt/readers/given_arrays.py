"""Arrays as a caller has them: MATLAB's columns, lists of unequal paths, and pyfar's signals."""

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_CHANNELS, real_array


def signal_rate(given: object) -> float | None:
    """The rate of a pyfar Signal, whose samples are its `time`. None for anything else."""
    return getattr(given, "sampling_rate", None) if hasattr(given, "time") else None


def path_array(name: str, given: object, rate: int) -> Array:
    """Impulse responses with their taps along the last axis. Shorter ones are padded with zeros."""
    if (own_rate := signal_rate(given)) is not None:
        if own_rate != rate:
            raise InputError(
                f"{name} is sampled at {own_rate:g} Hz, and control runs at {rate} Hz. Resample "
                "it, or use that rate."
            )
        given = given.time[0] if len(given.time) == 1 else given.time  # type: ignore[attr-defined]
    if _holds_paths(given):
        rows = [path_array(name, one, rate) for one in given]  # type: ignore[attr-defined]
        given = [lengthened(row, max(one.shape[-1] for one in rows)) for row in rows]
    paths = real_array(name, given)
    if paths.ndim == 2 and paths.shape[1] == 1 and len(paths) > 2 * MOST_CHANNELS:
        return paths[:, 0]
    # No rig has so many channels, so these are MATLAB's (taps, channels...).
    if paths.ndim > 1 and len(paths) > 2 * MOST_CHANNELS >= max(paths.shape[1:]):
        return np.moveaxis(paths, 0, -1)
    return paths


def _holds_paths(given: object) -> bool:
    """It is a list of them, or a MATLAB cell array."""
    if isinstance(given, np.ndarray):
        return given.dtype == object and given.ndim > 0 and given.size > 0
    listed = isinstance(given, list | tuple) and len(given) > 0
    return listed and not any(map(np.isscalar, given))  # type: ignore[call-overload]
