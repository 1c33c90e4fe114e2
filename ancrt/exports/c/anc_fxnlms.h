/* Normalised filtered-x LMS, with a leak towards the filter that it started from.
 *
 *     w += ANC_STEP * e * x / (ANC_TAPS * (power of x + power of e))
 *
 * Here x is the filtered reference and e the error. Both pass through one whitening filter, so that
 * weak bands are learnt nearly as fast as strong ones. The error's power in the divisor keeps a
 * loud sound that is not the noise from throwing the weights.
 */
#ifndef ANC_FXNLMS_H
#define ANC_FXNLMS_H

#include "anc_signal.h"

#define ANC_LEAK_SECONDS 60.0f /* bands with no noise in them go back in about this time */

typedef struct {
    float filtered[ANC_MICROPHONES][ANC_FILTERS][2 * ANC_WHITENER_TAPS];
    float errors[ANC_MICROPHONES][2 * ANC_WHITENER_TAPS];
    float regressors[ANC_MICROPHONES][ANC_FILTERS][2 * ANC_TAPS];
    float whitened_errors[ANC_MICROPHONES], power;
    int whitener_at, regressors_at;
} anc_rule;

static inline float anc_whiten(float *line, int newest, float sample)
{
    anc_put(line, ANC_WHITENER_TAPS, newest, sample);
    return anc_dot(anc_whitener, line + newest, ANC_WHITENER_TAPS);
}

/* Takes the newest filtered references and errors, in every sample. */
static inline void anc_rule_take(anc_rule *rule, float filtered[][ANC_FILTERS], const float *errors)
{
    int newest = rule->whitener_at = anc_advance(rule->whitener_at, ANC_WHITENER_TAPS);
    rule->regressors_at = anc_advance(rule->regressors_at, ANC_TAPS);
    float power = 0.0f;
    for (int m = 0; m < ANC_MICROPHONES; m++) {
        float error = rule->whitened_errors[m] = anc_whiten(rule->errors[m], newest, errors[m]);
        power += error * error;
        for (int f = 0; f < ANC_FILTERS; f++) {
            float x = anc_whiten(rule->filtered[m][f], newest, filtered[m][f]);
            anc_put(rule->regressors[m][f], ANC_TAPS, rule->regressors_at, x);
            power += x * x;
        }
    }
    anc_average(&rule->power, power, ANC_TAPS);
}

static inline void anc_rule_update(anc_rule *rule, float weights[][ANC_TAPS])
{
    float step = (float)(ANC_STEP) / (ANC_TAPS * rule->power);
    for (int m = 0; m < ANC_MICROPHONES; m++)
        for (int f = 0; f < ANC_FILTERS; f++)
            anc_add_scaled(weights[f], step * rule->whitened_errors[m],
                           rule->regressors[m][f] + rule->regressors_at, ANC_TAPS);
}

/* Hears of each starting weight, tap by tap. This rule needs nothing but the weights themselves. */
static inline void anc_rule_load(anc_rule *rule, int filter, int tap, float weight)
{
    (void)rule, (void)filter, (void)tap, (void)weight;
}

#endif
