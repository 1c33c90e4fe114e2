"""Know a frequency response, which has no taps to read, whether or not it says what it is."""

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError

FEWEST_POINTS = 8
TOP_FREQUENCY = (100.0, 400_000.0)  # Hz; where a measurement may end
LARGEST_LEVEL = 250.0  # dB, either way


def frequency_response(name: object, evidence: str) -> InputError:
    return InputError(
        f"{name} is a frequency response ({evidence}), not samples in time. Export the impulse "
        "response, as a WAV file or as text, with its delay."
    )


def looks_like_a_spectrum(columns: Array) -> bool:
    """Whether unlabelled columns are hertz and then decibels, with or without degrees."""
    if len(columns) < FEWEST_POINTS or not 2 <= columns.shape[1] <= 4:
        return False
    hertz, level = columns[:, 0], columns[:, 1]
    steps = np.diff(hertz)
    if hertz[0] < 0 or steps.min() <= 0 or not TOP_FREQUENCY[0] <= hertz[-1] <= TOP_FREQUENCY[1]:
        return False
    quarter = len(steps) // 4
    if np.median(steps[-quarter:]) > 3 * np.median(steps[:quarter]):  # spaced by octaves
        return True
    if np.abs(level).max() > LARGEST_LEVEL or not np.any(level % 1):  # converter counts
        return False
    if columns.shape[1] > 2 and _wraps(columns[:, 2]):
        return True
    # Sound swings about zero, and a level in decibels stays to one side and moves slowly.
    typical = abs(np.median(level))
    return bool(np.any(steps != 1) and typical > max(20, 10 * np.median(np.abs(np.diff(level)))))


def _wraps(degrees: Array) -> bool:
    return bool(np.abs(degrees).max() <= 360 and np.abs(np.diff(degrees)).max() > 270)
