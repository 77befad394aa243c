// liquid-dsp's side of the benchmark: 256 tones, prefix 32, uncoded 64-QAM, 1500-byte frames.
//
//   liquid tx CAPTURE FRAMES    writes frames of unit power back to back, as cf32
//   liquid rx CAPTURE           prints how many frames passed their check

#include <complex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <liquid/liquid.h>

enum { TONES = 256, PREFIX = 32, TAPER = 4, FRAME_BYTES = 1500, BATCH = 16384 };

static int transmit(FILE *capture, long frames) {
    ofdmflexframegenprops_s settings;
    ofdmflexframegenprops_init_default(&settings);
    settings.check = LIQUID_CRC_32;
    settings.fec0 = settings.fec1 = LIQUID_FEC_NONE;
    settings.mod_scheme = LIQUID_MODEM_QAM64;
    ofdmflexframegen generator = ofdmflexframegen_create(TONES, PREFIX, TAPER, NULL, &settings);

    unsigned char header[8] = {0};
    unsigned char payload[FRAME_BYTES];
    float complex symbol[TONES + PREFIX];
    for (long frame = 0; frame < frames; frame++) {
        for (int at = 0; at < FRAME_BYTES; at++) {
            payload[at] = (unsigned char)rand();
        }
        ofdmflexframegen_assemble(generator, header, payload, FRAME_BYTES);
        for (int last = 0; !last;) {
            last = ofdmflexframegen_write(generator, symbol, TONES + PREFIX);
            if (fwrite(symbol, sizeof symbol, 1, capture) != 1) {
                return EXIT_FAILURE;
            }
        }
    }
    ofdmflexframegen_destroy(generator);
    return EXIT_SUCCESS;
}

static int count_frame(unsigned char *header, int header_ok, unsigned char *payload,
                       unsigned int length, int payload_ok, framesyncstats_s stats, void *good) {
    (void)header, (void)payload, (void)length, (void)stats;
    *(long *)good += header_ok && payload_ok;
    return 0;
}

static int receive(FILE *capture) {
    long good = 0;
    ofdmflexframesync sync =
        ofdmflexframesync_create(TONES, PREFIX, TAPER, NULL, count_frame, &good);
    static float complex samples[BATCH];
    while (!feof(capture) && !ferror(capture)) {
        const size_t count = fread(samples, sizeof *samples, BATCH, capture);
        ofdmflexframesync_execute(sync, samples, (unsigned int)count);
    }
    ofdmflexframesync_destroy(sync);
    printf("%ld\n", good);
    return EXIT_SUCCESS;
}

int main(int count, char **words) {
    const int sends = count == 4 && strcmp(words[1], "tx") == 0;
    if (!sends && !(count == 3 && strcmp(words[1], "rx") == 0)) {
        fputs("usage: liquid tx CAPTURE FRAMES | liquid rx CAPTURE\n", stderr);
        return 2;
    }
    FILE *capture = fopen(words[2], sends ? "wb" : "rb");
    if (capture == NULL) {
        perror(words[2]);
        return 2;
    }
    const int status = sends ? transmit(capture, strtol(words[3], NULL, 10)) : receive(capture);
    return fclose(capture) == 0 ? status : EXIT_FAILURE;
}
