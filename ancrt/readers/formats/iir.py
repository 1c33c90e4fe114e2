"""Turn an IIR filter's coefficients into an impulse response."""

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import first_unusable, require_size

MOST_COEFFICIENTS = 4096
LONGEST_RING = 2**16  # taps
TAIL_ENERGY = 1e-12  # the share that is cut off: 120 dB down


def impulse_response(name: str, numerator: Array, denominator: Array) -> tuple[Array, list[str]]:
    """The response of a filter in powers of 1/z, as MATLAB's `filter` takes it, and a note."""
    from scipy import signal

    for part, values in (("numerator", numerator), ("denominator", denominator)):
        if np.squeeze(values).ndim > 1 or not values.size or first_unusable(values) is not None:
            raise InputError(f"{name}: the {part} must be one row or column of finite numbers.")
        require_size(f"{name}: the {part}", values.size, MOST_COEFFICIENTS, "coefficients")
    zeros, poles = (np.ravel(values).astype(np.float64) for values in (numerator, denominator))
    if poles[0] == 0:
        raise InputError(f"{name}: the denominator starts with 0. Name the numerator first.")
    return _until_silent(name, signal.lfilter(zeros, poles, _impulse()))


def cascade_response(name: str, sections: Array) -> tuple[Array, list[str]]:
    """The same for second-order sections, each a row of b0 b1 b2 a0 a1 a2."""
    from scipy import signal

    require_size(name, sections.size, MOST_COEFFICIENTS, "coefficients")
    if not sections.size or first_unusable(sections) is not None or np.any(sections[:, 3] != 1):
        raise InputError(f"{name}: each section must be finite, as b0 b1 b2 1 a1 a2. Correct it.")
    return _until_silent(
        name, signal.sosfilt(np.array(sections, np.float64, order="C"), _impulse())
    )


def _impulse() -> Array:
    return np.eye(1, LONGEST_RING + MOST_COEFFICIENTS)[0]


def _until_silent(name: str, taps: Array) -> tuple[Array, list[str]]:
    with np.errstate(all="ignore"):
        remaining = np.cumsum(taps[::-1] ** 2)[::-1]
    length = max(int(np.sum(remaining > TAIL_ENERGY * remaining[0])), 1)
    if not np.isfinite(remaining[0]) or length > LONGEST_RING:
        raise InputError(
            f"{name} is unstable, or still rings after {LONGEST_RING:,} taps. Name the numerator "
            "first, and check that the filter is in discrete time."
        )
    return taps[:length], [f"its first {length} taps hold all but -120 dB of the IIR response"]
