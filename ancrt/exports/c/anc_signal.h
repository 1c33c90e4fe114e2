/* Delay lines, filters and meters that the other parts share. */
#ifndef ANC_SIGNAL_H
#define ANC_SIGNAL_H

#include "anc_design.h"

#define ANC_SAMPLES(seconds) ((long)((seconds) * ANC_SAMPLE_RATE) + 1)
#define ANC_MAX(a, b) ((a) > (b) ? (a) : (b))
/* The ANC_FILTERS filters are at speaker * ANC_INPUTS + input. */

#define ANC_LARGEST_SAMPLE 1e3f /* times full scale: anything larger is a fault */
#define ANC_TINY_POWER 1e-20f   /* keeps silence from dividing by zero, or turning denormal */

static inline void anc_clear(void *memory, unsigned long bytes)
{
    while (bytes--)
        ((unsigned char *)memory)[bytes] = 0;
}

static inline float anc_abs(float value) { return value < 0.0f ? -value : value; }

static inline float anc_clamp(float value, float least, float most)
{
    return value > most ? most : value > least ? value : least; /* NaN gives `least` */
}

static inline int anc_is_sane(float sample) { return anc_abs(sample) < ANC_LARGEST_SAMPLE; }

/* A delay line of `length` samples is stored twice over, newest first, so that its samples are
 * always in a row, from `line + newest`. Lines of one length share that index. */
static inline int anc_advance(int newest, int length) { return (newest ? newest : length) - 1; }

static inline void anc_put(float *line, int length, int newest, float sample)
{
    line[newest] = line[newest + length] = sample;
}

/* Four sums, so that no addition waits for the one before. */
static inline float anc_dot(const float *taps, const float *samples, int count)
{
    float a = 0.0f, b = 0.0f, c = 0.0f, d = 0.0f;
    for (; count >= 4; count -= 4, taps += 4, samples += 4) {
        a += taps[0] * samples[0];
        b += taps[1] * samples[1];
        c += taps[2] * samples[2];
        d += taps[3] * samples[3];
    }
    for (; count > 0; count--)
        a += *taps++ * *samples++;
    return (a + b) + (c + d);
}

static inline void anc_add_scaled(float *to, float scale, const float *from, int count)
{
    for (; count >= 4; count -= 4, to += 4, from += 4) {
        to[0] += scale * from[0];
        to[1] += scale * from[1];
        to[2] += scale * from[2];
        to[3] += scale * from[3];
    }
    for (; count > 0; count--)
        *to++ += scale * *from++;
}

static inline void anc_average(float *mean, float power, long samples)
{
    *mean += (power + ANC_TINY_POWER - *mean) * (1.0f / (float)samples);
}

/* An impulse response between its taps, by cubic interpolation. It is zero beyond its ends. */
static inline float anc_tap_at(const float *taps, int count, float place)
{
    if (place <= -2.0f || place >= (float)(count + 1))
        return 0.0f;
    int first = (int)(place + 2.0f) - 3;
    float t = place - (float)(first + 1), near[4];
    for (int i = 0; i < 4; i++)
        near[i] = first + i >= 0 && first + i < count ? taps[first + i] : 0.0f;
    return 0.5f * (t + 1.0f) * (t - 2.0f) * ((t - 1.0f) * near[1] - t * near[2]) +
           (1.0f / 6.0f) * t * (t - 1.0f) * ((t + 1.0f) * near[3] - (t - 2.0f) * near[0]);
}

#endif
