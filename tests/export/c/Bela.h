// As much of Bela's interface as its example uses, with `block` to play 16 samples through it.
struct BelaContext {
    const float *audioIn;
    float *audioOut;
    unsigned int audioFrames;
    float audioSampleRate;
};

inline float audioRead(BelaContext *context, int frame, int channel)
{
    return context->audioIn[2 * frame + channel];
}

inline void audioWrite(BelaContext *context, int frame, int channel, float value)
{
    if (channel == 0)
        context->audioOut[frame] = value;
}

bool setup(BelaContext *, void *);
void render(BelaContext *, void *);

extern "C" int start()
{
    BelaContext context = {nullptr, nullptr, 16, 44100};
    return setup(&context, nullptr);
}

extern "C" void block(const float *heard, float *played)
{
    BelaContext context = {heard, played, 16, 44100};
    render(&context, nullptr);
}
