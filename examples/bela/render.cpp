// Adaptive noise control on Bela. NEVER RUN ON THE BOARD: it has met only a mock of Bela.h, on a PC.
//
// Put anc_adaptive.h and anc_rate.h in the project. The reference is the left input, the error
// microphone the right, and the speaker the left output. Choose the smallest block that keeps up.
// Bela compiles with -ffast-math, so add CPPFLAGS=-fno-finite-math-only to the make parameters.
#include <Bela.h>

#define ANC_LIMIT 0.25f // raise it once the rig works
#define ANC_CODEC_RATE 44100
#include "anc_adaptive.h"
#include "anc_rate.h"

bool setup(BelaContext *context, void *)
{
    anc_reset(&anc);
    return context->audioSampleRate == ANC_CODEC_RATE;
}

void render(BelaContext *context, void *)
{
    for (unsigned int frame = 0; frame < context->audioFrames; frame++) {
        float reference = audioRead(context, frame, 0), error = audioRead(context, frame, 1);
        audioWrite(context, frame, 0, anc_at_codec_rate(reference, error));
    }
}

void cleanup(BelaContext *, void *) {}
