/* Runs anc_adaptive.h on a codec whose rate is ANC_RATIO times ANC_SAMPLE_RATE, with one reference,
 * one error microphone and one speaker. Include it after that header.
 *
 * It averages the inputs and draws straight lines between the outputs. That filters little, but it
 * adds only about 1.5 samples of delay at ANC_SAMPLE_RATE, which the probe then measures.
 */
#ifndef ANC_RATE_H
#define ANC_RATE_H

#if ANC_REFERENCES != 1 || ANC_MICROPHONES != 1 || ANC_SPEAKERS != 1
#error "This example is for one reference, one error microphone and one speaker."
#endif
#if ANC_CODEC_RATE % ANC_SAMPLE_RATE
#error "Export a run whose control rate divides the codec's, such as 11025 Hz for 44100 Hz."
#endif
#define ANC_RATIO (ANC_CODEC_RATE / ANC_SAMPLE_RATE)

static anc_state anc;

/* Call it for each of the codec's samples. It gives the speaker's. */
static inline float anc_at_codec_rate(float reference, float error)
{
    static float references, errors, older, newer;
    static int count;
    references += reference / ANC_RATIO;
    errors += error / ANC_RATIO;
    if (++count == ANC_RATIO) {
        older = newer;
        anc_process(&anc, &references, &errors, &newer);
        references = errors = 0.0f;
        count = 0;
    }
    return older + (newer - older) * (float)(count + 1) / ANC_RATIO;
}

#endif
