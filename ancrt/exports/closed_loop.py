"""Play the end of a run's noise through a fixed filter, in the run's duct with its feedback."""

from dataclasses import dataclass

import numpy as np

from ancrt.analysis.scores import attenuation_db
from ancrt.arrays import Array, Doubles
from ancrt.compiled.intrinsics import flush_denormals, restore_denormals
from ancrt.compiled.kernel import entry, kernel
from ancrt.compiled.state import State, zeros
from ancrt.dsp.fir import PreciseFirs, run_firs
from ancrt.dsp.spectral import fast_size, lengthened
from ancrt.exports.board_filter import FADE_IN_SECONDS, LIMITER_RELEASE_SECONDS, BoardFilter
from ancrt.exports.excerpt import Excerpt
from ancrt.exports.fit_cost import spectra_of

BINS_PER_TAP = 16  # so that the loop's phase turns little from one bin to the next


@dataclass(frozen=True)
class Performance:
    fitted_db: float  # the attenuation in the second half of what precedes `judged`
    judged_db: float
    limited: bool  # the speakers reached their limit in the judged stretch


class _Board(State):
    """The exported routine, and the paths from its speakers."""

    control: PreciseFirs
    feedback: PreciseFirs
    modelled: PreciseFirs
    secondary: PreciseFirs
    heard: Doubles
    drive: Doubles
    limit: float
    fade: float
    release: float
    quantum: float  # of the samples, where they are integers

    def __init__(self, fixed: BoardFilter, excerpt: Excerpt, quantum: float) -> None:
        self.control = PreciseFirs(fixed.weights)
        self.feedback, self.modelled = (
            PreciseFirs(lengthened(paths, 2)[..., 1:])
            for paths in (excerpt.feedback, fixed.feedback)
        )
        self.secondary, self.limit = PreciseFirs(excerpt.secondary), fixed.limit
        self.quantum, self.heard = quantum, zeros(fixed.inputs, np.float64)
        self.drive = zeros(fixed.speakers, np.float64)
        self.fade = 1 / (FADE_IN_SECONDS * fixed.rate)
        self.release = 1 / (LIMITER_RELEASE_SECONDS * fixed.rate)


def simulate(fixed: BoardFilter, excerpt: Excerpt, quantum: float = 0.0) -> Performance:
    residual, peaks = np.array(excerpt.disturbance, np.float64), np.zeros(len(excerpt.noise))
    board = _Board(fixed, excerpt, quantum)
    _play(board, np.array(excerpt.noise, np.float64, order="C"), residual, peaks)
    fitted, judged = slice(excerpt.judged // 2, excerpt.judged), slice(excerpt.judged, None)
    return Performance(
        attenuation_db(excerpt.disturbance[fitted], residual[fitted]),
        attenuation_db(excerpt.disturbance[judged], residual[judged]),
        bool(peaks[judged].max() > fixed.limit),
    )


def is_stable(fixed: BoardFilter, feedback: Array) -> bool:
    """By Nyquist's criterion: det(I + W ΔF) does not circle zero, where ΔF is the model's error.

    It finds a howl that grows too slowly for a simulation to show.
    """
    taps = fixed.weights.shape[2] + max(fixed.feedback.shape[2], feedback.shape[2])
    size = 2 * fast_size(BINS_PER_TAP * taps)
    error = spectra_of(feedback, size) - spectra_of(fixed.feedback, size)
    loop = np.eye(fixed.speakers) + spectra_of(fixed.weights, size) @ error
    phase = np.unwrap(np.angle(np.linalg.det(loop)))
    return bool(abs(phase[-1] - phase[0]) < np.pi / 2)


@kernel
def _rounded(board: _Board, sample: float) -> float:
    return board.quantum * np.rint(sample / board.quantum) if board.quantum else sample


@entry
def _play(board: _Board, noise: Array, residual: Array, peaks: Array) -> None:
    mode, gain = flush_denormals(), 1.0
    for sample in range(len(noise)):
        for reference in range(len(board.heard)):
            heard = noise[sample, reference] + board.feedback.outputs[reference]
            modelled = board.modelled.outputs[reference]
            board.heard[reference] = _rounded(board, heard) - _rounded(board, modelled)
        run_firs(board.control, board.heard)
        fade = min((sample + 1) * board.fade, 1.0)
        for speaker in range(len(board.drive)):
            peaks[sample] = max(peaks[sample], fade * abs(board.control.outputs[speaker]))
        gain += board.release * (1 - gain)
        if peaks[sample] * gain > board.limit:
            gain = board.limit / peaks[sample]
        for speaker in range(len(board.drive)):
            board.drive[speaker] = _rounded(board, -gain * fade * board.control.outputs[speaker])
        run_firs(board.feedback, board.drive)
        run_firs(board.modelled, board.drive)
        run_firs(board.secondary, board.drive)
        for microphone in range(residual.shape[1]):
            residual[sample, microphone] += board.secondary.outputs[microphone]
    restore_denormals(mode)
