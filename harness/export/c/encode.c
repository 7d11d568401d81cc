/* Reads one node's samples, and writes what the node would send.
 *
 *     encode [SEED] < samples.csv > payload.bin
 *     encode SEED --packets BYTES < samples.csv >> packets.csv     a line a packet: nodeSEED,HEX
 *
 * A line is a label and then a sample's readings, with commas between. With --features in place
 * of the seed it is a label, a count and the normalized features.
 *
 * Built with -DPREDICT and daqu_predict.c, it writes the model's answer to each line instead.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daqu.h"

#define MOST (DAQU_SAMPLE_SIZE > DAQU_FEATURES ? DAQU_SAMPLE_SIZE + 2 : DAQU_FEATURES + 2)
#define NO_NUMBER \
    "a value is no finite number. Write plain numbers with commas between, with no header, " \
    "quotes or empty values, and a class as its position."
#define REFUSED "a value marks a gap, or lies too far outside the training data"

static daqu_node node;
static daqu_reading sample[DAQU_SAMPLE_SIZE];
static double numbers[MOST];
static long line;

static void fail(const char *why)
{
    fprintf(stderr, "encode: line %ld: %s\n", line, why);
    exit(2);
}

/* Returns how many numbers the line has, or -1 after the last line. */
static long read_line(void)
{
    char text[64], *end;
    size_t size = 0;
    long count = 0;
    int c = getchar();
    if (c == EOF) return -1;
    for (line++;; c = getchar()) {
        if (c != ',' && c != '\n' && c != EOF) {
            if (size + 1 == sizeof text) fail(NO_NUMBER);
            if (c != '\r' && (c != ' ' || size)) text[size++] = (char)c;
            continue;
        }
        if (c != ',' && !size && !count) return 0;
        if (count == MOST) fail("it has too many values");
        while (size && text[size - 1] == ' ') size--;
        text[size] = '\0';
        numbers[count] = strtod(text, &end);
        if (!size || end != text + size || !(fabs(numbers[count++]) < 3e38)) fail(NO_NUMBER);
        if (c != ',') return count;
        size = 0;
    }
}

static int is_whole(double value, double low, double high)
{
    return value >= low && value <= high && value == floor(value);
}

static int is_reading(double value)
{
    const int is_float = (daqu_reading)0.5 > 0, is_signed = (daqu_reading)-1 < 1;
    const double span = ldexp(1, 8 * (int)sizeof(daqu_reading)), low = is_signed ? -span / 2 : 0;
    return is_float || is_whole(value, low, low + span - 1);
}

/* A clip that is padded may be short, if all its channels are equally long. */
static void read_sample(long count)
{
    const long full = DAQU_SAMPLE_SIZE / DAQU_CHANNELS, length = (count - 1) / DAQU_CHANNELS;
    long i;
    if (!length || (count - 1) % DAQU_CHANNELS || length > full || (!DAQU_PADDED && length < full))
        fail("it needs a label and DAQU_SAMPLE_SIZE readings");
    memset(sample, 0, sizeof sample);
    for (i = 0; i < count - 1; i++) {
        if (!is_reading(numbers[i + 1])) fail("a reading does not fit the type DAQU_READING");
        sample[i / length * full + i % length] = (daqu_reading)numbers[i + 1];
    }
}

#if defined PREDICT || !DAQU_METHOD
int main(void)
{
    daqu_label answer;
    long count;
    while ((count = read_line()) >= 0) {
        if (!count) continue;
        read_sample(count);
        if (daqu_predict(&node, sample, &answer) != DAQU_OK) fail(REFUSED);
        printf("%.*g\n", sizeof answer > 4 ? 17 : 9, (double)answer);
    }
    if (fflush(stdout) || ferror(stdout)) fail("the answers cannot be written");
    return 0;
}

#else
static float features[DAQU_FEATURES];
static uint8_t payload[100 * ((size_t)DAQU_ROWS * (DAQU_COLUMNS + 1) + DAQU_GROUPS + 1)];

static int add_features(long count, daqu_label label)
{
    long j;
    if (count != DAQU_FEATURES + 2) fail("it needs a label, a count and DAQU_FEATURES features");
    if (!is_whole(numbers[1], 1, 2147483647)) fail("the count is no whole number from 1");
    for (j = 0; j < DAQU_FEATURES; j++) features[j] = (float)numbers[j + 2];
    return daqu_add_features(&node, features, label, (uint32_t)numbers[1]);
}

static int add_sample(long count, daqu_label label)
{
    read_sample(count);
    return daqu_add(&node, sample, label);
}

static unsigned long argument(const char *text)
{
    char *end;
    unsigned long number = strtoul(text, &end, 10);
    if (*text < '0' || *text > '9' || *end) {
        fputs("usage: encode [SEED | --features] [--packets BYTES] < samples.csv\n", stderr);
        exit(2);
    }
    return number;
}

static void write_packets(unsigned long seed, size_t room)
{
    long size, i;
    if (room > sizeof payload) room = sizeof payload;
    while ((size = daqu_next_packet(&node, payload, room)) > 0) {
        printf("node%lu,", seed);
        for (i = 0; i < size; i++) printf("%02x", payload[i]);
        putchar('\n');
    }
    if (size == DAQU_NO_ROOM) fail("some rows fit no packet of this size, and are not sent");
}

int main(int argc, char **argv)
{
    int has_features = 0, has_packets = 0, i;
    unsigned long seed = 0, room = 0;
    long count;
    for (i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--features")) has_features = 1;
        else if (strcmp(argv[i], "--packets") || i + 1 == argc) seed = argument(argv[i]);
        else has_packets = 1, room = argument(argv[++i]);
    }
    daqu_start(&node, (uint32_t)seed);
    while ((count = read_line()) >= 0) {
        if (!count) continue;
        if (DAQU_CLASSES && !is_whole(numbers[0], 0, DAQU_CLASSES - 1))
            fail("the label is no position in DAQU_CLASS_NAMES");
        if ((has_features ? add_features : add_sample)(count, (daqu_label)numbers[0]) != DAQU_OK)
            fail(REFUSED);
    }
    if (has_packets) write_packets(seed, room);
    else fwrite(payload, 1, (size_t)daqu_finish(&node, payload, sizeof payload), stdout);
    if (fflush(stdout) || ferror(stdout)) fail("the payload cannot be written");
    return 0;
}
#endif
