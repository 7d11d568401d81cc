/* A node's code, from `daqubench export`. It is C99, uses no heap, and needs only libm.
 *
 *     static daqu_node node;
 *     daqu_start(&node, serial_number);
 *     daqu_add(&node, sample, label);      for each sample
 *     while ((size = daqu_next_packet(&node, packet, room)) > 0) send(packet, size);
 */
#ifndef DAQU_H
#define DAQU_H

#include <stddef.h>
#include <stdint.h>

/* The choices in daqu_config.h. */
#define DAQU_SUBSAMPLE 1
#define DAQU_PROTOTYPES 2
#define DAQU_UNCOUNTED 0
#define DAQU_COARSE 1
#define DAQU_EXACT 2
#define DAQU_UNLIMITED 0xFFFFFFFFu

#include "daqu_config.h"

#define DAQU_SAMPLE_SIZE (DAQU_CHANNELS * DAQU_HEIGHT * DAQU_LENGTH)
#define DAQU_GROUPS (DAQU_CLASSES ? DAQU_CLASSES : 1)
#define DAQU_COLUMNS (DAQU_FEATURES + !DAQU_CLASSES) /* A regression's label is the last. */
#define DAQU_MOST_CENTRES (DAQU_SQRT ? (DAQU_PER_CLASS - 1) * DAQU_GROUPS + 1 : DAQU_PER_CLASS)

#define DAQU_OK 0
#define DAQU_BAD_LABEL (-1)
#define DAQU_BAD_SAMPLE (-2) /* It holds NaN or infinity, or lies too many steps from zero. */
#define DAQU_NO_ROOM (-3)

#ifdef __cplusplus
extern "C" {
#endif

/* DAQU_REAL is float, or double for data such as 10,000,000 +- 0.1. */
typedef DAQU_READING daqu_reading;
#if DAQU_CLASSES
typedef int32_t daqu_label; /* a position in DAQU_CLASS_NAMES */
#else
typedef DAQU_REAL daqu_label; /* in its own unit */
#endif

/* These three are laid open only so that a node can be a static variable. */
typedef struct {
    float values[DAQU_COLUMNS];
    uint32_t count, group, turn; /* `turn` is its place in the queue for the radio */
    float key; /* a random priority, a distance to the nearest centre, or that centre's number */
} daqu_row;

typedef struct {
    int64_t mean;
    int32_t group_width, width, slope, trust;
    uint8_t seen[32][2];
} daqu_coordinate;

typedef struct {
    float features[DAQU_FEATURES];
#if DAQU_METHOD
    uint32_t random, held, is_queued, bytes_left, packets_left, numbers[64][2];
    uint32_t sizes[DAQU_GROUPS], taken[DAQU_GROUPS];
    daqu_row rows[DAQU_ROWS + 1]; /* in order of class */
    daqu_coordinate coordinates[DAQU_COLUMNS];
#endif
#if DAQU_METHOD == DAQU_PROTOTYPES
    daqu_row centres[DAQU_MOST_CENTRES];
#endif
#ifdef DAQU_SPREADS
    float prepared[DAQU_SAMPLE_SIZE];
#endif
#ifdef DAQU_SCRATCH
    float scratch[DAQU_SCRATCH];
#endif
} daqu_node;

#if DAQU_METHOD
/* Begins an empty message. Give each node a seed of its own. */
void daqu_start(daqu_node *node, uint32_t seed);

/* Takes in DAQU_SAMPLE_SIZE readings in the data's own units, channel after channel. Any number
 * of samples fits. Returns DAQU_OK, or leaves the sample out and returns DAQU_BAD_LABEL or
 * DAQU_BAD_SAMPLE. */
int daqu_add(daqu_node *node, const daqu_reading *sample, daqu_label label);

/* Fills a packet of at most `capacity` bytes with as many rows as fit, and returns its size. Each
 * packet decodes by itself, and `capacity` may differ from call to call. The rows leave the node.
 * It returns 0 when all rows are sent or the budget is spent, and DAQU_NO_ROOM if no row fits:
 * nothing is lost then, so call it again when the radio has more room. */
long daqu_next_packet(daqu_node *node, uint8_t *packet, size_t capacity);

/* Instead of packets: writes all rows as one payload, or as many as the budget holds, and returns
 * its size. After DAQU_NO_ROOM call it again with more room. The payload spends what is left of a
 * budget, so that both calls return 0 until the next daqu_start. */
long daqu_finish(daqu_node *node, uint8_t *payload, size_t capacity);

/* The second half of daqu_add. It takes features as standing for `count` samples. */
int daqu_add_features(daqu_node *node, const float *features, daqu_label label, uint32_t count);
#endif

/* The first half of daqu_add: DAQU_FEATURES normalized features, which last until the next call.
 * The first is NaN if the sample is refused. */
const float *daqu_features(daqu_node *node, const daqu_reading *sample);

#ifdef DAQU_STRETCH_FILTERS
/* Makes a sample of a clip with `count` readings a channel, by stretching or shrinking it as the run
 * did. `work` has room for 3 * count floats. Returns DAQU_OK, or DAQU_BAD_SAMPLE if it has a gap. */
int daqu_stretch(const daqu_reading *clip, size_t count, daqu_reading *sample, float *work);
#endif

/* In daqu_predict.c, if the export has one. Sets `answer` and returns DAQU_OK, or returns
 * DAQU_BAD_SAMPLE. It needs no daqu_start, and leaves the node's rows alone. */
int daqu_predict(daqu_node *node, const daqu_reading *sample, daqu_label *answer);

/* Whether a value is neither NaN nor infinite. It reads the bits, so -ffast-math cannot fool it. */
int daqu_is_finite(const float *value);

#ifdef __cplusplus
}
#endif
#endif
