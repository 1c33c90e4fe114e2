/* Measures how this board's paths differ from the run's: by a gain, and by a delay.
 *
 * Each speaker in turn plays noise, which rises until the error microphones hear it. Its
 * correlation with each microphone is then matched against the run's path, at every delay. The
 * best match gives the delay, and its height the gain. Wires that are reversed give a negative one.
 */
#ifndef ANC_PROBE_H
#define ANC_PROBE_H

#include "anc_signal.h"

#ifndef ANC_PROBE_SECONDS /* above the noise, for each speaker; 0 trusts the run's paths */
#define ANC_PROBE_SECONDS 1.25f
#endif
#ifndef ANC_MOST_DELAY /* samples by which the board may be slower than the run's electronics */
#define ANC_MOST_DELAY (ANC_SAMPLE_RATE / 125)
#endif

#define ANC_PROBE_QUIETEST 0.003f /* RMS, against the limit */
#define ANC_PROBE_LOUDEST 0.25f   /* so that its peaks seldom reach the limit */
#define ANC_PROBE_RISE 4.0f       /* nepers a second: slow enough for the guard's meter to follow */
#define ANC_PROBE_FALL 1.0f       /* nepers a second, while it is above the noise */
#define ANC_PROBE_RETRY_RISE 4.0f /* in its least level, after a probe that was not heard */
#define ANC_PROBE_HEARD 0.03f     /* of a microphone's power; chance gives a tenth of this */
#define ANC_RESPONSE_TAPS (ANC_PROBE_TAPS + ANC_MOST_DELAY)

typedef struct {
    float gain, delay; /* against the run's path; the delay is in samples */
    float share;       /* of the microphone's power that the probe explained */
} anc_correction;

typedef enum { ANC_PROBE_CLEARING, ANC_PROBE_PLAYING, ANC_PROBE_MATCHING } anc_probe_phase;
typedef enum { ANC_PROBE_BUSY, ANC_PROBE_DONE, ANC_PROBE_UNHEARD } anc_probe_result;

typedef struct {
    anc_correction paths[ANC_SENSORS][ANC_SPEAKERS];
    float responses[ANC_SENSORS][ANC_RESPONSE_TAPS]; /* correlations with the probe */
    float heard_energy[ANC_SENSORS], played_energy, best_match[ANC_SENSORS];
    int best_delay[ANC_SENSORS];
    float least_level, level, treble, bass;
    unsigned long random;
    anc_probe_phase phase;
    int speaker;
    long clock;
} anc_probe;

static inline void anc_probe_enter(anc_probe *probe, anc_probe_phase phase)
{
    probe->phase = phase;
    probe->clock = 0;
}

static inline void anc_probe_start(anc_probe *probe, int speaker)
{
    anc_probe_enter(probe, ANC_PROBE_CLEARING);
    probe->speaker = speaker;
    probe->level = probe->least_level = ANC_MAX(probe->least_level, ANC_PROBE_QUIETEST);
    probe->played_energy = ANC_TINY_POWER;
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++) {
        probe->heard_energy[sensor] = ANC_TINY_POWER;
        probe->best_match[sensor] = 0.0f;
    }
}

/* The next sample for `probe->speaker`: white noise, less its treble and its bass. */
static inline float anc_probe_sample(anc_probe *probe)
{
    probe->random = (probe->random * 1664525UL + 1013904223UL) & 0xffffffffUL;
    float white = probe->random >> 31 ? 1.0f : -1.0f;
    probe->treble += ANC_PROBE_TREBLE_STEP * (white - probe->treble);
    probe->bass += ANC_PROBE_BASS_STEP * (probe->treble - probe->bass);
    float level = probe->phase == ANC_PROBE_MATCHING ? 0.0f : probe->level * (float)(ANC_LIMIT);
    return level * ANC_PROBE_SCALE * (probe->treble - probe->bass);
}

static inline float anc_probe_match(const anc_probe *probe, int sensor, int delay)
{
    int skipped = ANC_MAX(-delay, 0);
    return anc_dot(anc_probe_paths[sensor][probe->speaker] + skipped,
                   probe->responses[sensor] + skipped + delay, ANC_PROBE_TAPS - skipped);
}

/* A parabola through the best match and its neighbours places it between two samples. */
static inline anc_correction anc_probe_measure(const anc_probe *probe, int sensor)
{
    anc_correction found = {1.0f, 0.0f, 0.0f};
    int delay = probe->best_delay[sensor];
    float peak = probe->best_match[sensor];
    float expected = probe->played_energy * anc_probe_powers[sensor][probe->speaker];
    if (peak == 0.0f || !(expected > 0.0f))
        return found;
    float before = anc_probe_match(probe, sensor, delay - 1);
    float after = anc_probe_match(probe, sensor, delay + 1);
    if (!(anc_abs(before) < anc_abs(peak) && anc_abs(after) <= anc_abs(peak)))
        return found; /* the true delay is out of reach */
    float part = 0.5f * (after - before) / (2.0f * peak - before - after);
    peak += 0.25f * (after - before) * part;
    found.gain = peak / expected;
    found.delay = (float)delay + part;
    found.share = found.gain * peak / probe->heard_energy[sensor];
    return found;
}

/* A path that was too faint to measure is taken to have changed as the clearest one did. */
static inline int anc_probe_conclude(anc_probe *probe)
{
    anc_correction found[ANC_SENSORS];
    int clearest = ANC_REFERENCES;
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++) {
        found[sensor] = anc_probe_measure(probe, sensor);
        if (sensor > clearest && found[sensor].share > found[clearest].share)
            clearest = sensor;
    }
    if (!(found[clearest].share > ANC_PROBE_HEARD))
        return 0;
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++)
        probe->paths[sensor][probe->speaker] =
            found[found[sensor].share > ANC_PROBE_HEARD ? sensor : clearest];
    return 1;
}

/* A tap in each sample, while the duct fills with the probe's sound. */
static inline void anc_probe_clear(anc_probe *probe)
{
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++)
        probe->responses[sensor][probe->clock] = 0.0f;
    if (++probe->clock == ANC_RESPONSE_TAPS)
        anc_probe_enter(probe, ANC_PROBE_PLAYING);
}

/* The level keeps just above the noise, and only the time spent there counts. So a chance peak of
 * the noise cannot pass for the probe. */
static inline void anc_probe_correlate(anc_probe *probe, const float *heard, const float *played,
                                       int audible)
{
    probe->played_energy += played[0] * played[0];
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++) {
        probe->heard_energy[sensor] += heard[sensor] * heard[sensor];
        anc_add_scaled(probe->responses[sensor], heard[sensor], played, ANC_RESPONSE_TAPS);
    }
    float change = (audible ? -ANC_PROBE_FALL : ANC_PROBE_RISE) / ANC_SAMPLE_RATE;
    probe->level = anc_clamp((1.0f + change) * probe->level, probe->least_level, ANC_PROBE_LOUDEST);
    probe->clock += audible || probe->level == ANC_PROBE_LOUDEST;
    if (probe->clock == ANC_SAMPLES(ANC_PROBE_SECONDS))
        anc_probe_enter(probe, ANC_PROBE_MATCHING);
}

/* One delay in each sample, so that no sample takes much longer than any other. It waits at the
 * end for the probe's sound to die away. True when it has finished. */
static inline int anc_probe_search(anc_probe *probe, int audible)
{
    long delay = probe->clock++ - ANC_MOST_ADVANCE;
    for (int sensor = 0; sensor < ANC_SENSORS && delay < ANC_MOST_DELAY; sensor++) {
        float match = anc_probe_match(probe, sensor, (int)delay);
        if (anc_abs(match) > anc_abs(probe->best_match[sensor])) {
            probe->best_match[sensor] = match;
            probe->best_delay[sensor] = (int)delay;
        }
    }
    return delay >= ANC_MOST_DELAY + (audible ? ANC_SAMPLE_RATE / 4 : 0);
}

/* Takes what the sensors have just heard, and what `probe->speaker` has played, newest first.
 * `audible` says that the error microphones are well above the noise. */
static inline anc_probe_result anc_probe_hear(anc_probe *probe, const float *heard,
                                              const float *played, int audible)
{
    if (probe->phase == ANC_PROBE_CLEARING)
        anc_probe_clear(probe);
    else if (probe->phase == ANC_PROBE_PLAYING)
        anc_probe_correlate(probe, heard, played, audible);
    else if (anc_probe_search(probe, audible)) {
        if (!anc_probe_conclude(probe)) {
            float louder = ANC_PROBE_RETRY_RISE * probe->level;
            probe->least_level = anc_clamp(louder, 0.0f, ANC_PROBE_LOUDEST);
            return ANC_PROBE_UNHEARD;
        }
        if (probe->speaker + 1 == ANC_SPEAKERS) {
            probe->least_level = 0.0f;
            return ANC_PROBE_DONE;
        }
        anc_probe_start(probe, probe->speaker + 1);
    }
    return ANC_PROBE_BUSY;
}

#endif
