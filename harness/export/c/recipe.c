/* From readings in the data's own units to normalized features. */

#define COUNT_OF(array) (sizeof array / sizeof array[0])
#define INFINITE_BITS 0x7F800000u
#define NAN_BITS 0x7FC00000u

/* The bits less the sign. They pass through a volatile, so that the compiler assumes nothing. */
static uint32_t magnitude_bits(const float *value)
{
    uint32_t bits;
    volatile uint32_t opaque;
    memcpy(&bits, value, sizeof bits);
    opaque = bits;
    return opaque & 0x7FFFFFFFu;
}

int daqu_is_finite(const float *value) { return magnitude_bits(value) < INFINITE_BITS; }

#ifdef DAQU_SPREADS
/* Each constant serves a run of neighbouring readings. */
#define AT(array) array[i / (DAQU_SAMPLE_SIZE / COUNT_OF(array))]
static const float spreads[] = DAQU_SPREADS, lows[] = DAQU_LOWS, highs[] = DAQU_HIGHS;
static const DAQU_REAL medians[] = DAQU_MEDIANS, offsets[] = DAQU_OFFSETS, fills[] = DAQU_FILLS;

/* Whether the value stands for a gap, in the column of a sample's reading i. */
static int is_mark(float value, size_t i)
{
    static const float marks[] = DAQU_MARKS;
    static const size_t columns[] = DAQU_MARKED_COLUMNS;
    size_t k;
    for (k = 0; k < COUNT_OF(marks); k++)
        if (columns[k] == i / (DAQU_SAMPLE_SIZE / COUNT_OF(fills)) && value == marks[k]) return 1;
    return 0;
}

static float limited(DAQU_REAL exact, size_t i)
{
    const float value = (float)(exact - AT(offsets));
    return value < AT(lows) ? AT(lows) : value > AT(highs) ? AT(highs) : value;
}

/* A channel's readings up to the zeros that fill a padded clip. */
static size_t unpadded_length(const daqu_reading *sample)
{
    size_t length, i;
    for (length = DAQU_LENGTH; DAQU_PADDED && length; length--)
        for (i = length - 1; i < DAQU_SAMPLE_SIZE; i += DAQU_LENGTH) {
            const float value = (float)sample[i];
            if (magnitude_bits(&value)) return length;
        }
    return length;
}

/* The sample after the run's recipe, or NULL if it is refused. Gaps are filled, columns are
 * companded or lose their offset, and glitches are cut to their limits. Padding stays zero. */
static const daqu_input *prepared(daqu_node *node, const daqu_reading *sample)
{
    static const uint8_t is_filled[] = DAQU_IS_FILLED;
    const size_t length = unpadded_length(sample);
    size_t i;
    for (i = 0; i < DAQU_SAMPLE_SIZE; i++) {
        DAQU_REAL exact = (DAQU_REAL)sample[i];
        const float value = (float)exact;
        const int is_missing = magnitude_bits(&value) > INFINITE_BITS || is_mark(value, i);
        node->prepared[i] = 0;
        if (i % DAQU_LENGTH >= length) continue;
        if (is_missing ? !AT(is_filled) : !daqu_is_finite(&value)) return NULL;
        if (is_missing) exact = AT(fills);
        if (AT(spreads) > 0)
            exact = (DAQU_REAL)asinhf((float)(exact - AT(medians)) / AT(spreads));
        node->prepared[i] = limited(exact, i);
    }
    return node->prepared;
}
#else
/* The sample, or NULL if it is refused. A median or an unused channel would hide a NaN. */
static const daqu_input *prepared(daqu_node *node, const daqu_reading *sample)
{
    const int is_float = (daqu_reading)0.5f > 0;
    int32_t i;
    (void)node;
    for (i = 0; is_float && i < DAQU_SAMPLE_SIZE; i++) {
        float value = (float)sample[i];
        if (!daqu_is_finite(&value)) return NULL;
    }
    return sample;
}
#endif

const float *daqu_features(daqu_node *node, const daqu_reading *sample)
{
    /* Each constant serves a run of neighbouring features. */
    static const float mean[] = DAQU_MEAN, std[] = DAQU_STD;
    const size_t a_mean = DAQU_FEATURES / COUNT_OF(mean), a_std = DAQU_FEATURES / COUNT_OF(std);
    const daqu_input *input = prepared(node, sample);
    const uint32_t refused = NAN_BITS;
    size_t j;
    if (!input) return (const float *)memcpy(node->features, &refused, sizeof refused);
    transform(node, input);
    for (j = 0; j < DAQU_FEATURES; j++)
        node->features[j] = (node->features[j] - mean[j / a_mean]) / std[j / a_std];
    return node->features;
}
