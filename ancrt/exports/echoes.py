"""Leave a duct's echoes out of the feedback model, so that a short filter can do a long one's work.

The filter W that goes with the whole feedback F rings at the duct's resonances, which move with the
temperature. For any change D to the feedback model, with E = 1 + W D, the same controller is

    feedback F + D,   filter W / E,   and for learning, secondary path S E.

D is chosen so that E holds the ripple in W's gain. In a duct, F + D then comes out as the direct
sound alone, and W / E as little more than a delay and the inverse of the speaker.
"""

from dataclasses import replace

import numpy as np
from numpy.fft import irfft, rfft
from scipy.linalg import solve_toeplitz

from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size, running_mean
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.drifting_duct import DriftingDuct, arrival
from ancrt.exports.excerpt import Excerpt, filtered

SMOOTHING_SHARE = 0.7  # of the frequency, to either side, in the bass: its slope is the speaker's
LOWEST_HZ = 10.0  # the ripple fades in over the octave above this
LEAST_GAIN = 0.03  # of the filter's median: deeper dips are not filled
EARLY_TAPS = 4  # by which the direct sound begins before it is half its height


def without_echoes(fixed: BoardFilter, duct: DriftingDuct) -> tuple[BoardFilter, Excerpt] | None:
    """The same controller, and its duct as the new filter sees it. None where it does not apply:
    with several inputs or speakers, or with no feedback."""
    if (fixed.references, fixed.inputs, fixed.speakers) != (1, 1, 1) or not fixed.feedback.any():
        return None
    excerpt, feedback = duct.excerpt, fixed.feedback[0, 0]
    taps = 2 * max(fixed.weights.shape[2], len(feedback), excerpt.secondary.shape[2])
    size = fast_size(4 * taps)
    weights = rfft(fixed.weights[0, 0], size)
    round_trip = max(2 * (arrival(feedback) - duct.latency), 1)
    wanted = _ripple(weights, round_trip, fixed.rate)
    change = _change(weights, wanted, max(arrival(feedback) - EARLY_TAPS, 1), len(feedback))
    echoes = 1 + weights * rfft(change, size)
    direct = replace(
        fixed,
        weights=irfft(weights / echoes)[None, None, :taps],
        feedback=fixed.feedback + change,
    )
    seen = replace(
        excerpt,
        noise=filtered(irfft(echoes)[None, None, :taps], excerpt.noise),
        secondary=irfft(rfft(excerpt.secondary, size) * echoes)[..., :taps],
        feedback=direct.feedback,
    )
    return direct, seen


def _ripple(weights: Array, round_trip: float, rate: int) -> Array:
    """The minimum-phase filter whose gain is that of `weights`, over its smoothed gain.

    No echo returns sooner than a round trip from the speaker to the reference. So the smoothing
    need be no wider than the ripple that such an echo makes.
    """
    gain, bins = np.abs(weights), np.arange(len(weights))
    level = np.log(gain + LEAST_GAIN * np.median(gain))
    reach = np.minimum(SMOOTHING_SHARE * bins, len(bins) / round_trip).astype(int)
    fade = np.clip(np.linspace(0, rate / 2, len(bins)) / LOWEST_HZ - 1, 0, 1)
    cepstrum = irfft(fade * (level - running_mean(running_mean(level, reach), reach)))
    cepstrum[1:] *= 2 * (np.arange(1, len(cepstrum)) < len(cepstrum) // 2)
    return np.exp(rfft(cepstrum))


def _change(weights: Array, wanted: Array, first: int, taps: int) -> Array:
    """The D, from tap `first` on, for which 1 + W D is nearest to `wanted`."""
    gain = np.hypot(np.abs(weights), LEAST_GAIN * np.median(np.abs(weights)))
    right_side = irfft(weights.conj() * (wanted - 1) / gain)[first:taps]
    return np.pad(solve_toeplitz(irfft(gain)[: taps - first], right_side), (first, 0))
