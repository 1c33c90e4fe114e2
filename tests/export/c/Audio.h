// As much of Teensy's audio library as its example uses, with `block` to play 16 samples through it.
#include <stdint.h>

enum { AUDIO_BLOCK_SAMPLES = 16, AUDIO_INPUT_LINEIN };
struct audio_block_t {
    int16_t data[AUDIO_BLOCK_SAMPLES];
};
static audio_block_t received[2], sent;
static struct AudioStream *stream;

struct AudioStream {
    AudioStream(unsigned char, audio_block_t **) { stream = this; }
    virtual void update() = 0;
    audio_block_t *receiveWritable(unsigned int index) { return &received[index]; }
    audio_block_t *receiveReadOnly(unsigned int index) { return &received[index]; }
    void transmit(audio_block_t *block) { sent = *block; }
    void release(audio_block_t *) {}
};
struct AudioInputI2S {};
struct AudioOutputI2S {};
struct AudioConnection {
    template <class From, class To> AudioConnection(From &, int, To &, int) {}
};
struct AudioControlSGTL5000 {
    void enable() {}
    void inputSelect(int) {}
    void adcHighPassFilterDisable() {}
};
inline void AudioMemory(int) {}

void setup();

extern "C" int start() { return setup(), 1; }

extern "C" void block(const float *heard, float *played)
{
    for (int n = 0; n < 2 * AUDIO_BLOCK_SAMPLES; n++)
        received[n % 2].data[n / 2] = (int16_t)(32768 * heard[n]);
    stream->update();
    for (int n = 0; n < AUDIO_BLOCK_SAMPLES; n++)
        played[n] = sent.data[n] / 32768.0f;
}
