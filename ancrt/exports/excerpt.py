"""The end of a run: its last noise, and its duct's paths as they then were."""

from dataclasses import dataclass

import numpy as np

from ancrt.analysis.limit import best_fixed_filter, fixed_filter_residual
from ancrt.analysis.scores import final_start
from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened, resized
from ancrt.exports.board_filter import BoardFilter, audible_feedback
from ancrt.runs.duct_change import duct_change
from ancrt.runs.run_folder import Run
from ancrt.sim.rerun import rerun_inputs

LONGEST_SECONDS = 30  # of the stretch that is judged, and of the one before it
SHORTEST_SECONDS = 3  # of both together, however lately the duct changed
SAMPLES_PER_TAP = 8  # a path that is fitted to fewer follows chance


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A filter may be fitted to what precedes `judged`. A run with no audio gives no samples."""

    noise: Array  # (samples, inputs), without the speakers' feedback or an offset
    disturbance: Array  # (samples, microphones)
    judged: int  # the first sample of the run's last quarter, or of its last 30 s
    secondary: Array
    feedback: Array  # a replay's true paths, or those that a live run identified
    # The power of the feedback model's error, summed over its paths, from 0 Hz to half the rate.
    model_error: Array


def excerpt_of(run: Run, fixed: BoardFilter) -> Excerpt:
    """If the duct changed, only the time since then counts: the filter is for the final duct."""
    stop, rate = run.samples, run.info.rate
    if not stop:
        return _paths_alone(run, fixed)
    judged = max(min(final_start(stop), stop - 1), stop - LONGEST_SECONDS * rate)
    start = max(judged - LONGEST_SECONDS * rate, 0)
    if change := duct_change(run, run.frames()):
        still = round(change.until * rate) - run.dropped
        start = max(start, min(still, stop - SHORTEST_SECONDS * rate))
        judged = max(judged, (start + stop) // 2)
    duct, heard = rerun_inputs(run)[1], fixed.microphones
    disturbance = run.read("disturbance", start, stop)
    noise = np.column_stack([run.read("noise", start, stop), disturbance[:, :heard]])
    secondary = duct.secondary
    feedback = audible_feedback(duct.feedback, fixed.references, secondary[:0])
    if run.info.mode == "live":  # its disturbance was recorded through a DC blocker too
        noise = noise - noise.mean(axis=0)
    elif change:
        secondary, feedback = _final_paths(run, fixed, start)
    feedback = audible_feedback(feedback, fixed.references, secondary[:heard])
    return Excerpt(
        noise, disturbance, judged - start, secondary, feedback, _model_error(run, heard)
    )


def _paths_alone(run: Run, fixed: BoardFilter) -> Excerpt:
    assert run.model  # there would be no filter without one
    sounds = np.zeros((0, fixed.inputs)), np.zeros((0, run.info.microphones))
    error = _model_error(run, fixed.microphones)
    return Excerpt(*sounds, 0, run.model.secondary, fixed.feedback, error)


def _model_error(run: Run, microphones: int) -> Array:
    assert run.model
    known = [run.model.feedback_error, run.model.secondary_error if microphones else None]
    errors = [one.reshape(-1, one.shape[-1]).sum(axis=0) for one in known if one is not None]
    bins = max(map(len, errors), default=2)
    return sum((resized(error, bins) for error in errors), np.zeros(bins))


def _final_paths(run: Run, fixed: BoardFilter, start: int) -> tuple[Array, Array]:
    """A replay stores its first paths only. But its tracks hold the speakers' true sound at every
    microphone, so the last model is corrected wherever the speakers played."""
    assert run.model
    drive = run.read("speaker", start)
    at_errors = run.read("residual", start) - run.read("disturbance", start)
    at_references = (run.read("reference", start) - run.read("noise", start)).reshape(
        len(drive), fixed.references
    )
    return (
        _corrected(run.model.secondary, drive, at_errors),
        _corrected(fixed.feedback[: fixed.references], drive, at_references),
    )


def _corrected(paths: Array, drive: Array, heard: Array) -> Array:
    """`paths`, as (microphones, speakers, taps), plus the least-squares fit of what they miss."""
    taps = min(paths.shape[2], len(drive) // (SAMPLES_PER_TAP * drive.shape[1]))
    if not (taps and len(paths) and np.isfinite(heard).all()):
        return paths
    missed = heard - filtered(paths, drive)
    return paths + lengthened(fitted_paths(drive, missed, taps), paths.shape[2])


def fitted_paths(sources: Array, heard: Array, taps: int) -> Array:
    """The (microphones, sources, taps) that best turn (samples, sources) into what was heard."""
    direct = np.ones((1, 1, 1))
    rows = [best_fixed_filter(sources, one, direct, taps, mid_sound=True) for one in heard.T]
    return np.reshape(rows, (heard.shape[1], sources.shape[1], taps))


def filtered(paths: Array, sources: Array) -> Array:
    """(samples, sources) through (microphones, sources, taps), as (samples, microphones)."""
    silence, direct = np.zeros((len(sources), len(paths))), np.eye(len(paths))[..., None]
    return -fixed_filter_residual(sources, silence, direct, paths)
