"""A fixed filter in 16-bit integers."""

import math
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.exports.board_filter import FADE_IN_SECONDS, LIMITER_RELEASE_SECONDS, BoardFilter
from ancrt.exports.c_text import array, default, defines, single_header

Q15_HEADER = "anc_q15.h"
ONE = 1 << 15
QUANTUM = 1 / ONE  # of a sample
LEAST_SHIFT, MOST_SHIFT = -15, 14  # beyond them, no 16-bit sample could show the result
OFFSET_SECONDS = 8.0  # a corner of 0.02 Hz, which leaves the phase of the bass alone


def integer_taps(taps: Array) -> tuple[Array, int]:
    """(q, shift) with taps = q * 2^(shift - 15), for the least shift at which they fit."""
    peak = float(np.abs(taps).max()) * ONE / (ONE - 1)
    shift = int(np.clip(math.ceil(math.log2(peak)), LEAST_SHIFT, MOST_SHIFT)) if peak else 0
    return np.clip(np.rint(taps * ONE / 2.0**shift), -ONE, ONE - 1).astype(np.int16), shift


def quantised(fixed: BoardFilter) -> BoardFilter:
    """The filter that the integer taps stand for."""
    weights, feedback = (
        taps * 2.0**shift / ONE
        for taps, shift in map(integer_taps, (fixed.weights, fixed.feedback))
    )
    return replace(fixed, weights=weights, feedback=feedback)


def q15_header(fixed: BoardFilter) -> str:
    weights, weights_shift = integer_taps(fixed.weights)
    feedback, feedback_shift = integer_taps(fixed.feedback)
    design = defines(
        sample_rate=fixed.rate,
        references=fixed.references,
        microphones=fixed.microphones,
        inputs=fixed.inputs,
        speakers=fixed.speakers,
        taps=weights.shape[2],
        feedback_taps=feedback.shape[2],
        weights_shift=weights_shift,
        feedback_shift=feedback_shift,
        q15_fade_step=round(ONE * ONE / (FADE_IN_SECONDS * fixed.rate)),
        q15_release_shift=round(math.log2(LIMITER_RELEASE_SECONDS * fixed.rate)),
        q15_offset_shift=round(math.log2(OFFSET_SECONDS * fixed.rate)),
    )
    design += default("q15_limit", min(int(fixed.limit * ONE), ONE - 1), "the speakers' peak")
    design += default("extra_latency", 0, "samples by which the board is quicker than the run")
    design += array("q15_weights", "speakers inputs taps", weights)
    design += array("q15_feedback", "inputs speakers feedback_taps", feedback)
    return single_header(Q15_HEADER, design)
