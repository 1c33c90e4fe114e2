"""Numbers that a user writes with a unit, such as 5ms and 16kHz."""

import re

from ancrt.errors import InputError

WITH_UNIT = re.compile(r"\s*([-+]?(?:\d{1,9}(?:\.\d*)?|\.\d+))\s*([^\W\d]*)\s*")
SECONDS = {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}
HERTZ = {"": 1, "hz": 1, "k": 1000, "khz": 1000}


def latency_samples(latency: int | str, rate: int) -> int:
    """A bare number is whole samples at `rate`. A time is rounded to them."""
    if not isinstance(latency, str):
        return latency
    number, unit = _split(latency)
    if unit in SECONDS:
        return round(number * SECONDS[unit] * rate)
    if unit in ("", "samples") and number.is_integer():
        return int(number)
    raise InputError(
        f"A latency of {latency:.30} is neither whole samples nor a time. Write it like 80 or 5ms."
    )


def hertz(rate: str) -> int:
    number, unit = _split(rate)
    if unit not in HERTZ or not round(number * HERTZ[unit], 6).is_integer():
        raise InputError(f"A rate of {rate:.30} is not whole hertz. Write it like 44100 or 44.1k.")
    return round(number * HERTZ[unit])


def _split(text: str) -> tuple[float, str | None]:
    match = WITH_UNIT.fullmatch(text)
    return (float(match[1]), match[2].lower()) if match else (0.0, None)
