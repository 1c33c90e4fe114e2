/* The loudness guard. It mutes when control may be doing harm, listens, and compares.
 *
 * Its verdict rests on the error microphones alone. The model only spares it a check while the
 * residual is far below the anti-noise, as it cannot be when control makes things louder.
 */
#ifndef ANC_GUARD_H
#define ANC_GUARD_H

#include "anc_signal.h"

#define ANC_SUDDEN_SECONDS 0.004f  /* a howl can grow by 10 dB in a few times this */
#define ANC_FAST_SECONDS 0.05f     /* a few cycles of the bass */
#define ANC_SLOW_SECONDS 0.4f      /* steadies a level to about half a dB */
#define ANC_SETTLE_SECONDS 0.15f   /* for the speakers' sound to die away */
#define ANC_VERDICT_SECONDS 0.55f  /* of silence, with the settling */
#define ANC_LOUD 2.0f              /* 3 dB over the noise's loudest moment mutes at once */
#define ANC_LOUDER 1.3f            /* 1 dB over the noise is control's fault */
#define ANC_AUDIBLE 1.5f           /* 2 dB over the noise is enough for the probe */
#define ANC_HELPING 0.1f           /* the residual is 10 dB under the anti-noise */
#define ANC_PATIENCE_SECONDS 1.0f  /* of doubt before a check; it doubles with each one passed */
#define ANC_REST_SECONDS 1.0f      /* of silence after a fault; it doubles with each in a row */
#define ANC_MOST_DOUBLINGS 5       /* so that neither passes 32 s */
#define ANC_FORGIVEN_SECONDS 10.0f /* of control end a row of faults */

typedef struct {
    float sudden, fast, slow; /* powers, summed over the error microphones */
} anc_levels;

typedef struct {
    anc_levels now;
    anc_levels noise;   /* in the last silence: the peaks of the first two, and the mean */
    anc_levels accused; /* as they were when it muted; zero if there is nothing to judge */
    float anti_noise;   /* the modelled power of the speakers' sound */
    long clock, doubt, rest;   /* in samples; the clock starts at each mute and each return */
    int faults, checks_passed; /* each in a row */
} anc_guard;

static inline long anc_doubled(float seconds, int times)
{
    return ANC_SAMPLES(seconds) << (times < ANC_MOST_DOUBLINGS ? times : ANC_MOST_DOUBLINGS);
}

static inline void anc_guard_hear(anc_guard *guard, float error_power, float anti_noise_power)
{
    anc_average(&guard->now.sudden, error_power, ANC_SAMPLES(ANC_SUDDEN_SECONDS));
    anc_average(&guard->now.fast, error_power, ANC_SAMPLES(ANC_FAST_SECONDS));
    anc_average(&guard->now.slow, error_power, ANC_SAMPLES(ANC_SLOW_SECONDS));
    anc_average(&guard->anti_noise, anti_noise_power, ANC_SAMPLES(ANC_FAST_SECONDS));
}

static inline int anc_guard_is_above_noise(const anc_guard *guard)
{
    return !(guard->now.fast < ANC_AUDIBLE * guard->noise.slow);
}

static inline int anc_guard_is_loud(const anc_guard *guard)
{
    return !(guard->now.fast < ANC_LOUD * guard->noise.fast &&
             guard->now.sudden < ANC_LOUD * guard->noise.sudden);
}

static inline void anc_guard_count_fault(anc_guard *guard)
{
    guard->rest = anc_doubled(ANC_REST_SECONDS, guard->faults);
    guard->faults += guard->faults <= ANC_MOST_DOUBLINGS;
    guard->checks_passed = 0;
}

static inline void anc_guard_mute_for_fault(anc_guard *guard)
{
    anc_guard_count_fault(guard);
    guard->clock = guard->doubt = 0;
}

/* Call it for each sample of control. True if the speakers must go silent. */
static inline int anc_guard_objects(anc_guard *guard)
{
    int loud = anc_guard_is_loud(guard);
    int helping = guard->now.fast < ANC_HELPING * guard->anti_noise;
    if (loud || !helping)
        guard->doubt++;
    else if (guard->doubt > 0)
        guard->doubt--;
    if (guard->clock < ANC_SAMPLES(ANC_FORGIVEN_SECONDS))
        guard->clock++;
    else {
        guard->faults = 0;
        guard->checks_passed = guard->doubt ? guard->checks_passed : 0;
    }
    long patience = anc_doubled(ANC_PATIENCE_SECONDS, guard->checks_passed);
    if (!(loud && !helping) && guard->doubt < patience)
        return 0;
    guard->accused = guard->now;
    guard->clock = guard->doubt = 0;
    return 1;
}

static inline void anc_guard_judge(anc_guard *guard)
{
    if (guard->accused.sudden > ANC_LOUDER * guard->noise.sudden ||
        guard->accused.fast > ANC_LOUDER * guard->noise.fast ||
        guard->accused.slow > ANC_LOUDER * guard->noise.slow)
        anc_guard_count_fault(guard);
    else if (guard->accused.slow > 0.0f)
        guard->checks_passed += guard->checks_passed < ANC_MOST_DOUBLINGS;
    anc_clear(&guard->accused, sizeof guard->accused);
}

/* Call it for each sample of silence. True once the speakers may play again. */
static inline int anc_guard_allows(anc_guard *guard, float error_power)
{
    long heard = ++guard->clock - ANC_SAMPLES(ANC_SETTLE_SECONDS);
    if (heard == 0) {
        anc_clear(&guard->now, sizeof guard->now);
        anc_clear(&guard->noise, sizeof guard->noise);
    } else if (heard > 0) {
        guard->noise.sudden = ANC_MAX(guard->noise.sudden, guard->now.sudden);
        guard->noise.fast = ANC_MAX(guard->noise.fast, guard->now.fast);
        anc_average(&guard->noise.slow, error_power, heard);
    }
    if (guard->clock == ANC_SAMPLES(ANC_VERDICT_SECONDS))
        anc_guard_judge(guard);
    if (guard->clock < ANC_SAMPLES(ANC_VERDICT_SECONDS) + guard->rest)
        return 0;
    guard->clock = guard->rest = 0;
    return 1;
}

#endif
