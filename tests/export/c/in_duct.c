/* An exported header in a duct of impulse responses, as a library for the tests. */
#include "any_header.h"

void reset(void) { anc_reset(&anc); }

/* Adds the speakers' sound to `heard`, which is (count, sensors). `played` is (speakers, stride),
 * with `taps` earlier samples before it. `paths` is (sensors, speakers, taps), last tap first and
 * without tap 0. */
void play(int count, int sensors, int taps, int stride, const float *paths, float *heard,
          float *played, int *stages)
{
    for (int n = 0; n < count; n++, heard += sensors) {
        float speakers[ANC_SPEAKERS];
        for (int path = 0; path < sensors * ANC_SPEAKERS; path++) {
            const float *past = played + path % ANC_SPEAKERS * stride + n - taps;
            float sums[8] = {0.0f}; /* so that the compiler may use vectors */
            for (int tap = 0; tap < taps; tap += 8)
                for (int lane = 0; lane < 8; lane++)
                    sums[lane] += paths[path * taps + tap + lane] * past[tap + lane];
            for (int lane = 0; lane < 8; lane++)
                heard[path / ANC_SPEAKERS] += sums[lane];
        }
        step(heard, speakers);
        for (int s = 0; s < ANC_SPEAKERS; s++)
            played[s * stride + n] = speakers[s];
        stages[n] = STAGE;
    }
}

#ifdef ADAPTIVE
int faults(void) { return anc.guard.faults; }

void corrections(float *found) /* (sensors, speakers, gain and delay) */
{
    for (int sensor = 0; sensor < ANC_SENSORS; sensor++)
        for (int s = 0; s < ANC_SPEAKERS; s++) {
            *found++ = anc.probe.paths[sensor][s].gain;
            *found++ = anc.probe.paths[sensor][s].delay;
        }
}
#endif
