"""Which columns of a table are its times or its sample numbers, and so are no signal."""

import math

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.time_axis import TimeAxis, has_word, read_time_axis, seconds_in

TIME_WORDS = r"t|times?|zeit|temps|tiempo|tempo|seconds?|index|idx"
COUNT_WORDS = r"[nkix]|nr|no|samples?|taps?|sequence|unnamed|timestamps?"
# What else a rig records that can rise from start to end.
SIGNAL_WORDS = r"rpm|speed|drehzahl|tach\w*|angle|temp(eratur\w*)?|flow|pressure|volts?|mic|ch|ref"
SURE_RAMP = 16  # rows; a shorter steady rise could be a path


def time_columns(source: Source, columns: Array, labels: list[str], notes: list[str]) -> list[int]:
    """A heading counts for more than a column's shape. Once there are times, a ramp is a signal."""
    rising = [one for one, label in enumerate(labels) if _is_time(columns[:, one], label, one)]
    times = [one for one in rising if _names_time(labels[one]) or _counts(columns[:, one])]
    for index in (one for one in rising if one not in times):
        axes = [columns[:, one] for one in times if not _counts(columns[:, one])]
        if not has_word(labels[index], SIGNAL_WORDS) and _adds_times(columns[:, index], axes):
            times.append(index)
    times.sort()
    if len(times) == len(labels):
        last = columns[:, times.pop()]
        sure = len(last) >= SURE_RAMP or has_word(labels[-1], TIME_WORDS)
        if sure and np.all(np.diff(last) > 0):
            raise InputError(
                f"{source} holds times but no samples. Save it again with both columns."
            )
    for index in times:
        label = labels[index].strip()
        if (label or index) and not (_names_time(label) or has_word(label, COUNT_WORDS)):
            notes.append(f"its column {label[:40] or index + 1} only rises, and is taken as time")
    return times


def column_timing(
    source: Source,
    columns: Array,
    labels: list[str],
    times: list[int],
    rate: float | None,
    notes: list[str],
) -> TimeAxis:
    """That of the first column that gives a rate, as there may be sample numbers too."""
    timing = TimeAxis()
    for index in times:
        if timing.rate is None:
            timing = read_time_axis(str(source), columns[:, index], labels[index], rate)
        elif not (_counts(columns[:, index]) or _agrees(columns[:, index], labels[index], timing)):
            notes.append(f"the times in column {index + 1} differ from the first, and are not used")
    return timing


def _agrees(times: Array, label: str, timing: TimeAxis) -> bool:
    try:
        own = read_time_axis("", times, label, timing.rate)
    except InputError:
        return False
    return own.rate == timing.rate and abs(own.start - timing.start) < 0.5


def _names_time(label: str) -> bool:
    """As "time" and "ms" do, and "speed (m/s)" does not."""
    unit = seconds_in(label) is not None and "/" not in label
    return has_word(label, TIME_WORDS) or (unit and not has_word(label, SIGNAL_WORDS))


def _counts(column: Array) -> bool:
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _adds_times(column: Array, axes: list[Array]) -> bool:
    """Whether it is the table's first times, or the same again: in its unit, or in another."""
    if not axes:
        return True
    thousands = math.log10(np.ptp(column) / np.ptp(axes[0])) / 3
    return abs(thousands - round(thousands)) < 1e-3 and np.corrcoef(column, axes[0])[0, 1] > 0.9999


def _is_time(column: Array, label: str, index: int) -> bool:
    """Times with a gap or a slip must still count, so as to be refused and not taken for sound."""
    steps = np.diff(column)
    if not steps.any():
        return False
    rising, falling = np.mean(steps > 0), np.mean(steps < 0)
    if has_word(label, TIME_WORDS) and (index == 0 or not falling):
        return True
    if len(steps) > 1 and np.ptp(steps) <= 0.2 * steps.mean():
        return True
    return bool(len(steps) > 3 and rising >= 0.25 and falling <= (0 if index else 0.05))
