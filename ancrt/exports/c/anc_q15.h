/* A fixed noise control filter from `ancrt export`, for a processor with no floating point.
 *
 *     static anc_q15_state anc;                   // zeroed, or call anc_q15_reset(&anc)
 *     anc_q15_step(&anc, inputs, speakers);       // once a sample, at ANC_SAMPLE_RATE
 *
 * It does what anc_step does in anc_filter.h, on Q15 samples. With * for convolution:
 *
 *     x       = input - feedback * speaker, less its offset
 *     speaker = -weights * x, faded in and limited
 *
 * Tap 0 comes first. A tap q stands for q * 2^(shift - 15), with its filter's shift. Nothing here
 * adapts or guards: if the duct changes, it can get louder. Start at a low limit.
 */
#ifndef ANC_Q15_H
#define ANC_Q15_H

#include <stdint.h>

#include "anc_design.h"

#define ANC_Q15_PLAYED_TAPS (ANC_FEEDBACK_TAPS + ANC_EXTRA_LATENCY)
#define ANC_Q30_ONE ((int32_t)1 << 30)
#define ANC_Q15_OFFSET_BITS 24 /* below a sample's last, so that a slow mean can move at all */

/* Each delay line is stored twice over, newest first, so that its samples are always in a row. */
typedef struct {
    int64_t offsets[ANC_INPUTS];
    int32_t age, offset_shift;
    int32_t fade, reduction; /* Q30 */
    int32_t heard_at, played_at;
    int16_t heard[ANC_INPUTS][2 * ANC_TAPS];
    int16_t played[ANC_SPEAKERS][2 * ANC_Q15_PLAYED_TAPS];
} anc_q15_state;

static inline void anc_q15_reset(anc_q15_state *anc)
{
    for (unsigned long byte = 0; byte < sizeof *anc; byte++)
        ((unsigned char *)anc)[byte] = 0;
}

static inline int64_t anc_q15_dot(const int16_t *taps, const int16_t *samples, int32_t count)
{
    int64_t sum = 0;
    for (int32_t tap = 0; tap < count; tap++)
        sum += (int32_t)taps[tap] * samples[tap];
    return sum;
}

static inline int64_t anc_q15_round(int64_t value, int bits)
{
    return (value + ((int64_t)1 << bits >> 1)) >> bits;
}

static inline int32_t anc_q15_clamp(int64_t value, int32_t most)
{
    return value > most ? most : value < -most ? -most : (int32_t)value;
}

/* The offset is about the mean so far: its memory doubles as the time since the reset does. */
static inline void anc_q15_take(anc_q15_state *anc, const int16_t *inputs)
{
    if (anc->offset_shift < ANC_Q15_OFFSET_SHIFT && ++anc->age >> (anc->offset_shift + 1))
        anc->offset_shift++;
    anc->heard_at = (anc->heard_at ? anc->heard_at : ANC_TAPS) - 1;
    for (int r = 0; r < ANC_INPUTS; r++) {
        int64_t fed_back = 0; /* the speakers' newest sample belongs to tap 1 */
        for (int s = 0; s < ANC_SPEAKERS; s++)
            fed_back += anc_q15_dot(anc_q15_feedback[r][s] + 1, anc->played[s] + anc->played_at,
                                    ANC_FEEDBACK_TAPS - 1);
        int64_t x = inputs[r] - anc_q15_round(fed_back, 15 - ANC_FEEDBACK_SHIFT);
        int64_t swing = x * ((int64_t)1 << ANC_Q15_OFFSET_BITS) - anc->offsets[r];
        anc->offsets[r] += anc_q15_round(swing, anc->offset_shift);
        x -= anc_q15_round(anc->offsets[r], ANC_Q15_OFFSET_BITS);
        anc->heard[r][anc->heard_at] = anc->heard[r][anc->heard_at + ANC_TAPS] =
            (int16_t)anc_q15_clamp(x, INT16_MAX);
    }
}

/* Takes ANC_INPUTS samples, and gives ANC_SPEAKERS samples to play at once. */
static inline void anc_q15_step(anc_q15_state *anc, const int16_t *inputs, int16_t *speakers)
{
    anc_q15_take(anc, inputs);
    int32_t drive[ANC_SPEAKERS], peak = 0;
    anc->fade = anc_q15_clamp(anc->fade + ANC_Q15_FADE_STEP, ANC_Q30_ONE);
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        int64_t y = 0;
        for (int r = 0; r < ANC_INPUTS; r++)
            y -= anc_q15_dot(anc_q15_weights[s][r], anc->heard[r] + anc->heard_at, ANC_TAPS);
        y = anc_q15_clamp(anc_q15_round(y, 15 - ANC_WEIGHTS_SHIFT), ANC_Q30_ONE);
        drive[s] = (int32_t)anc_q15_round(y * anc->fade, 30);
        peak = drive[s] > peak ? drive[s] : -drive[s] > peak ? -drive[s] : peak;
    }

    /* The limiter turns all speakers down together, at once, and back up slowly. */
    const int64_t limit = (int64_t)(ANC_Q15_LIMIT)*ANC_Q30_ONE;
    anc->reduction -= anc->reduction >> ANC_Q15_RELEASE_SHIFT;
    if ((int64_t)peak * (ANC_Q30_ONE - anc->reduction) > limit)
        anc->reduction = ANC_Q30_ONE - (int32_t)(limit / peak);
    anc->played_at = (anc->played_at ? anc->played_at : ANC_Q15_PLAYED_TAPS) - 1;
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        int16_t *played = anc->played[s] + anc->played_at;
        played[0] = played[ANC_Q15_PLAYED_TAPS] =
            (int16_t)anc_q15_round((int64_t)drive[s] * (ANC_Q30_ONE - anc->reduction), 30);
        speakers[s] = played[ANC_EXTRA_LATENCY];
    }
}

#endif
