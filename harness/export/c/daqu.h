/* A node's encoder, from `daqubench export`. It is C99, uses no heap, and needs only libm.
 *
 *     static daqu_node node;
 *     daqu_start(&node, serial_number);
 *     daqu_add(&node, sample, label);                            for each sample
 *     long size = daqu_finish(&node, payload, sizeof payload);   then send `size` bytes
 */
#ifndef DAQU_H
#define DAQU_H

#include <stddef.h>
#include <stdint.h>

/* The choices in daqu_config.h. */
#define DAQU_NONE 0
#define DAQU_DCT 1
#define DAQU_BANDS 2
#define DAQU_SPECTROGRAM 3
#define DAQU_STATISTICS 4
#define DAQU_SUBSAMPLE 1
#define DAQU_PROTOTYPES 2
#define DAQU_UNCOUNTED 0
#define DAQU_COARSE 1
#define DAQU_EXACT 2

#include "daqu_config.h"

#define DAQU_SAMPLE_SIZE (DAQU_CHANNELS * DAQU_HEIGHT * DAQU_LENGTH)
#define DAQU_GROUPS (DAQU_CLASSES ? DAQU_CLASSES : 1)
#define DAQU_COLUMNS (DAQU_FEATURES + !DAQU_CLASSES) /* A regression's label is the last. */
#define DAQU_CELLS (DAQU_BAND_COUNT * DAQU_FRAMES)

#define DAQU_OK 0
#define DAQU_BAD_LABEL (-1)
#define DAQU_BAD_SAMPLE (-2) /* It holds NaN or infinity, or lies too many steps from zero. */
#define DAQU_NO_ROOM (-3)

#ifdef __cplusplus
extern "C" {
#endif

typedef DAQU_READING daqu_reading;
#if DAQU_CLASSES
typedef int32_t daqu_label; /* a position in DAQU_CLASS_NAMES */
#else
typedef float daqu_label; /* in its own unit */
#endif

/* These three are laid open only so that a node can be a static variable. */
typedef struct {
    float values[DAQU_COLUMNS];
    uint32_t count, group;
    float key; /* a random priority, a distance to the nearest centre, or that centre's number */
} daqu_row;

typedef struct {
    int64_t mean;
    int32_t group_width, width, slope, trust;
    uint8_t seen[32][2];
} daqu_coordinate;

typedef struct {
    uint32_t random, held, sizes[DAQU_GROUPS], numbers[64][2];
    daqu_row rows[DAQU_ROWS + 1]; /* in order of class */
    daqu_coordinate coordinates[DAQU_COLUMNS];
    float features[DAQU_FEATURES];
#if DAQU_METHOD == DAQU_PROTOTYPES
    daqu_row centres[DAQU_PER_CLASS];
#endif
#ifdef DAQU_WINDOW
    float spectrum[DAQU_WINDOW][2];
#endif
#ifdef DAQU_KEEP_ROWS
    float lines[DAQU_CHANNELS * DAQU_PLANE_ROWS][DAQU_KEEP_COLUMNS];
#if DAQU_FRONT_END == DAQU_SPECTROGRAM
    float cells[DAQU_CHANNELS * DAQU_CELLS];
#endif
#endif
} daqu_node;

/* Begins an empty message. Give each node a seed of its own. */
void daqu_start(daqu_node *node, uint32_t seed);

/* Takes in DAQU_SAMPLE_SIZE readings in the data's own units, channel after channel. Any number
 * of samples fits. Returns DAQU_OK, or leaves the sample out and returns DAQU_BAD_LABEL or
 * DAQU_BAD_SAMPLE. */
int daqu_add(daqu_node *node, const daqu_reading *sample, daqu_label label);

/* Writes the payload with its checksum, and returns its size. After DAQU_NO_ROOM nothing is lost:
 * call it again with more room. For the next message, call daqu_start. */
long daqu_finish(daqu_node *node, uint8_t *payload, size_t capacity);

/* The two halves of daqu_add, for tests or for a front end in hardware. The first returns
 * DAQU_FEATURES normalized features, which last until its next call. The second takes them as
 * standing for `count` samples. */
const float *daqu_features(daqu_node *node, const daqu_reading *sample);
int daqu_add_features(daqu_node *node, const float *features, daqu_label label, uint32_t count);

#ifdef __cplusplus
}
#endif
#endif
