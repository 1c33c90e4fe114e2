// Adaptive noise control on a Teensy 4 with the audio adaptor. NEVER RUN ON THE BOARD: it has met
// only a mock of Audio.h, on a PC.
//
// Put anc_adaptive.h and anc_rate.h beside it. The reference is the left line input, the error
// microphone the right, and the speaker the left output. The library's blocks of 128 samples are
// too slow for a short duct, so build everything with AUDIO_BLOCK_SAMPLES set to 16.
#include <Audio.h>

#define ANC_LIMIT 0.25f // raise it once the rig works
#define ANC_CODEC_RATE 44100
#include "anc_adaptive.h"
#include "anc_rate.h"

class NoiseControl : public AudioStream {
public:
    NoiseControl() : AudioStream(2, queue) {}

    void update() override
    {
        audio_block_t *sound = receiveWritable(0), *error = receiveReadOnly(1);
        if (sound && error) { // the speaker's samples replace the reference's
            for (int n = 0; n < AUDIO_BLOCK_SAMPLES; n++) {
                float y = anc_at_codec_rate(sound->data[n] / 32768.0f, error->data[n] / 32768.0f);
                sound->data[n] = (int16_t)(32767.0f * y);
            }
            transmit(sound);
        }
        if (sound)
            release(sound);
        if (error)
            release(error);
    }

private:
    audio_block_t *queue[2];
};

AudioInputI2S input;
NoiseControl control;
AudioOutputI2S output;
AudioConnection fromReference(input, 0, control, 0), fromError(input, 1, control, 1);
AudioConnection toSpeaker(control, 0, output, 0);
AudioControlSGTL5000 codec;

void setup()
{
    anc_reset(&anc);
    AudioMemory(12);
    codec.enable();
    codec.inputSelect(AUDIO_INPUT_LINEIN);
    codec.adcHighPassFilterDisable(); // it would turn the bass's phase; anc_process removes offsets
}

void loop() {}
