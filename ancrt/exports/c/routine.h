/* A fixed noise control filter from `ancrt export`. C99 or C++, with no library and no heap.
 *
 *     static anc_state anc;                   // zeroed, or call anc_reset(&anc)
 *     anc_step(&anc, inputs, speakers);       // once a sample, at ANC_SAMPLE_RATE
 *
 * Each step works out, with * for convolution:
 *
 *     x       = input - anc_feedback * speaker, less its offset
 *     speaker = -anc_weights * x, faded in and limited
 *
 * The inputs are ANC_REFERENCES references and then ANC_MICROPHONES error microphones, all taken at
 * one instant. Only a hybrid filter or one with no reference hears the error microphones. The
 * feedback must be subtracted first. On the raw inputs, the filter hears its own speaker and can
 * howl.
 *
 * Samples have a full scale of 1. The filter holds the gains, the polarity and the delay of the
 * electronics that it was learnt with, so the board must have the same. Nothing here adapts or
 * guards: if the duct changes, it can get louder. Start at a low limit.
 */
#ifndef ANC_FILTER_H
#define ANC_FILTER_H

#define ANC_SAMPLE_RATE $rate
#define ANC_REFERENCES $references
#define ANC_MICROPHONES $microphones
#define ANC_INPUTS $inputs
#define ANC_SPEAKERS $speakers
#define ANC_TAPS $taps
#define ANC_FEEDBACK_TAPS $feedback_taps

#ifndef ANC_LIMIT /* the speakers' peak */
#define ANC_LIMIT $limit
#endif
#ifndef ANC_EXTRA_LATENCY /* samples by which the board is quicker than the run's electronics */
#define ANC_EXTRA_LATENCY 0
#endif

#define ANC_FADE_STEP $fade
#define ANC_RELEASE_STEP $release
#define ANC_OFFSET_SLOW_STEP $slow
#define ANC_OFFSET_FAST_STEP $fast
#define ANC_OFFSET_SIGNIFICANCE $significance
#define ANC_OFFSET_MOVED_SHARE $moved
#define ANC_LARGEST_SAMPLE $largest
#define ANC_PLAYED_TAPS (ANC_FEEDBACK_TAPS + ANC_EXTRA_LATENCY)

/* Tap 0 comes first. */
static const float anc_weights[ANC_SPEAKERS][ANC_INPUTS][ANC_TAPS] = $weights;

static const float anc_feedback[ANC_INPUTS][ANC_SPEAKERS][ANC_FEEDBACK_TAPS] = $feedback;

typedef struct {
    float mean, power, left_mean, left_power, step;
} anc_offset;

/* Each delay line is stored twice over, newest first, so that its samples are always in a row. */
typedef struct {
    float heard[ANC_INPUTS][2 * ANC_TAPS];
    float played[ANC_SPEAKERS][2 * ANC_PLAYED_TAPS];
    anc_offset offsets[ANC_INPUTS];
    float fade, reduction;
    long heard_at, played_at;
} anc_state;

static inline void anc_reset(anc_state *anc)
{
    for (unsigned long byte = 0; byte < sizeof *anc; byte++)
        ((unsigned char *)anc)[byte] = 0;
}

static inline float anc_dot(const float *taps, const float *samples, long count)
{
    float sum = 0.0f;
    for (long tap = 0; tap < count; tap++)
        sum += taps[tap] * samples[tap];
    return sum;
}

/* Subtracts the mean so far. A plain DC blocker would turn the phase of the bass, and cost
 * attenuation, so this works as fast as one only while an offset is left in its output. */
static inline float anc_remove_offset(anc_offset *offset, float sample)
{
    float step = offset->step > 0.0f ? offset->step : 1.0f;
    offset->mean += step * (sample - offset->mean);
    float swing = sample - offset->mean;
    offset->power += step * (swing * swing - offset->power);
    float chance = ANC_OFFSET_SIGNIFICANCE * offset->power * step;
    float found = offset->mean * offset->mean;
    float left = found > chance ? sample - offset->mean * (1.0f - chance / found) : sample;
    offset->left_mean += ANC_OFFSET_FAST_STEP * (left - offset->left_mean);
    offset->left_power += ANC_OFFSET_FAST_STEP * (left * left - offset->left_power);
    int moved = offset->left_mean * offset->left_mean > ANC_OFFSET_MOVED_SHARE * offset->left_power;
    float least = moved ? ANC_OFFSET_FAST_STEP : ANC_OFFSET_SLOW_STEP;
    step /= 1.0f + step;
    offset->step = step > least ? step : least;
    return left;
}

/* Takes ANC_INPUTS samples, and gives ANC_SPEAKERS samples to play at once. */
static inline void anc_step(anc_state *anc, const float *inputs, float *speakers)
{
    anc->heard_at = (anc->heard_at ? anc->heard_at : ANC_TAPS) - 1;
    for (int r = 0; r < ANC_INPUTS; r++) {
        float x = inputs[r];
        if (!(x > -ANC_LARGEST_SAMPLE && x < ANC_LARGEST_SAMPLE)) /* NaN fails this too */
            x = 0.0f;
        /* The speakers' next sample answers this one, so their newest belongs to tap 1. */
        for (int s = 0; s < ANC_SPEAKERS; s++)
            x -= anc_dot(anc_feedback[r][s] + 1, anc->played[s] + anc->played_at,
                         ANC_FEEDBACK_TAPS - 1);
        x = anc_remove_offset(&anc->offsets[r], x);
        anc->heard[r][anc->heard_at] = anc->heard[r][anc->heard_at + ANC_TAPS] = x;
    }

    float drive[ANC_SPEAKERS], peak = 0.0f;
    anc->fade = anc->fade + ANC_FADE_STEP < 1.0f ? anc->fade + ANC_FADE_STEP : 1.0f;
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        float y = 0.0f;
        for (int r = 0; r < ANC_INPUTS; r++)
            y -= anc_dot(anc_weights[s][r], anc->heard[r] + anc->heard_at, ANC_TAPS);
        drive[s] = y > -ANC_LARGEST_SAMPLE && y < ANC_LARGEST_SAMPLE ? anc->fade * y : 0.0f;
        peak = drive[s] > peak ? drive[s] : -drive[s] > peak ? -drive[s] : peak;
    }

    /* The limiter turns all speakers down together, at once, and back up slowly. */
    const float limit = (float)(ANC_LIMIT);
    anc->reduction = anc->reduction > 1e-9f ? anc->reduction * (1.0f - ANC_RELEASE_STEP) : 0.0f;
    float gain = 1.0f - anc->reduction;
    if (peak * gain > limit) {
        gain = limit / peak;
        anc->reduction = 1.0f - gain;
    }
    anc->played_at = (anc->played_at ? anc->played_at : ANC_PLAYED_TAPS) - 1;
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        float y = gain * drive[s];
        y = y > limit ? limit : y < -limit ? -limit : y; /* against rounding */
        anc->played[s][anc->played_at] = anc->played[s][anc->played_at + ANC_PLAYED_TAPS] = y;
        speakers[s] = anc->played[s][anc->played_at + ANC_EXTRA_LATENCY];
    }
}

#endif
