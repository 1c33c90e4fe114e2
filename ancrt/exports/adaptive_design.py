"""What the adaptive controller starts from: a short filter, short models, and the probe's paths."""

from dataclasses import dataclass, replace

import numpy as np

from ancrt.arrays import Array
from ancrt.dsp.spectral import fast_size, lengthened, power
from ancrt.exports.board_filter import BoardFilter, audible_feedback
from ancrt.exports.closed_loop import simulate
from ancrt.exports.drifting_duct import Drift, DriftingDuct
from ancrt.exports.echoes import without_echoes
from ancrt.exports.excerpt import Excerpt
from ancrt.exports.fit_cost import FitCost, noise_density, spectra_of
from ancrt.exports.robust_design import bounded_fit

DEFAULT_SECONDS = 0.032  # of the filter: 512 taps at 16 kHz
# The shares of a path's energy that its cut tail may hold. Learning needs only the rough phase of
# the secondary path, but the feedback model's error goes round the loop.
SECONDARY_TAIL, FEEDBACK_TAIL, PROBE_TAIL = 3e-3, 1e-4, 1e-2
# The start gives up bands that would howl after such a drift, and whose noise is too weak to
# teach the filter in time: those under about this share of the mean density.
WARMINGS_CELSIUS, WEAK_SHARE = (-15, -7, 7, 15), 0.1
SIZE_PER_TAP = 8  # a coarser spectrum smears a tone, and the fit then spends gain on its skirts
ECHO_FREE_ALLOWANCE_DB = 3.0  # it follows a drift so much better that it may start this much worse


@dataclass(frozen=True, eq=False)
class AdaptiveDesign:
    start: BoardFilter
    secondary: Array  # (microphones, speakers, taps), through which the rule filters the inputs
    probe_paths: Array  # (references + microphones, speakers, taps), as the run knew them
    filtered_density: Array  # the filtered inputs' spectrum, from 0 Hz to half the rate
    input_power: float
    echo_free: bool


def adaptive_design(
    fixed: BoardFilter, duct: DriftingDuct, taps: int | None, feedback_taps: int | None
) -> AdaptiveDesign:
    taps = taps or round(DEFAULT_SECONDS * fixed.rate)
    design = _design(fixed, duct.excerpt, duct, taps, feedback_taps)
    if direct := without_echoes(fixed, duct):
        other = replace(_design(*direct, duct, taps, feedback_taps), echo_free=True)
        plain_db, other_db = (
            simulate(one.start, duct.excerpt).fitted_db for one in (design, other)
        )
        if other_db > max(plain_db - ECHO_FREE_ALLOWANCE_DB, 0):
            return other
    return design


def _design(
    fixed: BoardFilter, seen: Excerpt, duct: DriftingDuct, taps: int, feedback_taps: int | None
) -> AdaptiveDesign:
    """`seen` is the duct as the filter `fixed` sees it."""
    true = duct.excerpt
    longest = max(taps, fixed.weights.shape[2], seen.secondary.shape[2], true.feedback.shape[2])
    size = fast_size(SIZE_PER_TAP * longest)
    feedback = fixed.feedback[..., :feedback_taps]
    if not feedback_taps:
        feedback = _trimmed(feedback, FEEDBACK_TAIL)
    still = spectra_of(true.feedback, size)
    moves = [spectra_of(duct.paths(Drift(one))[1], size) - still for one in WARMINGS_CELSIUS]
    cost = FitCost(fixed, seen, taps, size)
    penalty = WEAK_SHARE * cost.anti_noise.mean() * np.mean(power(np.array(moves)).sum((2, 3)), 0)
    weights = bounded_fit(fixed, cost, penalty, [], true.model_error)
    noise = np.einsum("krr->k", noise_density(seen.noise, size)).real
    paths = audible_feedback(true.feedback[: fixed.references], fixed.references, true.secondary)
    return AdaptiveDesign(
        replace(fixed, weights=weights, feedback=feedback),
        _trimmed(seen.secondary, SECONDARY_TAIL),
        _trimmed(paths, PROBE_TAIL),
        noise * power(spectra_of(seen.secondary, size)).sum(axis=(1, 2)),
        float(np.sum(np.mean(np.square(seen.noise), axis=0))),
        echo_free=False,
    )


def _trimmed(paths: Array, share: float) -> Array:
    """Cut where no microphone has more than `share` of its energy left. Two taps stay at least."""
    tails = np.cumsum(np.square(paths).sum(axis=1)[:, ::-1], axis=1)
    taps = np.sum(tails > share * tails[:, -1:], axis=1).max()
    return lengthened(paths[..., :taps], 2)
