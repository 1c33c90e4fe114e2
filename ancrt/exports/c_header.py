"""Fill `routine.h` with a fixed filter's taps and constants."""

from string import Template

from ancrt.dsp.offset import SIGNIFICANCE, STEP_SHARE, Offset
from ancrt.exports.board_filter import FADE_IN_SECONDS, LIMITER_RELEASE_SECONDS, BoardFilter
from ancrt.exports.c_text import initialiser, literal, source

LARGEST_SAMPLE = 1e9  # anything larger is a fault, and its square would not fit single precision


def c_header(fixed: BoardFilter) -> str:
    offset = Offset(fixed.rate)
    constants = {
        "limit": fixed.limit,
        "fade": 1 / (FADE_IN_SECONDS * fixed.rate),
        "release": 1 / (LIMITER_RELEASE_SECONDS * fixed.rate),
        "slow": offset.slow_speed,
        "fast": offset.fast_speed,
        "significance": SIGNIFICANCE,
        "moved": STEP_SHARE,
        "largest": LARGEST_SAMPLE,
    }
    return Template(source("routine.h")).substitute(
        {name: literal(float(value)) for name, value in constants.items()},
        rate=fixed.rate,
        references=fixed.references,
        microphones=fixed.microphones,
        inputs=fixed.inputs,
        speakers=fixed.speakers,
        taps=fixed.weights.shape[2],
        feedback_taps=fixed.feedback.shape[2],
        weights=initialiser(fixed.weights),
        feedback=initialiser(fixed.feedback),
    )
