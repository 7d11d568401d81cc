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
/* The sample after the run's recipe, or NULL if it is refused. Gaps are filled, columns are
 * companded or lose their offset, and glitches are cut to their limits. */
static const daqu_input *prepared(daqu_node *node, const daqu_reading *sample)
{
    /* Each constant serves a run of neighbouring readings. */
#define AT(array) array[i / (DAQU_SAMPLE_SIZE / COUNT_OF(array))]
    static const float spreads[] = DAQU_SPREADS, lows[] = DAQU_LOWS, highs[] = DAQU_HIGHS;
    static const DAQU_REAL medians[] = DAQU_MEDIANS;
    static const DAQU_REAL offsets[] = DAQU_OFFSETS, fills[] = DAQU_FILLS;
    static const float marks[] = DAQU_MARKS; /* of a missing value, each in one column */
    static const size_t marked_columns[] = DAQU_MARKED_COLUMNS;
    size_t i, k;
    for (i = 0; i < DAQU_SAMPLE_SIZE; i++) {
        const size_t column = i / (DAQU_SAMPLE_SIZE / COUNT_OF(fills));
        DAQU_REAL exact = (DAQU_REAL)sample[i];
        float value = (float)exact;
        int is_missing = magnitude_bits(&value) > INFINITE_BITS;
        for (k = 0; k < COUNT_OF(marks); k++)
            is_missing |= marked_columns[k] == column && value == marks[k];
        if (is_missing ? !DAQU_FILLS_GAPS : !daqu_is_finite(&value)) return NULL;
        if (is_missing) exact = fills[column];
        if (AT(spreads) > 0)
            exact = (DAQU_REAL)asinhf((float)(exact - AT(medians)) / AT(spreads));
        value = (float)(exact - AT(offsets));
        node->prepared[i] = value < AT(lows) ? AT(lows) : value > AT(highs) ? AT(highs) : value;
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
