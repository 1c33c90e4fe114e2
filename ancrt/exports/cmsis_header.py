"""A fixed filter's taps as CMSIS-DSP's FIR functions want them."""

from ancrt.arrays import Array
from ancrt.dsp.spectral import lengthened
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.c_text import array, defines
from ancrt.exports.q15 import integer_taps

CMSIS_HEADER = "anc_cmsis.h"
TAP_MULTIPLE = 8  # the Q15 filter needs an even count of 4 or more, and Helium reads 8 at a time
INTRODUCTION = """\
/* A fixed noise control filter from `ancrt export`, for arm_fir_init_f32 and arm_fir_init_q15.
 *
 * The taps are in CMSIS-DSP's order: the last comes first. For each sample, with a block size of 1:
 *
 *     x       = input - the feedback filter's output for the speaker's previous sample
 *     speaker = minus the weights' output for x
 *
 * The feedback therefore starts from its tap 1. Shift a Q15 filter's output left by its shift, or
 * right if that is negative. Remove the input's offset and limit the speaker yourself.
 */
#ifndef ANC_CMSIS_H
#define ANC_CMSIS_H

#include <stdint.h>

"""


def cmsis_header(fixed: BoardFilter) -> str:
    weights, feedback = _last_first(fixed.weights), _last_first(fixed.feedback[..., 1:])
    (q15_weights, weights_shift), (q15_feedback, feedback_shift) = map(
        integer_taps, (weights, feedback)
    )
    sizes = defines(
        sample_rate=fixed.rate,
        inputs=fixed.inputs,
        speakers=fixed.speakers,
        cmsis_taps=weights.shape[2],
        cmsis_feedback_taps=feedback.shape[2],
        weights_shift=weights_shift,
        feedback_shift=feedback_shift,
    )
    arrays = [
        array("cmsis_weights_f32", "speakers inputs cmsis_taps", weights),
        array("cmsis_feedback_f32", "inputs speakers cmsis_feedback_taps", feedback),
        array("cmsis_weights_q15", "speakers inputs cmsis_taps", q15_weights),
        array("cmsis_feedback_q15", "inputs speakers cmsis_feedback_taps", q15_feedback),
    ]
    return "".join([INTRODUCTION, sizes, *arrays, "\n#endif\n"])


def _last_first(taps: Array) -> Array:
    count = max(taps.shape[2], 1)
    return lengthened(taps, count + -count % TAP_MULTIPLE)[..., ::-1]
