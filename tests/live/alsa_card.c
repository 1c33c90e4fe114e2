/* A made-up stereo sound card for ALSA, with a duct between its outputs and its inputs.
 *
 * Input 1 hears the noise, and input 2 hears it 7.9 ms later, with output 1. Output 2 is only
 * measured. The clock is never faster than life, and waits for a late client, so a busy machine
 * loses no sample. Faults are set in the environment:
 *
 *   CARD_DEAD=1           both inputs deliver zeros
 *   CARD_NEEDS=N          a buffer under N frames underruns five times a second
 *   CARD_STALLS=1         the output halts for one period, with no error, while the input goes on
 *   CARD_WELL_UNTIL=FILE  those two wait until that file exists
 *
 * And so are other cards:
 *
 *   CARD_PPM=N            the input's clock is so much faster than the output's
 *   CARD_HUM=1            the noise is three tones, which need no time in hand
 *   CARD_CABLE=N          no duct: input 1 is output 1, N frames later, at half its level
 *   CARD_CLIPS=X          that input saturates at this share of full scale
 *   CARD_PACE=X           the clock may run so many times faster than life
 *
 * A device with "microphone" in its name has only the inputs, and one with "speaker" the outputs.
 * Each tenth of a second adds a line to the file CARD_LOG.
 */
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <math.h>
#include <sched.h>
#include <stdint.h>
#include <sys/timerfd.h>

enum { RATE = 48000, NOISE_DELAY = 379, SPEAKER_DELAY = 35, ECHO = 150, HISTORY = 1024 };
enum { REACH = 16 }; /* the interpolator between two clocks delays by its reach */
static const double FULL_SCALE = 2147483647.0;

typedef struct { snd_pcm_ioplug_t io; long frames; int running, underrun; } Side;

static Side *sides[2];
static int timer; /* one clock for both sides */
static long now, halted;
static int faulty;
static double noise[HISTORY], speaker[HISTORY], before, after, peaks[2];
static double ppm, cable, clips, hum;

static double setting(const char *name) { return getenv(name) ? atof(getenv(name)) : 0; }
static double ago(const double *line, long frames) { return line[(now - frames) & (HISTORY - 1)]; }
static double white(void) { return drand48() + drand48() + drand48() - 1.5; }

static int32_t *frame_of(Side *side) {
    int32_t *start = snd_pcm_ioplug_mmap_areas(&side->io)->addr;
    return start + 2 * (side->frames++ % side->io.buffer_size);
}

/* Output 1 at the input's next instant. With two clocks that lies between its samples. */
static double next_output(Side *out) {
    static const int32_t silence[2];
    static double recent[2 * REACH], due;
    for (due += 1 / (1 + ppm / 1e6); due >= 1; due--) {
        const int32_t *played = halted-- > 0 ? silence : frame_of(out);
        memmove(recent + 1, recent, sizeof recent - sizeof *recent);
        recent[0] = played[0] / FULL_SCALE;
        for (int output = 0; output < 2; output++)
            peaks[output] = fmax(peaks[output], fabs(played[output] / FULL_SCALE));
    }
    if (!ppm) return recent[0];
    double sum = 0;
    for (int age = 0; age < 2 * REACH; age++) { /* a sinc under a squared Hann window */
        double x = M_PI * (age - REACH + due), window = 0.5 + 0.5 * cos(x / REACH);
        sum += recent[age] * window * window * (x ? sin(x) / x : 1);
    }
    return sum;
}

static void step_cable(int32_t *heard, double gain) {
    double sound = 0.5 * ago(speaker, cable - (ppm ? REACH : 0)) + 0.002 + 6e-5 * white();
    heard[0] = gain * fmax(-clips, fmin(clips, sound));
    heard[1] = gain * 6e-5 * white();
}

static void step_duct(int32_t *heard, double gain) {
    static double low, lower; /* two poles near 600 Hz */
    low += 0.08 * (0.3 * white() - low), lower += 0.08 * (low - lower);
    double turn = 2 * M_PI * 97.0 * now / RATE;
    double sound = hum ? 0.02 * (sin(turn) + 0.6 * sin(2 * turn + 1) + 0.3 * sin(3 * turn)) : lower;
    noise[now & (HISTORY - 1)] = sound;
    double disturbance = 0.9 * ago(noise, NOISE_DELAY) - 0.3 * ago(noise, NOISE_DELAY + ECHO);
    double residual =
        disturbance + 0.7 * ago(speaker, SPEAKER_DELAY) - 0.2 * ago(speaker, SPEAKER_DELAY + ECHO);
    heard[0] = gain * (sound + 6e-5 * white());
    heard[1] = gain * fmax(-1, fmin(1, residual + 6e-5 * white()));
    before += disturbance * disturbance, after += residual * residual;
}

static void write_log(long buffer) {
    FILE *log = fopen(getenv("CARD_LOG"), "a");
    fprintf(log, "%g %g %g %g %ld %d\n", before, after, peaks[0], peaks[1], buffer,
            sched_getscheduler(0) == SCHED_FIFO);
    fclose(log);
    before = after = peaks[0] = peaks[1] = 0;
}

static long waiting(Side *side) { /* to be read, or to be played */
    long ahead = side->frames - (long)side->io.appl_ptr;
    return side->io.stream == SND_PCM_STREAM_CAPTURE ? ahead : -ahead;
}

/* PortAudio waits for a period on both sides. Half a period before the output runs dry, it calls
 * back with no input. A full input overruns, and PortAudio then starts both sides again. */
static int client_waits(Side *out, Side *in) {
    long period = in->io.period_size, buffer = in->io.buffer_size;
    int both_ready = waiting(in) >= period && waiting(out) <= buffer - period;
    if (waiting(in) >= buffer) in->underrun = 1;
    return !both_ready && !in->underrun && waiting(out) >= period / 2;
}

static void run_period(Side *out, Side *in) {
    long buffer = out->io.buffer_size;
    if (!faulty && (!getenv("CARD_WELL_UNTIL") || !access(getenv("CARD_WELL_UNTIL"), F_OK))) {
        faulty = 1;
        halted = setting("CARD_STALLS") * in->io.period_size;
    }
    int weak = faulty && buffer < setting("CARD_NEEDS");
    double gain = setting("CARD_DEAD") ? 0 : FULL_SCALE;
    for (unsigned frame = 0; ppm ? client_waits(out, in) : frame < in->io.period_size; frame++) {
        speaker[now & (HISTORY - 1)] = next_output(out);
        (cable ? step_cable : step_duct)(frame_of(in), gain);
        if (++now % (RATE / 10) == 0) write_log(buffer);
        if (weak && now % (RATE / 5) == 0) out->underrun = 1;
    }
}

static int poll_revents(snd_pcm_ioplug_t *io, struct pollfd *fds, unsigned count, unsigned short *events) {
    Side *out = sides[SND_PCM_STREAM_PLAYBACK], *in = sides[SND_PCM_STREAM_CAPTURE];
    long period = io->period_size, room = (long)io->buffer_size - period;
    uint64_t ticks;
    *events = 0;
    if (!(out && in && out->running && in->running)) return 0;
    /* Time passes when the client can do nothing more without it. */
    int served = waiting(in) < period || waiting(out) > room;
    int idle = ppm ? client_waits(out, in) : served && waiting(in) <= room;
    if (idle && read(timer, &ticks, sizeof ticks) > 0)
        run_period(out, in);
    if (io->stream == SND_PCM_STREAM_CAPTURE) *events = waiting(in) >= period ? POLLIN : 0;
    else *events = waiting(out) <= room ? POLLOUT : 0;
    return 0;
}

static int start(snd_pcm_ioplug_t *io) {
    struct timespec period = {0, 1e9 * io->period_size / RATE / fmax(setting("CARD_PACE"), 1)};
    ((Side *)io)->running = 1;
    return timerfd_settime(timer, 0, &(struct itimerspec){period, period}, NULL);
}

static int stop(snd_pcm_ioplug_t *io) {
    Side *side = (Side *)io;
    return side->running = side->underrun = side->frames = 0;
}

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io) {
    return ((Side *)io)->underrun ? -EPIPE : ((Side *)io)->frames;
}

static int delay(snd_pcm_ioplug_t *io, snd_pcm_sframes_t *frames) {
    *frames = waiting((Side *)io);
    return 0;
}

static int close_side(snd_pcm_ioplug_t *io) {
    sides[io->stream] = NULL;
    free(io);
    return 0;
}

static const snd_pcm_ioplug_callback_t callbacks = {
    .start = start, .stop = stop, .prepare = stop, .pointer = pointer,
    .poll_revents = poll_revents, .delay = delay, .close = close_side,
};

SND_PCM_PLUGIN_DEFINE_FUNC(duct) {
    if (strstr(name, stream == SND_PCM_STREAM_CAPTURE ? "speaker" : "microphone")) return -ENOENT;
    Side *side = sides[stream] = calloc(1, sizeof *side);
    ppm = setting("CARD_PPM"), cable = setting("CARD_CABLE"), hum = setting("CARD_HUM");
    clips = getenv("CARD_CLIPS") ? setting("CARD_CLIPS") : 1;
    if (!timer) timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK);
    side->io = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "A made-up card", .callback = &callbacks,
        .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA, .mmap_rw = 1, .poll_events = POLLIN,
        .poll_fd = timer,
    };
    snd_pcm_ioplug_t *io = &side->io;
    int error = snd_pcm_ioplug_create(io, name, stream, mode);
    if (error < 0) return error;
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_ACCESS, 1, &(unsigned){SND_PCM_ACCESS_MMAP_INTERLEAVED});
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_FORMAT, 1, &(unsigned){SND_PCM_FORMAT_S32_LE});
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_CHANNELS, 2, 2);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_RATE, RATE, RATE);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 8 * 16, 8 * 8192);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIODS, 2, 32);
    *pcmp = io->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(duct);
