"""The delay of a path, and what the delays of a duct mean for cancellation."""

import numpy as np

from ancrt.arrays import Array

CENTIMETRES_PER_MS = 34.3  # the speed of sound in air at 20 °C
ONSET_SHARE = 0.2  # of the peak: over the pre-ringing of a resampled path, under a direct sound


def path_delay(taps: Array) -> int:
    """Samples until the first arrival; for several paths (taps last), until the earliest."""
    size = np.abs(taps).reshape(-1, np.shape(taps)[-1]).max(axis=0)
    return int(np.argmax(size >= ONSET_SHARE * size.max()))


def causality_margin_ms(rate: int, primary: Array, secondary: Array) -> float:
    """How long before the noise a speaker can reach the microphone where that is hardest."""
    margins = [
        path_delay(noise) - path_delay(speakers)
        for noise, speakers in zip(primary, secondary, strict=True)
        if np.any(noise) and np.any(speakers)
    ]
    return 1000 * min(margins, default=0) / rate


def describe_margin(margin_ms: float) -> str:
    """A causality margin as time, as a length of duct, and in plain words."""
    centimetres = margin_ms * CENTIMETRES_PER_MS
    figures = f"{margin_ms:+.2f} ms ({centimetres:+.0f} cm)"
    if margin_ms >= 0:
        return f"{figures}: the speaker is in time for broadband noise"
    return (
        f"{figures}: the speaker's sound sets in after the noise, which can cost broadband noise, "
        "most in the treble. If the result falls short, move the reference microphone at least "
        f"{np.ceil(-centimetres):.0f} cm towards the noise, or shorten the latency"
    )


def describe_path(name: str, rate: int, taps: Array) -> str:
    """One line with a path's rate, length and delay."""
    delay = path_delay(taps)
    count = taps.size // taps.shape[-1]
    several = f" (the earliest of {count} paths)" if count > 1 else ""
    return (
        f"{name} path: {rate} Hz, {taps.shape[-1]} taps, "
        f"delay {delay} samples ({1000 * delay / rate:.2f} ms){several}"
    )


def describe_paths(
    rate: int,
    primary: Array | None,
    secondary: Array,
    feedback: Array | None = None,
    *,
    margin: bool = True,
    reference: Array | None = None,
) -> list[str]:
    """A line for each path that is given and, with a primary path, the causality `margin`.

    `reference` is the paths from the noise's source to the references, if `primary` starts there.
    """
    if primary is not None and not np.any(primary):  # a recorded disturbance stood in for it
        primary = None
    paths = {"Primary": primary, "Secondary": secondary, "Feedback": feedback}
    paths = {"Reference": reference, **paths}
    lines = [describe_path(name, rate, taps) for name, taps in paths.items() if taps is not None]
    if primary is not None and margin:
        margin_ms = causality_margin_ms(rate, primary, secondary)
        if reference is not None:
            margin_ms -= 1000 * min(path_delay(path) for path in reference if path.any()) / rate
        lines.append(f"Causality margin: {describe_margin(margin_ms)}.")
    return lines
