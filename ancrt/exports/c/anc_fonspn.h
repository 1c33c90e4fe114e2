/* The fractional-order subband p-norm rule of Ye, Zhao, Lv and Zhou (arXiv 2605.17964).
 *
 * Once in ANC_INTERVAL samples, for the error e and the filtered reference x of each subband:
 *
 *     w -= ANC_STEP * sgn(e) |e|^(p - beta) * Re{(-x)^beta} / (sum of |x|^p + epsilon)
 *
 * With an ANC_RANK of 0, w is the filter: that is TNKP-FxFoNSPN after its switch. Otherwise it is
 * NKP-FxFoNSPN: the filter is a sum of Kronecker products, and each factor moves in this way, with
 * the x that it sees through the other.
 */
#ifndef ANC_FONSPN_H
#define ANC_FONSPN_H

#include "anc_power.h"
#include "anc_signal.h"

#define ANC_LEAK_SECONDS 0.0f /* the paper's rule has no leak */
#define ANC_ROWS (ANC_MICROPHONES * ANC_SUBBANDS) /* at microphone * ANC_SUBBANDS + subband */
#define ANC_BLOCKS (ANC_TAPS / ANC_SEGMENT)

#if ANC_RANK
typedef struct { /* w[b * ANC_SEGMENT + a] is the sum over q of second[q][b] * first[q][a] */
    float first[ANC_FILTERS][ANC_RANK][ANC_SEGMENT];
    float second[ANC_FILTERS][ANC_RANK][ANC_BLOCKS];
} anc_factors;
#endif

typedef struct {
    float filtered[ANC_MICROPHONES][ANC_FILTERS][2 * ANC_BANK_TAPS];
    float errors[ANC_MICROPHONES][2 * ANC_BANK_TAPS];
    float bands[ANC_ROWS][ANC_FILTERS][2 * ANC_TAPS]; /* x, or with no factors -Re{(-x)^beta} */
#if ANC_RANK
    anc_factors factors, directions, change;
#else
    float magnitudes[ANC_ROWS][ANC_TAPS]; /* |x|^p, summed over the filters */
    float norms[ANC_ROWS], fresh_norms[ANC_ROWS]; /* their sum, and that since the line wrapped */
#endif
    int bank_at, bands_at, wait, due;
} anc_rule;

/* Gives -Re{(-x)^beta}, and adds |x|^p to `norm`. */
static inline float anc_direction(float x, float *norm)
{
    if (x == 0.0f)
        return 0.0f;
    float logarithm = anc_log2(x);
    *norm += anc_exp2(ANC_P * logarithm);
    return (x > 0.0f ? -ANC_COS_PI_BETA : -1.0f) * anc_exp2(ANC_BETA * logarithm);
}

/* ANC_STEP * sgn(e) |e|^(p - beta), for one row's error. */
static inline float anc_pull(const anc_rule *rule, int row)
{
    float error = anc_dot(anc_bank[row % ANC_SUBBANDS],
                          rule->errors[row / ANC_SUBBANDS] + rule->bank_at, ANC_BANK_TAPS);
    if (error == 0.0f)
        return 0.0f;
    float pull = (float)(ANC_STEP) * anc_exp2((ANC_P - ANC_BETA) * anc_log2(error));
    return error > 0.0f ? pull : -pull;
}

static inline float anc_normalised(float pull, float norm)
{
    return pull / (norm + ANC_EPSILON + ANC_TINY_POWER);
}

#if !ANC_RANK
/* A running sum, which starts afresh each time that the line wraps, so that no rounding builds up. */
static inline void anc_renew_norm(anc_rule *rule, int row, float magnitude)
{
    float *oldest = &rule->magnitudes[row][rule->bands_at];
    float fresh = rule->fresh_norms[row] + magnitude;
    float running = rule->norms[row] + (magnitude - *oldest);
    *oldest = magnitude;
    rule->norms[row] = rule->bands_at ? ANC_MAX(running, fresh) : fresh;
    rule->fresh_norms[row] = rule->bands_at ? fresh : 0.0f;
}
#endif

/* Takes the newest filtered references and errors, in every sample. */
static inline void anc_rule_take(anc_rule *rule, float filtered[][ANC_FILTERS], const float *errors)
{
    rule->bank_at = anc_advance(rule->bank_at, ANC_BANK_TAPS);
    rule->bands_at = anc_advance(rule->bands_at, ANC_TAPS);
    for (int m = 0; m < ANC_MICROPHONES; m++) {
        anc_put(rule->errors[m], ANC_BANK_TAPS, rule->bank_at, errors[m]);
        for (int f = 0; f < ANC_FILTERS; f++)
            anc_put(rule->filtered[m][f], ANC_BANK_TAPS, rule->bank_at, filtered[m][f]);
    }
    for (int row = 0; row < ANC_ROWS; row++) {
        float x[ANC_FILTERS];
        for (int f = 0; f < ANC_FILTERS; f++)
            x[f] = anc_dot(anc_bank[row % ANC_SUBBANDS],
                           rule->filtered[row / ANC_SUBBANDS][f] + rule->bank_at, ANC_BANK_TAPS);
#if !ANC_RANK /* a sample's powers never change, so they are taken once, as it arrives */
        float magnitude = 0.0f;
        for (int f = 0; f < ANC_FILTERS; f++)
            x[f] = anc_direction(x[f], &magnitude);
        anc_renew_norm(rule, row, magnitude);
#endif
        for (int f = 0; f < ANC_FILTERS; f++)
            anc_put(rule->bands[row][f], ANC_TAPS, rule->bands_at, x[f]);
    }
    rule->due = rule->wait == 0;
    rule->wait = (rule->due ? ANC_INTERVAL : rule->wait) - 1;
}

#if ANC_RANK

/* Sets the directions in which one term's factors move for the regressor x, and adds to the norms. */
static inline void anc_project(anc_rule *rule, int f, int q, const float *x, float norms[2])
{
    float *first = rule->directions.first[f][q], *second = rule->directions.second[f][q];
    for (int a = 0; a < ANC_SEGMENT; a++)
        first[a] = 0.0f;
    for (int b = 0; b < ANC_BLOCKS; b++, x += ANC_SEGMENT) {
        anc_add_scaled(first, rule->factors.second[f][q][b], x, ANC_SEGMENT);
        second[b] = anc_direction(anc_dot(rule->factors.first[f][q], x, ANC_SEGMENT), &norms[1]);
    }
    for (int a = 0; a < ANC_SEGMENT; a++)
        first[a] = anc_direction(first[a], &norms[0]);
}

static inline void anc_add_factors(anc_factors *to, float first_scale, float second_scale,
                                   const anc_factors *from)
{
    for (int f = 0; f < ANC_FILTERS; f++)
        for (int q = 0; q < ANC_RANK; q++) {
            anc_add_scaled(to->first[f][q], first_scale, from->first[f][q], ANC_SEGMENT);
            anc_add_scaled(to->second[f][q], second_scale, from->second[f][q], ANC_BLOCKS);
        }
}

static inline void anc_synthesise(const anc_factors *factors, float weights[][ANC_TAPS])
{
    for (int f = 0; f < ANC_FILTERS; f++) {
        for (int tap = 0; tap < ANC_TAPS; tap++)
            weights[f][tap] = 0.0f;
        for (int q = 0; q < ANC_RANK; q++)
            for (int b = 0; b < ANC_BLOCKS; b++)
                anc_add_scaled(weights[f] + b * ANC_SEGMENT, factors->second[f][q][b],
                               factors->first[f][q], ANC_SEGMENT);
    }
}

/* The change is gathered apart, as every row must see the factors from before the update. */
static inline void anc_rule_update(anc_rule *rule, float weights[][ANC_TAPS])
{
    if (!rule->due)
        return;
    anc_clear(&rule->change, sizeof rule->change);
    for (int row = 0; row < ANC_ROWS; row++) {
        float norms[2] = {0.0f, 0.0f}, pull = anc_pull(rule, row);
        for (int f = 0; f < ANC_FILTERS; f++)
            for (int q = 0; q < ANC_RANK; q++)
                anc_project(rule, f, q, rule->bands[row][f] + rule->bands_at, norms);
        anc_add_factors(&rule->change, anc_normalised(pull, norms[0]),
                        anc_normalised(pull, norms[1]), &rule->directions);
    }
    anc_add_factors(&rule->factors, 1.0f, 1.0f, &rule->change);
    anc_synthesise(&rule->factors, weights);
}

/* Hears of each starting weight, tap by tap. The first factors are the run's, whose terms are
 * orthogonal, so the second are the weights' projections on them. */
static inline void anc_rule_load(anc_rule *rule, int filter, int tap, float weight)
{
    int a = tap % ANC_SEGMENT, b = tap / ANC_SEGMENT;
    for (int q = 0; q < ANC_RANK; q++) {
        const float *first = anc_first_factors[filter][q];
        float *second = &rule->factors.second[filter][q][b];
        float part = weight * first[a] / (anc_dot(first, first, ANC_SEGMENT) + ANC_TINY_POWER);
        *second = a ? *second + part : part;
        rule->factors.first[filter][q][a] = first[a];
    }
}

#else

static inline void anc_rule_update(anc_rule *rule, float weights[][ANC_TAPS])
{
    for (int row = 0; rule->due && row < ANC_ROWS; row++) {
        float gain = anc_normalised(anc_pull(rule, row), rule->norms[row]);
        for (int f = 0; f < ANC_FILTERS; f++)
            anc_add_scaled(weights[f], gain, rule->bands[row][f] + rule->bands_at, ANC_TAPS);
    }
}

static inline void anc_rule_load(anc_rule *rule, int filter, int tap, float weight)
{
    (void)rule, (void)filter, (void)tap, (void)weight;
}

#endif
#endif
