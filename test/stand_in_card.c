/* An ALSA I/O plug-in: a sound card with a clock of its own, which records a file of 16-bit frames over and over.
 *
 * Its folder holds `sound.raw`, and `start`: the CLOCK_MONOTONIC time of the first frame, in seconds.
 * While a file `unplugged` is there, it is gone. What it plays goes to `played.raw`, from the frame in `played_from`.
 */
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <sys/timerfd.h>

typedef struct {
    snd_pcm_ioplug_t io;
    int folder, sound;
    long ppm, channels, length, first, moved; /* frames: in the file; at the stream's start; transferred since */
    double start;
} Card;

static long frame_now(Card *card) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (now.tv_sec + now.tv_nsec / 1e9 - card->start) * card->io.rate * (1 + card->ppm / 1e6);
}

static int is_unplugged(int folder) { return !faccessat(folder, "unplugged", F_OK, 0); }

static int start(snd_pcm_ioplug_t *io) {
    Card *card = io->private_data;
    card->first = frame_now(card);
    if (io->stream == SND_PCM_STREAM_CAPTURE) return 0;
    int file = openat(card->folder, "played_from", O_WRONLY | O_CREAT | O_TRUNC, 0644);
    dprintf(file, "%ld", card->first), close(file);
    return 0;
}

static int stop(snd_pcm_ioplug_t *io) { return 0; }

static int prepare(snd_pcm_ioplug_t *io) {
    Card *card = io->private_data;
    card->moved = 0;
    return is_unplugged(card->folder) ? -ENODEV : 0;
}

/* As a real card does, it tells its progress a period at a time, and overflows or runs dry. */
static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *io) {
    Card *card = io->private_data;
    if (is_unplugged(card->folder)) return -ENODEV;
    if (io->state != SND_PCM_STATE_RUNNING) return io->hw_ptr;
    long done = (frame_now(card) - card->first) / io->period_size * io->period_size;
    return done >= card->moved + (io->stream == SND_PCM_STREAM_CAPTURE ? (long)io->buffer_size : 0) ? -EPIPE : done;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *io, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t size) {
    Card *card = io->private_data;
    long width = 2 * io->channels, at = (card->first + card->moved) % card->length;
    char *data = (char *)areas->addr + offset * width;
    long bytes = io->stream == SND_PCM_STREAM_CAPTURE ? pread(card->sound, data, size * width, at * width)
                                                      : write(card->sound, data, size * width);
    card->moved += bytes / width;
    return bytes / width;
}

static int revents(snd_pcm_ioplug_t *io, struct pollfd *polled, unsigned int count, unsigned short *events) {
    uint64_t ticks;
    *events = read(io->poll_fd, &ticks, sizeof ticks) < 0 ? 0 : io->stream == SND_PCM_STREAM_CAPTURE ? POLLIN : POLLOUT;
    return 0;
}

static int close_card(snd_pcm_ioplug_t *io) {
    Card *card = io->private_data;
    close(io->poll_fd), close(card->sound), close(card->folder), free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t callbacks = {
    .start = start, .stop = stop, .prepare = prepare, .pointer = pointer,
    .transfer = transfer, .poll_revents = revents, .close = close_card,
};

static long number(snd_config_t *settings, const char *name) {
    long value = 0;
    if (!snd_config_search(settings, name, &settings)) snd_config_get_integer(settings, &value);
    return value;
}

SND_PCM_PLUGIN_DEFINE_FUNC(stand_in) {
    const char *path;
    snd_config_t *setting;
    snd_config_search(conf, "folder", &setting), snd_config_get_string(setting, &path);
    int folder = open(path, O_DIRECTORY), records = stream == SND_PCM_STREAM_CAPTURE;
    if (is_unplugged(folder)) return close(folder), -ENODEV;

    Card *card = calloc(1, sizeof *card);
    card->folder = folder, card->ppm = number(conf, "ppm"), card->channels = number(conf, records ? "inputs" : "outputs");
    card->sound = records ? openat(folder, "sound.raw", O_RDONLY)
                          : openat(folder, "played.raw", O_WRONLY | O_CREAT | O_APPEND, 0644);
    card->length = records ? lseek(card->sound, 0, SEEK_END) / 2 / card->channels : 1;
    FILE *file = fdopen(openat(folder, "start", O_RDONLY), "r");
    char text[40] = {0};
    card->start = fgets(text, sizeof text, file) ? atof(text) : 0, fclose(file);

    snd_pcm_ioplug_t *io = &card->io;
    io->version = SND_PCM_IOPLUG_VERSION, io->name = "stand-in", io->callback = &callbacks, io->private_data = card;
    io->flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA;
    io->poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), io->poll_events = POLLIN;
    timerfd_settime(io->poll_fd, 0, &(struct itimerspec){{0, 2000000}, {0, 2000000}}, NULL);
    int error = snd_pcm_ioplug_create(io, name, stream, mode);
    if (error) return error;
    unsigned int access = SND_PCM_ACCESS_RW_INTERLEAVED, format = SND_PCM_FORMAT_S16_LE, width = 2 * card->channels;
    long least = number(conf, "least_buffer"); /* frames: a long buffer outlasts the stalls of a busy machine */
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_ACCESS, 1, &access);
    snd_pcm_ioplug_set_param_list(io, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_CHANNELS, card->channels, card->channels);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_RATE, 48000, 48000);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 64 * width, number(conf, "period") * width);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_BUFFER_BYTES, (least + 128) * width, 4800000 * width);
    snd_pcm_ioplug_set_param_minmax(io, SND_PCM_IOPLUG_HW_PERIODS, 2, 100000);
    *pcmp = io->pcm;
    return 0;
}
SND_PCM_PLUGIN_SYMBOL(stand_in)
