/* The code for short messages. Integers only, so its bytes equal daqubench's for the same levels.
 * README.md has the layout. */

#define ONE 4096 /* centres, weights and octaves are in these units */
#define CERTAIN 65536
#define MASS ((int64_t)1 << 30)
#define COUNTED 16

typedef struct {
    uint8_t *bytes;
    size_t capacity, size; /* size goes on counting when the bytes are full */
    uint32_t low, range;
} stream;

/* What all coordinates share, and where the coder stands. */
typedef struct {
    int64_t likeness, slope, follow, trust, recent, before;
    int32_t age, group_age, done;
} model;

/* C rounds toward zero, and leaves the shift of a negative number open. These round down. */
static int64_t divide(int64_t a, int64_t b) { return a >= 0 ? a / b : ~(~a / b); }
static int64_t shift(int64_t a, int bits) { return a >= 0 ? a >> bits : ~(~a >> bits); }
static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static int64_t clamp(int64_t a, int64_t low, int64_t top) { return a < low ? low : least(a, top); }
static int64_t magnitude(int64_t a) { return a < 0 ? -a : a; }

static void nudge(int32_t *weight, int64_t change, int32_t limit)
{
    *weight = (int32_t)clamp(*weight + change, -limit, limit);
}

static void put_byte(stream *out, uint32_t byte)
{
    if (out->size < out->capacity) out->bytes[out->size] = (uint8_t)byte;
    out->size++;
}

static void raise_low(stream *out, uint32_t by)
{
    size_t at = out->size;
    out->low += by;
    if (out->low < by && at <= out->capacity)
        while (at > 0 && ++out->bytes[--at] == 0) {} /* the carry */
}

static void shift_out(stream *out)
{
    put_byte(out, out->low >> 24);
    out->low <<= 8;
    out->range <<= 8;
}

/* `chance` is that of a one, which takes the lower part of the range. */
static int put_bit(stream *out, int bit, int64_t chance)
{
    uint32_t split = (uint32_t)(out->range * clamp(chance, 8, CERTAIN - 8) >> 16);
    if (!bit) raise_low(out, split);
    out->range = bit ? split : out->range - split;
    while (out->range < (uint32_t)1 << 24) shift_out(out);
    return bit;
}

/* One or two bytes that stay within the range, whatever follows them. */
static void end_stream(stream *out)
{
    uint32_t gap = 0 - out->low;
    int is_short = (gap & 0xFFFFFF) + 0x1000000 <= out->range;
    raise_low(out, gap & (is_short ? 0xFFFFFFu : 0xFFFFu));
    shift_out(out);
    if (!is_short) shift_out(out);
}

static int put_counted(stream *out, uint32_t seen[2], int bit)
{
    int64_t no = seen[0], yes = seen[1];
    put_bit(out, bit, (2 * yes + 1) * CERTAIN / (2 * (no + yes) + 2));
    seen[bit]++;
    return bit;
}

/* Elias's gamma code of a number from 1. Its length and its second bit are learned. */
static void put_number(stream *out, uint32_t seen[64][2], uint32_t number, int is_power)
{
    int length = 0, place;
    while (length < 30 && put_counted(out, seen[length], number >> (length + 1) != 0)) length++;
    for (place = length - 1; place >= 0 && !is_power; place--) {
        int bit = (int)(number >> place & 1);
        if (place == length - 1) put_counted(out, seen[32 + length], bit);
        else put_bit(out, bit, CERTAIN / 2);
    }
}

/* 4096 * 2^(octaves / 4096), by a parabola within each octave. */
static int64_t exp2_fixed(int64_t octaves)
{
    int64_t part = octaves & (ONE - 1);
    return (ONE + (part * (2689 + (1407 * part >> 12)) >> 12)) << (octaves >> 12);
}

/* The mass of the levels from `threshold` up, under a logistic with longer tails. */
static int64_t mass_from(int32_t threshold, int64_t centre, int64_t sharpness)
{
    int64_t distance = (int64_t)threshold * ONE - ONE / 2 - centre;
    int64_t octaves = magnitude(distance) * sharpness >> 22, beyond;
    octaves = least(least(octaves, (octaves + 5 * ONE) >> 1), (octaves + (int32_t)64 * ONE) >> 3);
    beyond = MASS * ONE / (ONE + exp2_fixed(least(octaves, (int32_t)30 * ONE)));
    return distance > 0 ? beyond : MASS - beyond;
}

/* Returns how much better than the logistic the counts foretold the level. */
static int64_t put_level(stream *out, int32_t level, int64_t centre, int64_t width,
                         uint8_t seen[2 * COUNTED][2], int64_t trust)
{
    int32_t sign = 1, low = -1, high = DAQU_LEVEL_LIMIT, threshold = 0;
    int64_t mass_low = MASS, mass_high = 0, gain = 0, sharpness = ((int64_t)1 << 35) / width;
    while (high - low > 1) {
        int64_t mass = mass_from(threshold, sign * centre, sharpness);
        int64_t smooth = (mass - mass_high + 1) * CERTAIN / (mass_low - mass_high + 2);
        int64_t chance = smooth;
        int bit = sign * level >= threshold;
        if (threshold < COUNTED) {
            uint8_t *tally = seen[COUNTED + sign * threshold];
            int64_t no = tally[0], yes = tally[1];
            int64_t lead = (16 * yes * CERTAIN + smooth) / (16 * (no + yes) + 1) - smooth;
            chance += shift(lead * trust, 12);
            gain += divide((bit ? lead : -lead) * ONE, (bit ? chance : CERTAIN - chance) + 64);
            if (tally[bit] == 255) {
                tally[0] >>= 1;
                tally[1] >>= 1;
            }
            tally[bit]++;
        }
        if (put_bit(out, bit, chance)) {
            low = threshold;
            mass_low = mass;
        } else if (threshold) {
            high = threshold;
            mass_high = mass;
        } else {
            sign = -1;
            low = 1;
            mass_low = MASS - mass;
        }
        threshold = 2 * low >= high ? (low + high) >> 1 : low ? 2 * low : 1;
    }
    return gain;
}

/* Foretells the level's centre and width, codes it, and learns from the miss. */
static void put_coordinate(stream *out, model *all, daqu_coordinate *own, int32_t level)
{
    int64_t value = (int64_t)level * ONE, age = all->age, group_age = all->group_age;
    int64_t log_width = DAQU_OCTAVES + own->width + own->group_width
                        + shift(all->recent * all->follow, 12);
    int64_t width = exp2_fixed(clamp(log_width + 4 * ONE, 0, (int32_t)25 * ONE)) >> 5;
    int64_t mean = divide(own->mean * 8 * group_age, 8 * group_age + 3);
    int64_t plain = shift(mean * all->likeness, 12), farthest = (int64_t)DAQU_LEVEL_LIMIT * ONE;
    int64_t echo = shift(shift(all->before * width, 12) * (all->slope + own->slope), 12);
    int64_t centre = clamp(plain + echo, -farthest, farthest);
    int64_t trust = clamp(all->trust + own->trust, 0, 3840);
    int64_t gain = put_level(out, level, centre, width, own->seen, trust);

    int64_t miss = clamp(divide((value - centre) * ONE, width), -65536, 65536);
    int64_t surprise = magnitude(miss) - 3456, pace = (int32_t)48 * ONE / (all->done + 48);
    int64_t hint = clamp(divide(mean * ONE, width), -3072, 3072);
    all->likeness = clamp(all->likeness + shift(3 * miss * hint * pace, 28), 0, 2 * ONE);
    all->slope = clamp(all->slope + shift(miss * all->before * pace, 28), -ONE, ONE);
    all->follow = clamp(all->follow + shift(surprise * all->recent * pace, 28), 0, 2 * ONE);
    all->trust = clamp(all->trust + shift(gain * pace, 15), 0, ONE);
    nudge(&own->width, divide(3 * surprise, 2 * age + 28), (int32_t)20 * ONE);
    nudge(&own->group_width, divide(5 * surprise, 4 * group_age + 25), (int32_t)20 * ONE);
    nudge(&own->slope, shift(divide(3 * miss * all->before, age + 20), 16), ONE);
    nudge(&own->trust, shift(3 * gain, 7), ONE);
    own->mean += divide(value - own->mean, group_age + 1);
    all->before = clamp(divide((value - plain) * ONE, width), -10240, 10240);
    all->recent = shift(114 * all->recent + 13 * surprise, 7);
    all->done += all->done < 4096;
}

/* From here on, a message holds the first `count` rows of the queue, in order of class. */
static void put_sizes(stream *out, daqu_node *node, uint32_t count)
{
    uint32_t same[2] = {0, 0}, i;
    int group;
    memset(node->taken, 0, sizeof node->taken);
    for (i = 0; i < node->held; i++) node->taken[node->rows[i].group] += node->rows[i].turn < count;
    memset(node->numbers, 0, sizeof node->numbers);
    for (group = 0; group < DAQU_GROUPS; group++)
        if (!group || !put_counted(out, same, node->taken[group] == node->taken[group - 1]))
            put_number(out, node->numbers, node->taken[group] + 1, 0);
}

/* The nearest power of two by ratio, if counts are coarse. */
static uint32_t sent_count(uint32_t count)
{
    uint32_t power = 1;
    if (DAQU_COUNTS == DAQU_UNCOUNTED) return 1;
    while (power < (uint32_t)1 << 30 && (uint64_t)count * count > 2 * (uint64_t)power * power)
        power *= 2;
    return DAQU_COUNTS == DAQU_COARSE ? power : count;
}

static void put_counts(stream *out, daqu_node *node, uint32_t count)
{
    const daqu_row *row, *end = node->rows + node->held;
    uint32_t others = 0;
    memset(node->numbers, 0, sizeof node->numbers);
    for (row = node->rows; row < end; row++)
        if (row->turn < count) others |= sent_count(row->count) & (sent_count(row->count) - 1);
    put_bit(out, !others, CERTAIN / 2);
    for (row = node->rows; row < end; row++)
        if (row->turn < count) put_number(out, node->numbers, sent_count(row->count), !others);
}

static void put_rows(stream *out, daqu_node *node, uint32_t count)
{
    model all = {2560, ONE / 2, ONE, 1792, 0, 0, 0, 0, 0};
    uint32_t i, j, group = 0;
    memset(node->coordinates, 0, sizeof node->coordinates);
    if (!DAQU_CLASSES) node->coordinates[DAQU_COLUMNS - 1].width = DAQU_LABEL_OCTAVES * ONE;
    for (i = 0; i < node->held; i++) {
        const daqu_row *row = &node->rows[i];
        if (row->turn >= count) continue;
        if (row->group != group) all.recent = all.group_age = 0;
        group = row->group;
        all.before = 0;
        for (j = 0; j < DAQU_COLUMNS; j++) {
            daqu_coordinate *own = &node->coordinates[j];
            float value = row->values[j] * (j < DAQU_FEATURES ? 1 : 1 << DAQU_LABEL_OCTAVES);
            int64_t level = lrintf(value / DAQU_STEP), most = DAQU_LEVEL_LIMIT - 1;
            if (!all.group_age) own->mean = own->group_width = 0;
            put_coordinate(out, &all, own, (int32_t)clamp(level, -most, most));
        }
        all.age += all.age < 255;
        all.group_age += all.group_age < 255;
    }
}

/* CRC-16 with the polynomial 0x1021. It starts from a digest of the export's settings. */
static void put_checksum(stream *out)
{
    uint32_t crc = DAQU_SETTINGS;
    size_t i;
    int bit;
    for (i = 0; i < out->size && i < out->capacity; i++) {
        crc ^= (uint32_t)out->bytes[i] << 8;
        for (bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021u : 0)) & 0xFFFF;
    }
    put_byte(out, crc >> 8);
    put_byte(out, crc);
}

/* Returns its size. If that is over `capacity`, the bytes mean nothing. */
static size_t put_message(daqu_node *node, uint32_t count, uint8_t *payload, size_t capacity)
{
    stream out = {NULL, 0, 0, 0, 0xFFFFFFFF};
    out.bytes = payload;
    out.capacity = capacity;
    if (count) {
        put_sizes(&out, node, count);
        if (DAQU_COUNTS != DAQU_UNCOUNTED) put_counts(&out, node, count);
        put_rows(&out, node, count);
        end_stream(&out);
    }
    put_checksum(&out);
    return out.size;
}
