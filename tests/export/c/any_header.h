/* One interface to each exported header: `step` takes every sensor, references first. */
#if defined(ADAPTIVE)

#include "anc_adaptive.h"
static anc_state anc;
#define STAGE ((int)anc.stage)
static void step(const float *sensors, float *speakers)
{
    anc_process(&anc, sensors, sensors + ANC_REFERENCES, speakers);
}

#elif defined(Q15)

#include "anc_q15.h"
static anc_q15_state anc;
#define anc_reset anc_q15_reset
#define STAGE 0
static void step(const float *sensors, float *speakers)
{
    int16_t inputs[ANC_INPUTS], outputs[ANC_SPEAKERS];
    for (int i = 0; i < ANC_INPUTS; i++) {
        float scaled = 32768.0f * sensors[i] + (sensors[i] < 0.0f ? -0.5f : 0.5f);
        inputs[i] = (int16_t)anc_q15_clamp((int32_t)scaled, INT16_MAX);
    }
    anc_q15_step(&anc, inputs, outputs);
    for (int s = 0; s < ANC_SPEAKERS; s++)
        speakers[s] = outputs[s] / 32768.0f;
}

#else

#include "anc_filter.h"
static anc_state anc;
#define STAGE 0
static void step(const float *sensors, float *speakers) { anc_step(&anc, sensors, speakers); }

#endif
