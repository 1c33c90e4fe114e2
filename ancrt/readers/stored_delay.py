"""What to make of the numbers that a file stores beside a path's taps."""

import numpy as np

from ancrt.analysis.delays import path_delay
from ancrt.arrays import Array
from ancrt.readers.formats.contents import Contents
from ancrt.readers.formats.header_values import BEARING, DELAY_WORDS
from ancrt.readers.formats.names import words

IN_SAMPLES = {"samples", "sample", "samps", "samp", "smp", "taps", "frames"}
IN_SECONDS = {"s": 1.0, "seconds": 1.0, "secs": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3} | (
    dict.fromkeys(("us", "µs", "μs"), 1e-6)
)
# Words that leave a delay plainly the path's own. Any other, such as "max" or "group", does not.
PLAIN_WORDS = {
    "bulk",
    "pure",
    "pre",
    "initial",
    "transport",
    "removed",
    "path",
    "ir",
    "in",
    "n",
    "k",
}
SLACK = 2  # samples, by which another program's measure of a delay may differ
MOST_SHOWN = 8


def stored_delay(contents: Contents, taps: Array, rate: int, notes: list[str]) -> float:
    """The samples of delay that were taken out of the taps. Every other number gets a note."""
    beside = contents.beside()
    delays = {
        name: samples
        for name, value in beside.items()
        if (samples := _in_samples(name, value, contents.variable, rate)) is not None
    }
    delay = 0.0
    if delays and not contents.start and np.ptp([*delays.values()]) <= 0.5:
        name = next(iter(delays))
        stated, delay = f"{name} = {beside[name]:g}", delays[name]
        peak = int(np.abs(taps).reshape(-1, taps.shape[-1]).max(axis=0).argmax())
        if path_delay(taps) - SLACK <= delay <= peak + SLACK and delay > SLACK:
            notes.append(f"{stated} is the delay that its taps have already, so it is not added")
            delay = 0.0
        elif delay:
            notes.append(f"{stated} is put before its taps, as {1000 * delay / rate:.4g} ms")
        beside = {name: value for name, value in beside.items() if name not in delays}
    if beside:
        notes.append(_unused(beside))
    return delay


def _in_samples(name: str, value: float | None, variable: str, rate: int) -> float | None:
    """None unless the name says both that it is this path's delay, and in what unit."""
    parts = words(name)
    if "delay" not in parts or value is None or not 0 <= value < np.inf:
        return None
    for word in ("delay", *words(variable)):  # once each: S_delay_s is in seconds
        if word in parts and len(parts) > 1:
            parts.remove(word)
    match [word for word in parts if word not in PLAIN_WORDS]:
        case [unit] if unit in IN_SAMPLES:
            return value
        case [unit] if unit in IN_SECONDS and name.replace("_", "").lower() not in _AMBIGUOUS:
            return value * IN_SECONDS[unit] * rate
    return None


_AMBIGUOUS = ("sdelay", "secdelay")  # the secondary path's, in no unit


def _unused(beside: dict[str, float | None]) -> str:
    names = sorted(beside, key=lambda name: BEARING.isdisjoint(words(name)))
    shown = [
        f"{name:.40}" + ("" if beside[name] is None else f" = {beside[name]:g}")
        for name in names[:MOST_SHOWN]
    ]
    more = f" and {len(names) - MOST_SHOWN} more" * (len(names) > MOST_SHOWN)
    note = f"{', '.join(shown)}{more} {'is' if len(names) == 1 else 'are'} not used"
    if any(DELAY_WORDS.intersection(words(name)) for name in names):
        note += (
            ". A delay that belongs before the taps is one number named delay_ms or delay_samples"
        )
    return note
