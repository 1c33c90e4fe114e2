/* An adaptive noise controller from `ancrt export --adaptive`. C99 or C++, with no heap.
 *
 *     static anc_state anc;
 *     anc_reset(&anc);                                    // once, and to start again
 *     anc_process(&anc, references, errors, speakers);    // once a sample, at ANC_SAMPLE_RATE
 *
 * It listens in silence, measures this board's delays and gains with a short noise, and then plays
 *
 *     x       = input - feedback * speaker     (* is convolution)
 *     speaker = -weights * x, faded in and limited
 *
 * while the weights go on learning. If it makes things louder it mutes, and tries again later.
 * Samples have a full scale of 1. Do not compile it with -ffast-math, which drops its tests for NaN.
 */
#ifndef ANC_ADAPTIVE_H
#define ANC_ADAPTIVE_H

#include "anc_design.h"
#include "anc_signal.h"
#include "anc_guard.h"
#include "anc_probe.h"
#ifdef ANC_SUBBANDS
#include "anc_fonspn.h"
#else
#include "anc_fxnlms.h"
#endif

#define ANC_FADE_IN_SECONDS 0.3f   /* slow enough for the guard to catch a howl before it is loud */
#define ANC_FADE_OUT_SECONDS 0.005f /* just long enough not to click */
#define ANC_RELEASE_SECONDS 0.02f  /* of the limiter */
#define ANC_LEARNING_GAIN 0.9f     /* no learning while the fade or the limiter gives less */
#define ANC_OFFSET_SECONDS 0.2f    /* a corner under 1 Hz, which hardly turns the bass's phase */
#define ANC_TRIM_SECONDS 2.0f      /* in which the trim follows a change in the speakers' gain */
#define ANC_MOST_TRIM 2.0f         /* either way; a greater change needs the probe */
#define ANC_FAULTS_TO_PROBE 2      /* in a row: one may have been a slammed door */
#define ANC_FAULTS_TO_FORGET 3     /* in a row: the run's filter does not suit this duct */

#define ANC_FEEDBACK_ROOM (ANC_FEEDBACK_TAPS + ANC_MOST_DELAY)
#define ANC_SECONDARY_ROOM (ANC_SECONDARY_TAPS + ANC_MOST_DELAY)
#define ANC_HEARD_TAPS ANC_MAX(ANC_TAPS, ANC_SECONDARY_ROOM)
#define ANC_PLAYED_TAPS ANC_MAX(ANC_MAX(ANC_FEEDBACK_ROOM, ANC_SECONDARY_ROOM), ANC_RESPONSE_TAPS)

typedef enum { ANC_MUTED, ANC_PROBING, ANC_LOADING, ANC_CONTROLLING } anc_stage;

typedef struct {
    anc_stage stage;
    anc_guard guard;
    anc_probe probe;
    anc_rule rule;

    float weights[ANC_FILTERS][ANC_TAPS];
    float feedback[ANC_INPUTS][ANC_SPEAKERS][ANC_FEEDBACK_ROOM]; /* the models, for this board */
    float secondary[ANC_MICROPHONES][ANC_SPEAKERS][ANC_SECONDARY_ROOM];
    int extra_taps;     /* of the room, that a slower board's models take up */
    int tap;            /* the next to be loaded, or to leak */
    int probed, loaded; /* whether the probe's corrections, and the weights, can be trusted */
    float start_share;  /* of the run's filter, in the weights that were loaded */

    float heard[ANC_INPUTS][2 * ANC_HEARD_TAPS];
    float played[ANC_SPEAKERS][2 * ANC_PLAYED_TAPS]; /* before the trim */
    int heard_at, played_at;
    float offsets[ANC_SENSORS], input_offsets[ANC_INPUTS], input_power;
    long age; /* in samples, as far as the offsets need it */
    float fade, limiter_gain;
    float trim; /* the gain that brings the speakers back to what the models expect */
} anc_state;

static inline void anc_reset(anc_state *anc) { anc_clear(anc, sizeof *anc); }

/* The starting weight for this board. What the input gained must be taken off, and what the
 * speaker's sound lost in time must be made up. */
static inline float anc_start_weight(const anc_state *anc, int filter, int tap)
{
    int speaker = filter / ANC_INPUTS, input = filter % ANC_INPUTS;
    float place = (float)tap + anc->probe.paths[ANC_REFERENCES][speaker].delay;
    return anc->start_share / anc->probe.paths[input][speaker].gain *
           anc_tap_at(anc_weights[speaker][input], ANC_TAPS, place);
}

static inline float anc_corrected_tap(const float *path, int count, anc_correction by, int tap)
{
    return by.gain * anc_tap_at(path, count, (float)tap - by.delay);
}

/* One tap of each filter and model in each sample, so that loading never takes a sample's time. */
static inline void anc_load_tap(anc_state *anc, int tap)
{
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        for (int i = 0; i < ANC_INPUTS && tap < ANC_FEEDBACK_ROOM; i++)
            anc->feedback[i][s][tap] = anc_corrected_tap(anc_feedback[i][s], ANC_FEEDBACK_TAPS,
                                                         anc->probe.paths[i][s], tap);
        for (int m = 0; m < ANC_MICROPHONES && tap < ANC_SECONDARY_ROOM; m++)
            anc->secondary[m][s][tap] = anc_corrected_tap(
                anc_secondary[m][s], ANC_SECONDARY_TAPS, anc->probe.paths[ANC_REFERENCES + m][s], tap);
    }
    for (int f = 0; f < ANC_FILTERS && tap < ANC_TAPS; f++) {
        anc->weights[f][tap] = anc_start_weight(anc, f, tap);
        anc_rule_load(&anc->rule, f, tap, anc->weights[f][tap]);
    }
}

static inline void anc_begin_loading(anc_state *anc)
{
    const anc_correction unchanged = {1.0f, 0.0f, 0.0f};
    float latest = 0.0f;
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++)
        for (int s = 0; s < ANC_SPEAKERS; s++) {
            if (!anc->probed)
                anc->probe.paths[sensor][s] = unchanged;
            latest = ANC_MAX(latest, anc->probe.paths[sensor][s].delay);
        }
    anc->extra_taps = (int)(latest + 0.5f);
    anc->start_share = anc->guard.faults < ANC_FAULTS_TO_FORGET ? 1.0f : 0.0f;
    anc->tap = 0;
    anc->stage = ANC_LOADING;
}

static inline void anc_end_silence(anc_state *anc)
{
    if (anc->loaded) {
        anc->stage = ANC_CONTROLLING;
        return;
    }
    anc->trim = 1.0f;
    if (ANC_PROBE_SECONDS > 0 && (!anc->probed || anc->guard.faults >= ANC_FAULTS_TO_PROBE)) {
        anc_probe_start(&anc->probe, 0);
        anc->stage = ANC_PROBING;
    } else
        anc_begin_loading(anc);
}

static inline void anc_follow_probe(anc_state *anc, const float *sensors)
{
    const float *played = anc->played[anc->probe.speaker] + anc->played_at;
    anc_probe_result result =
        anc_probe_hear(&anc->probe, sensors, played, anc_guard_is_above_noise(&anc->guard));
    anc->probed = result == ANC_PROBE_DONE;
    if (result == ANC_PROBE_DONE)
        anc_begin_loading(anc);
    else if (result == ANC_PROBE_UNHEARD) { /* and then the guard would hear no howl either */
        anc_guard_mute_for_fault(&anc->guard);
        anc->stage = ANC_MUTED;
    }
}

/* Every change of stage starts here. */
static inline void anc_supervise(anc_state *anc, const float *sensors, float error_power)
{
    switch (anc->stage) {
    case ANC_MUTED:
        anc->loaded = anc->loaded && !anc->guard.rest; /* it rests only after a fault */
        if (anc_guard_allows(&anc->guard, error_power))
            anc_end_silence(anc);
        break;
    case ANC_PROBING:
        anc_follow_probe(anc, sensors);
        break;
    case ANC_LOADING:
        anc_load_tap(anc, anc->tap++);
        if (anc->tap == ANC_MAX(ANC_HEARD_TAPS, ANC_FEEDBACK_ROOM)) {
            anc->loaded = 1;
            anc->stage = ANC_CONTROLLING;
        }
        break;
    case ANC_CONTROLLING:
        if (anc_guard_objects(&anc->guard))
            anc->stage = ANC_MUTED;
        break;
    }
}

static inline float anc_less_offset(const anc_state *anc, float *offset, float sample)
{
    *offset += (sample - *offset) / (float)anc->age;
    return sample - *offset;
}

/* Takes off each microphone's offset. A sample that is not finite counts as silence. */
static inline void anc_sense(anc_state *anc, const float *references, const float *errors,
                             float *sensors)
{
    anc->age += anc->age < ANC_SAMPLES(ANC_OFFSET_SECONDS);
    for (int i = 0; i < ANC_SENSORS; i++) {
        float sample = i < ANC_REFERENCES ? references[i] : errors[i - ANC_REFERENCES];
        sensors[i] = anc_is_sane(sample) ? anc_less_offset(anc, &anc->offsets[i], sample) : 0.0f;
    }
}

/* The speakers' sound through one microphone's paths. Their next sample answers this one, so their
 * newest belongs to tap 1. */
static inline float anc_modelled(const anc_state *anc, const float *path, int speaker, int taps)
{
    return anc_dot(path + 1, anc->played[speaker] + anc->played_at, taps + anc->extra_taps - 1);
}

/* The feedback comes off before the offset, so that its model holds in the deepest bass too. */
static inline void anc_take_inputs(anc_state *anc, const float *sensors)
{
    float power = 0.0f;
    anc->heard_at = anc_advance(anc->heard_at, ANC_HEARD_TAPS);
    for (int i = 0; i < ANC_INPUTS; i++) {
        float x = sensors[i] + anc->offsets[i];
        for (int s = 0; s < ANC_SPEAKERS && anc->loaded; s++)
            x -= anc_modelled(anc, anc->feedback[i][s], s, ANC_FEEDBACK_TAPS);
        x = anc_less_offset(anc, &anc->input_offsets[i], x);
        anc_put(anc->heard[i], ANC_HEARD_TAPS, anc->heard_at, x);
        power += x * x;
    }
    anc_average(&anc->input_power, power, ANC_SAMPLES(ANC_FAST_SECONDS));
}

static inline void anc_anti_noise(const anc_state *anc, float *sound)
{
    for (int m = 0; m < ANC_MICROPHONES; m++) {
        sound[m] = 0.0f;
        for (int s = 0; s < ANC_SPEAKERS && anc->stage == ANC_CONTROLLING; s++)
            sound[m] += anc_modelled(anc, anc->secondary[m][s], s, ANC_SECONDARY_TAPS);
    }
}

static inline void anc_drive(anc_state *anc, float *drive)
{
    float step = anc->stage == ANC_CONTROLLING ? 1.0f / (float)ANC_SAMPLES(ANC_FADE_IN_SECONDS)
                                               : -1.0f / (float)ANC_SAMPLES(ANC_FADE_OUT_SECONDS);
    anc->fade = anc_clamp(anc->fade + step, 0.0f, 1.0f);
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        float y = 0.0f;
        for (int i = 0; i < ANC_INPUTS && anc->fade > 0.0f; i++)
            y -= anc_dot(anc->weights[s * ANC_INPUTS + i], anc->heard[i] + anc->heard_at, ANC_TAPS);
        drive[s] = anc_is_sane(y) ? anc->fade * y : 0.0f;
        if (!anc_is_sane(y) && anc->stage == ANC_CONTROLLING) {
            anc_guard_mute_for_fault(&anc->guard);
            anc->stage = ANC_MUTED;
        }
    }
    if (anc->stage == ANC_PROBING)
        drive[anc->probe.speaker] = anc_probe_sample(&anc->probe);
}

/* The limiter turns all speakers down together, at once, and back up slowly. */
static inline void anc_play(anc_state *anc, const float *drive, float *speakers)
{
    const float limit = (float)(ANC_LIMIT);
    float peak = 0.0f;
    for (int s = 0; s < ANC_SPEAKERS; s++)
        peak = ANC_MAX(peak, anc->trim * anc_abs(drive[s]));
    anc_average(&anc->limiter_gain, 1.0f, ANC_SAMPLES(ANC_RELEASE_SECONDS));
    if (peak * anc->limiter_gain > limit)
        anc->limiter_gain = limit / peak;
    anc->played_at = anc_advance(anc->played_at, ANC_PLAYED_TAPS);
    for (int s = 0; s < ANC_SPEAKERS; s++) {
        float y = anc->limiter_gain * drive[s];
        anc_put(anc->played[s], ANC_PLAYED_TAPS, anc->played_at, y);
        speakers[s] = anc_clamp(anc->trim * y, -limit, limit); /* against rounding */
    }
}

/* A speaker that weakens, as a hot voice coil does, spoils the feedback model too, which the
 * weights can hardly make up for. So one gain is learnt apart, by LMS, after the models. */
static inline void anc_learn_trim(anc_state *anc, const float *errors, const float *anti_noise)
{
    float excess = anc_dot(errors, anti_noise, ANC_MICROPHONES) /
                   (anc->guard.anti_noise + anc->guard.now.fast);
    float trim = anc->trim * (1.0f - excess / (float)ANC_SAMPLES(ANC_TRIM_SECONDS));
    anc->trim = anc_clamp(trim, 1.0f / ANC_MOST_TRIM, ANC_MOST_TRIM);
}

/* One tap in each sample, as a leak of every tap would be too small for single precision. */
static inline void anc_leak(anc_state *anc)
{
    int tap = anc->tap = (anc->tap + 1) % ANC_TAPS;
    float share = (float)ANC_TAPS / (float)ANC_SAMPLES(ANC_LEAK_SECONDS);
    for (int f = 0; f < ANC_FILTERS; f++)
        anc->weights[f][tap] += share * (anc_start_weight(anc, f, tap) - anc->weights[f][tap]);
}

static inline void anc_learn(anc_state *anc, const float *errors, const float *anti_noise)
{
    float filtered[ANC_MICROPHONES][ANC_FILTERS];
    for (int m = 0; m < ANC_MICROPHONES; m++)
        for (int f = 0; f < ANC_FILTERS; f++)
            filtered[m][f] = anc_dot(anc->secondary[m][f / ANC_INPUTS],
                                     anc->heard[f % ANC_INPUTS] + anc->heard_at,
                                     ANC_SECONDARY_TAPS + anc->extra_taps);
    anc_rule_take(&anc->rule, filtered, errors);
    /* With the noise off, it would learn the microphones' hiss and forget the duct. */
    if (anc->fade * anc->limiter_gain < ANC_LEARNING_GAIN || anc->input_power < ANC_LEAST_POWER)
        return;
    anc_rule_update(&anc->rule, anc->weights);
    anc_learn_trim(anc, errors, anti_noise);
    if (ANC_LEAK_SECONDS > 0.0f)
        anc_leak(anc);
}

/* Takes ANC_REFERENCES and ANC_MICROPHONES samples of one instant, and gives ANC_SPEAKERS samples
 * to play at once. With no references, `references` is not read. */
static inline void anc_process(anc_state *anc, const float references[], const float errors[],
                               float speakers[])
{
    float sensors[ANC_SENSORS], anti_noise[ANC_MICROPHONES], drive[ANC_SPEAKERS];
    const float *residual = sensors + ANC_REFERENCES;
    anc_sense(anc, references, errors, sensors);
    anc_take_inputs(anc, sensors);
    anc_anti_noise(anc, anti_noise);
    float error_power = anc_dot(residual, residual, ANC_MICROPHONES);
    anc_guard_hear(&anc->guard, error_power, anc_dot(anti_noise, anti_noise, ANC_MICROPHONES));
    anc_drive(anc, drive);
    anc_play(anc, drive, speakers);
    if (anc->stage == ANC_CONTROLLING)
        anc_learn(anc, residual, anti_noise);
    anc_supervise(anc, sensors, error_power);
}

#endif
