/* Reads one node's samples, and writes its payload.
 *
 *     encode [SEED] < samples.csv > payload.bin
 *     encode --features < features.csv > payload.bin
 *
 * A line is a label and then a sample's readings, with commas between. With --features it is a
 * label, a count and the normalized features.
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

static daqu_node node;
static daqu_reading sample[DAQU_SAMPLE_SIZE];
static float features[DAQU_FEATURES];
static double numbers[MOST];
static uint8_t payload[100 * ((size_t)DAQU_ROWS * (DAQU_COLUMNS + 1) + DAQU_GROUPS + 1)];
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

static int add_features(long count, daqu_label label)
{
    long j;
    if (count != DAQU_FEATURES + 2) fail("it needs a label, a count and DAQU_FEATURES features");
    if (!is_whole(numbers[1], 1, 2147483647)) fail("the count is no whole number from 1");
    for (j = 0; j < DAQU_FEATURES; j++) features[j] = (float)numbers[j + 2];
    return daqu_add_features(&node, features, label, (uint32_t)numbers[1]);
}

/* A clip that is padded may be short, if all its channels are equally long. */
static int add_sample(long count, daqu_label label)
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
    return daqu_add(&node, sample, label);
}

int main(int argc, char **argv)
{
    int has_features = argc == 2 && !strcmp(argv[1], "--features");
    char *end = NULL;
    long count, size;
    daqu_start(&node, argc > 1 && !has_features ? (uint32_t)strtoul(argv[1], &end, 10) : 0);
    if (argc > 2 || (end && *end)) {
        fputs("usage: encode [SEED | --features] < samples.csv > payload.bin\n", stderr);
        return 2;
    }
    while ((count = read_line()) >= 0) {
        if (!count) continue;
        if (DAQU_CLASSES && !is_whole(numbers[0], 0, DAQU_CLASSES - 1))
            fail("the label is no position in DAQU_CLASS_NAMES");
        if ((has_features ? add_features : add_sample)(count, (daqu_label)numbers[0]) != DAQU_OK)
            fail("a value lies too far outside the training data to be coded");
    }
    size = daqu_finish(&node, payload, sizeof payload);
    if (size < 0 || fwrite(payload, 1, (size_t)size, stdout) != (size_t)size || fflush(stdout))
        fail("the payload cannot be written");
    return 0;
}
