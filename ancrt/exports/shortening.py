"""Give a control filter fewer taps, and lose as little attenuation as can be helped."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import oaconvolve

from ancrt.analysis.limit import best_fixed_filter
from ancrt.arrays import Array
from ancrt.dsp.spectral import peak_gain
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.closed_loop import simulate
from ancrt.exports.excerpt import Excerpt

DRIVE_WEIGHTS = (1e-3, 1e-2, 1e-1)  # λ, against the secondary path's peak gain
# The feedback model's error goes round the loop with the filter's gain, and a live run does not
# show that error. So a new filter may not have much more gain than the one that was seen to work.
MOST_GAIN_RISE = 2.0


def shortened(fixed: BoardFilter, taps: int, excerpt: Excerpt) -> BoardFilter:
    """The filter cut short or fitted afresh, whichever does better before the judged stretch."""
    candidates = [replace(fixed, weights=fixed.weights[..., :taps])]
    if not len(excerpt.noise) or fixed.inputs > 1:
        return candidates[0]
    most_gain = MOST_GAIN_RISE * peak_gain(fixed.weights)
    for weights in _refits(fixed.weights[:, 0], taps, excerpt):
        if peak_gain(weights) <= most_gain:
            candidates.append(replace(fixed, weights=weights[:, None]))
    return max(candidates, key=lambda candidate: simulate(candidate, excerpt).fitted_db)


def _refits(weights: Array, taps: int, excerpt: Excerpt) -> Iterator[Array]:
    """Short filters v that minimise |S * (w - v) * x|² + λ² |(w - v) * x|², for each λ.

    w is the run's filter, S the secondary path and x the noise. The second term keeps the drive
    near the run's where the speaker is weak. It is fitted as one more microphone for each speaker.
    """
    noise, secondary = excerpt.noise[: excerpt.judged, 0], excerpt.secondary
    if len(noise) < 4 * (taps + secondary.shape[2]):
        return
    drive = oaconvolve(weights, noise[None], axes=1)[:, : len(noise)]
    heard = [oaconvolve(paths, drive, axes=1)[:, : len(noise)].sum(axis=0) for paths in secondary]
    for weight in peak_gain(secondary) * np.array(DRIVE_WEIGHTS):
        direct = weight * np.eye(len(weights))[..., None] * np.eye(1, secondary.shape[2])
        targets = np.vstack([heard, weight * drive]).T
        yield best_fixed_filter(
            noise, targets, np.vstack([secondary, direct]), taps, mid_sound=True
        )
