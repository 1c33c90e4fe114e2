"""Recover the sample rate and the start from a column of times, however they were rounded."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import LARGEST_VALUE

USUAL_RATES = sorted(
    {base * 2**octave for base in (1000, 1500, 1600, 1250, 11_025) for octave in range(9)}
)
ANALYSER_RATES = [2**power for power in range(12, 19)]
UNITS = (  # the pattern in a column's label, and seconds in that unit
    (r"[µμu]s(ec)?|micro\w*", 1e-6),
    (r"ms(ec)?|milli\w*", 1e-3),
    (r"s|secs?|se[ckg][ou]nd\w*", 1.0),
)
SLOWEST_IMPLIED_RATE = 1000  # Hz; unlabelled times that step more slowly could be milliseconds
JITTER = 0.02  # of a step: allowed beyond the rounding of the times
MOST_JITTER = 0.4  # of a step, for an unusual rate: less than a missing row would leave


@dataclass(frozen=True)
class TimeAxis:
    rate: float | None = None
    start: float = 0.0  # the time of the first sample, in samples


def has_word(label: str, words: str) -> bool:
    return re.search(rf"(?<![^\W\d_])({words})(?![^\W\d_])", label, re.IGNORECASE) is not None


def seconds_in(label: str) -> float | None:
    """The unit of time that a label names."""
    return next((seconds for words, seconds in UNITS if has_word(label, words)), None)


def interval_timing(name: str, interval: str, start: str, known_rate: float | None) -> TimeAxis:
    """From seconds as a header prints them. A usual rate is taken if it would be printed so."""
    try:
        step, first = (Decimal(text.replace(",", ".")) for text in (interval, start or "0"))
        usable = 0 < float(step) <= 1 and abs(float(first)) < LARGEST_VALUE
    except (InvalidOperation, ValueError):
        usable = False
    if not usable or float(step) < 1e-9:
        raise InputError(f"{name} is {interval:.30}, from {start:.30}. Give both in seconds.")
    if step == 1:  # LabVIEW's for an array that has no timing
        return TimeAxis()
    seconds = float(step)
    rounding = 0.5001 * 10.0 ** int(step.as_tuple().exponent)
    nearest = min([*USUAL_RATES, *ANALYSER_RATES], key=lambda rate: abs(1 / rate - seconds))
    exact = 1 / seconds if math.isclose(1 / seconds, round(1 / seconds), abs_tol=1e-6) else None
    fitting = [
        rate for rate in (known_rate, nearest) if rate and abs(1 / rate - seconds) <= rounding
    ]
    # 51.2 kHz could be printed as 0.000020, but that says 50 kHz unless the user knows better.
    rate = exact if exact and known_rate not in fitting else (*fitting, 1 / seconds)[0]
    offset = float(first) * rate
    whole = abs(offset - round(offset)) <= 1e-3 + 1e-5 * abs(offset)
    return TimeAxis(rate, round(offset) if whole else offset)


def agreed_rate(name: object, first: float | None, second: float | None) -> float | None:
    if first is not None and second is not None and not abs(first - second) <= 0.5:
        raise InputError(
            f"{name} gives two rates, {first:g} and {second:g} Hz. Remove the wrong one."
        )
    return second if first is None else first


def read_time_axis(name: str, times: Array, label: str, known_rate: float | None) -> TimeAxis:
    """Times in seconds, milliseconds or microseconds, or sample numbers, which carry no rate."""
    if not (np.abs(times) <= LARGEST_VALUE).all() or not times[-1] - times[0] > 1 / LARGEST_VALUE:
        raise InputError(f"{name}: the times must be finite and rise. Correct or remove them.")
    unit = seconds_in(label)
    whole_steps = np.median(np.diff(times)) == 1 and times[0] % 1 == 0
    if unit is None and whole_steps:
        if np.any(np.diff(times) != 1):
            raise _uneven(name, times)
        return TimeAxis(None, 0.0 if times[0] == 1 else times[0])  # MATLAB counts from 1
    step = np.polyfit(np.arange(len(times)), times - times[0], 1)[0]
    if not step > 0:
        raise _uneven(name, times)
    unit = unit or _implied_unit(name, step, known_rate)
    for rate, spread in _candidates(times, step, unit, known_rate):
        offsets = times * unit * rate - np.arange(len(times))
        if np.ptp(offsets) <= spread:
            start = float(offsets.min() + offsets.max()) / 2
            return TimeAxis(
                rate, round(start) if abs(start - round(start)) <= spread / 2 else start
            )
    raise _uneven(name, times)


def _implied_unit(name: str, step: float, known_rate: float | None) -> float:
    for _, unit in UNITS:
        if known_rate and math.isclose(step * unit * known_rate, 1, rel_tol=0.05):
            return unit
    if step * SLOWEST_IMPLIED_RATE > 1 + JITTER and known_rate:
        raise InputError(
            f"{name}: its first column steps by {step:.4g}, which is not the time between samples "
            f"at {known_rate:g} Hz. Head it 'time (s)' or 'time (ms)'. If it holds frequencies, "
            "export the impulse response."
        )
    if step * SLOWEST_IMPLIED_RATE > 1 + JITTER:
        raise InputError(
            f"{name}: the times step by {step:.4g}, in an unknown unit. Head their column "
            "'time (s)' or 'time (ms)', or give the rate with --path-rate or --noise-rate."
        )
    return 1.0


def _candidates(
    times: Array, step: float, unit: float, known_rate: float | None
) -> list[tuple[float, float]]:
    """Rates to try, likeliest first, each with the spread in samples that rounding explains."""
    fitted = 1 / (step * unit)
    usual = min(USUAL_RATES, key=lambda rate: abs(rate - fitted))
    last_digit, single = _last_digit(times), 2.4e-7 * np.abs(times).max()

    def spread(rate: float) -> float:
        digits = 1 / (rate * unit * last_digit)
        exact = abs(digits - round(digits)) < 1e-6 and digits > 0.5  # then nothing was rounded
        return JITTER + (single + (0 if exact else last_digit)) * unit * rate

    likely = [rate for rate in (known_rate, usual) if rate and abs(rate / fitted - 1) < 0.05]
    others = [rate for rate in (round(fitted, -2), round(fitted), fitted) if rate]
    return [(rate, spread(rate)) for rate in likely] + [
        (rate, min(spread(rate), MOST_JITTER)) for rate in others
    ]


def _last_digit(times: Array) -> float:
    """The place value of the last digit that the largest times were printed with."""
    sizes = np.abs(times[times != 0])
    decades = 10.0 ** np.floor(np.log10(sizes))
    for digits in range(12):
        scaled = sizes / decades * 10**digits
        if np.abs(scaled - np.rint(scaled)).max() < 1e-3:
            break
    return float(decades.max() / 10**digits)


def _uneven(name: str, times: Array) -> InputError:
    steps = np.diff(times)
    row = int(np.abs(steps - np.median(steps)).argmax())
    return InputError(
        f"{name}: the times are not evenly spaced: {times[row]:g} is followed by "
        f"{times[row + 1]:g}. Restore missing rows, or save the times with more digits."
    )
