"""A filter near the run's that stays stable, and useful, while the duct drifts.

When the true feedback leaves its model by ΔF, a filter W plays W / (1 + ΔF W) in place of W. It can
howl where |ΔF W| reaches 1. So W is fitted to the run's filter with a penalty on its gain. The
penalty starts as the sound that this loop leaves, and is raised wherever |ΔF W| is still too high.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size, lengthened, power, resized
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.drifting_duct import Drift, DriftingDuct
from ancrt.exports.fit_cost import FitCost, spectra_of
from ancrt.exports.shortening import MOST_GAIN_RISE

MOST_LOOP_GAIN = 0.7  # so the drift may be 40 % worse than its model before anything howls
GAIN_DB, MOST_KNOWN_LOOP_GAIN = 1.0, 0.9  # the change of gain that it bears, and the bound then
RANGE_SHARES = (-1, -0.5, 0.5, 1)  # the middle ones count in the treble, where the phase wraps
MOST_ROUNDS, SLACK = 40, 1.05  # the rounds end this near to the bounds
PENALTY_STEP, MOST_STEP = 2.0, 3.0  # twice what one bin alone would need, as its neighbours resist


def robust_filter(fixed: BoardFilter, taps: int, duct: DriftingDuct, celsius: float) -> BoardFilter:
    """`fixed`, with `taps` weights that hold in air up to `celsius` warmer or colder.

    It also stays stable with the gain a little off, and with the model's own error.
    """
    warmed = [duct.paths(Drift(share * celsius))[1] for share in RANGE_SHARES]
    longest = max(paths.shape[2] for paths in (*warmed, fixed.feedback, duct.excerpt.secondary))
    size = fast_size(2 * max(fixed.weights.shape[2], longest))
    modelled = spectra_of(fixed.feedback, size)
    errors = [spectra_of(paths, size) - modelled for paths in warmed]
    cost = FitCost(fixed, duct.excerpt, taps, size)
    penalty = cost.anti_noise * np.mean([power(error).sum(axis=(1, 2)) for error in errors], 0)
    weights = bounded_fit(fixed, cost, penalty, errors, duct.excerpt.model_error)
    return replace(fixed, weights=weights.astype(np.float32).astype(np.float64))


def bounded_fit(
    fixed: BoardFilter, cost: FitCost, penalty: Array, errors: list[Array], model_error: Array
) -> Array:
    """The cost's minimum, with `penalty` raised until no ΔF in `errors` can make it howl.

    Nor can a small change of gain, and either may come on top of the power `model_error`.
    """
    size, taps = cost.size, cost.taps
    # A change of gain is known exactly, so it needs less of a margin.
    regained = (10 ** (GAIN_DB / 20) - 1) * MOST_LOOP_GAIN / MOST_KNOWN_LOOP_GAIN
    errors = [*errors, regained * spectra_of(fixed.feedback, size)]
    unknown = np.sqrt(resized(model_error, size // 2 + 1))
    most_gain = MOST_GAIN_RISE * _gain(spectra_of(fixed.weights, size)).max()
    weights = lengthened(fixed.weights, taps)[..., :taps]
    for _ in range(MOST_ROUNDS):
        weights = cost.minimum(penalty, weights)
        spectra = spectra_of(weights, size)
        loop = np.max([_gain(spectra @ error) for error in errors], axis=0)
        gain = _gain(spectra)
        over = np.maximum(np.hypot(loop, gain * unknown) / MOST_LOOP_GAIN, gain / most_gain)
        if over.max() < SLACK:
            return weights
        # A filter cannot change faster with frequency than its length allows.
        excess = maximum_filter1d(np.maximum(over - 1, 0), size // taps | 1)
        penalty = penalty + np.minimum(PENALTY_STEP * excess, MOST_STEP) * cost.stiffness(penalty)
    return weights / over.max()


def _gain(spectra: Array) -> Array:
    """The norm in each bin, which bounds every eigenvalue."""
    return np.sqrt(power(spectra).sum(axis=(1, 2)))
