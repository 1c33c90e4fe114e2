/* Fractional powers, as |x|^p = anc_exp2(p * anc_log2(x)), to about six digits.
 *
 * They need no library, and take the same few instructions on every board.
 */
#ifndef ANC_POWER_H
#define ANC_POWER_H

#include <stdint.h>

#include "anc_signal.h"

#define ANC_FRACTION_BITS 23 /* of an IEEE 754 single, whose exponent lies above them */
#define ANC_EXPONENT_BIAS 127
#define ANC_LN2 0.693147181f

typedef union {
    float value;
    uint32_t bits;
} anc_single;

/* Of |x|. With |x| = m 2^k and z = (m - 1) / (m + 1), ln m = 2 (z + z^3 / 3 + z^5 / 5 + ...). */
static inline float anc_log2(float x)
{
    anc_single m = {anc_abs(x)}, widened = {1.41421356f * m.value}; /* so that m is nearest to 1 */
    int32_t k = (int32_t)(widened.bits >> ANC_FRACTION_BITS) - ANC_EXPONENT_BIAS;
    m.bits -= (uint32_t)k << ANC_FRACTION_BITS;
    float z = (m.value - 1.0f) / (m.value + 1.0f), square = z * z;
    float series = 1.0f + square * (1.0f / 3 + square * (1.0f / 5 + square * (1.0f / 7)));
    return (float)k + 2.0f / ANC_LN2 * z * series;
}

/* With y = k + t / ln 2 for the nearest integer k, it is 2^k (1 + t + t^2 / 2 + ...). */
static inline float anc_exp2(float y)
{
    y = anc_clamp(y, 1 - ANC_EXPONENT_BIAS, ANC_EXPONENT_BIAS);
    int32_t biased = (int32_t)(y + (ANC_EXPONENT_BIAS + 0.5f));
    float t = ANC_LN2 * (y - (float)(biased - ANC_EXPONENT_BIAS));
    float tail = 1.0f / 6 + t * (1.0f / 24 + t * (1.0f / 120 + t * (1.0f / 720)));
    anc_single scale;
    scale.bits = (uint32_t)biased << ANC_FRACTION_BITS;
    return scale.value * (1.0f + t * (1.0f + t * (0.5f + t * tail)));
}

#endif
