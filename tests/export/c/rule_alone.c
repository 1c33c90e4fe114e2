/* The update rule with nothing around it: no fade, limiter, guard or removal of offsets. */
#include "anc_adaptive.h"

static anc_rule rule;
static float weights[ANC_FILTERS][ANC_TAPS];

float *load(void)
{
    for (int f = 0; f < ANC_FILTERS; f++)
        for (int tap = 0; tap < ANC_TAPS; tap++) {
            weights[f][tap] = anc_weights[f][0][tap];
            anc_rule_load(&rule, f, tap, weights[f][tap]);
        }
    return weights[0];
}

void learn(float filtered[][ANC_FILTERS], const float *errors)
{
    anc_rule_take(&rule, filtered, errors);
    anc_rule_update(&rule, weights);
}

void powers(float *values, int count, float exponent)
{
    for (int i = 0; i < count; i++)
        values[i] = anc_exp2(exponent * anc_log2(values[i]));
}
