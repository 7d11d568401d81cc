/* The front end: from one sample to node->features, before their normalization.
 *
 * Every front end is a list of picks, one for each feature. DAQU_USES_... says which kinds are in
 * it, and no other is compiled. A slot is a channel that some feature reads.
 */

#ifdef DAQU_PICKS
#define PI 3.14159265358979f
#define ENTRIES(array) (int32_t)(sizeof array / sizeof *array)

enum {
    PICK_VALUE, PICK_COSINE, PICK_BAND, PICK_MEAN, PICK_SPREAD, PICK_LEAST, PICK_GREATEST,
    PICK_MEDIAN, PICK_LAST, PICK_SLOPE, PICK_CHANGE, PICK_LOG_CHANGE, PICK_LOG_VARIANCE,
    PICK_RELATIVE_LOG_VARIANCE, PICK_MEAN_LOG_VARIANCE, PICK_SKEWNESS, PICK_LOG_KURTOSIS,
    PICK_CORRELATION, PICK_AUTOCORRELATION
};

/* Four numbers a feature: its kind, slot, row and column. A cosine has its place in DAQU_STRIPS
 * for a slot. A correlation's row is the other slot, and an autocorrelation's is log2 of its lag. */
static const DAQU_PICK_TYPE picks[] = DAQU_PICKS;
static const float input_mean[] = DAQU_INPUT_MEAN, input_std[] = DAQU_INPUT_STD;

static float reading(const daqu_input *sample, int32_t slot, int32_t place)
{
    static const int32_t starts[] = DAQU_INPUT_STARTS;
    return ((float)sample[starts[slot] + place] - input_mean[slot]) / input_std[slot];
}

/* A padded clip ends with its last reading that is not zero in some channel. */
static int32_t true_length(const daqu_input *sample)
{
    int32_t length, channel;
    for (length = DAQU_LENGTH; DAQU_PADDED && length > 1; length--)
        for (channel = 0; channel < DAQU_CHANNELS; channel++)
            if (sample[channel * DAQU_LENGTH + length - 1] != 0) return length;
    return length;
}

#ifdef DAQU_SPECTRAL
#define CELL(slot, band, frame) \
    node->scratch[DAQU_CELLS_AT + ((slot) * DAQU_BAND_COUNT + (band)) * DAQU_FRAMES + (frame)]

/* Multiplies one complex number by another. */
static void turn(float z[2], const float by[2])
{
    float real = z[0] * by[0] - z[1] * by[1];
    z[1] = z[0] * by[1] + z[1] * by[0];
    z[0] = real;
}

static void set_angle(float z[2], float angle)
{
    z[0] = cosf(angle);
    z[1] = sinf(angle);
}

/* In place, by decimation in frequency, so bin k ends up at k's bits reversed. */
static void fourier(float (*z)[2])
{
    int32_t half, k, at;
    for (half = DAQU_WINDOW / 2; half; half /= 2) {
        float step[2], twiddle[2] = {1, 0};
        set_angle(step, -PI / (float)half);
        for (k = 0; k < half; k++, turn(twiddle, step))
            for (at = k; at < DAQU_WINDOW; at += 2 * half) {
                float *a = z[at], *b = z[at + half], real = b[0], imaginary = b[1];
                b[0] = a[0] - real;
                b[1] = a[1] - imaginary;
                a[0] += real;
                a[1] += imaginary;
                turn(b, twiddle);
            }
    }
}

static int32_t reversed(int32_t bin)
{
    int32_t size, at = 0;
    for (size = DAQU_WINDOW; size > 1; size /= 2, bin /= 2) at = 2 * at + bin % 2;
    return at;
}

/* `count` readings less their mean, then zeros. A spectrogram has Hann's taper. */
static void load_window(float (*z)[2], const daqu_input *sample, int32_t slot, int32_t start,
                        int32_t count)
{
    float mean = 0, step[2], phase[2] = {1, 0};
    int32_t t;
    memset(z, 0, DAQU_WINDOW * sizeof *z);
    for (t = 0; t < count; t++) mean += z[t][0] = reading(sample, slot, start + t);
    mean /= (float)count;
    set_angle(step, 2 * PI / DAQU_WINDOW);
    for (t = 0; t < count; t++, turn(phase, step)) {
        z[t][0] -= mean;
        if (DAQU_TAPERED) z[t][0] *= (1 - phase[0]) * 0.81649658f;
    }
}

/* Fills the cells of the slots in DAQU_SPECTRAL with their log energies. */
static void find_energies(daqu_node *node, const daqu_input *sample, int32_t length)
{
    static const int32_t slots[] = DAQU_SPECTRAL, edges[] = DAQU_EDGES;
    const int32_t windows = DAQU_FRAMES * DAQU_HOPS, cells = DAQU_BAND_COUNT * DAQU_FRAMES;
    const int32_t count = length < DAQU_WINDOW ? length : DAQU_WINDOW;
    float (*spectrum)[2] = (float (*)[2])(node->scratch + DAQU_SPECTRUM_AT), mean = 0;
    int32_t i, window, band, bin, cell;
    for (i = 0; i < ENTRIES(slots); i++) {
        float *own = &CELL(slots[i], 0, 0);
        for (window = 0; window < windows; window++) {
            int64_t start = (int64_t)window * (length - count) / (windows - (windows > 1));
            load_window(spectrum, sample, slots[i], (int32_t)start, count);
            fourier(spectrum);
            for (band = 0; band < DAQU_BAND_COUNT; band++) {
                float power = 0, bins = (float)(edges[band + 1] - edges[band]);
                for (bin = edges[band]; bin < edges[band + 1]; bin++) {
                    const float *z = spectrum[reversed(bin)];
                    power += z[0] * z[0] + z[1] * z[1];
                }
                cell = band * DAQU_FRAMES + window / DAQU_HOPS;
                own[cell] += power / (bins * DAQU_WINDOW * DAQU_HOPS);
            }
        }
        for (cell = 0; cell < cells; cell++)
            mean += own[cell] = logf(own[cell] + DAQU_ENERGY_FLOOR);
    }
    for (cell = 0; DAQU_RELATIVE && cell < ENTRIES(slots) * cells; cell++)
        node->scratch[DAQU_CELLS_AT + cell] -= mean / (float)(ENTRIES(slots) * cells);
}
#endif

#ifdef DAQU_STRIPS
#define STRIP(strip, y) node->scratch[DAQU_STRIPS_AT + (strip) * DAQU_PLANE_ROWS + (y)]

/* The DCT-II's first `keep` weights at one of `length` places that are stretched to `full`. */
static void cosines(float *weights, int32_t keep, int32_t place, int32_t length, int32_t full)
{
    float first = cosf(PI * ((float)place + 0.5f) / (float)length), last = first, now = 1;
    float scale = sqrtf((float)full) / (float)length;
    int32_t k;
    for (k = 0; k < keep; k++) {
        float next = 2 * first * now - last;
        weights[k] = now * (k ? 1.41421356f * scale : scale);
        last = now;
        now = next;
    }
}

/* Fills the features that are cosines of a slot's plane: the sample's, or its spectrogram's.
 * A strip is a slot and a column of coefficients, found for each row of that plane. */
static void find_cosines(daqu_node *node, const daqu_input *sample, int32_t length)
{
    static const DAQU_PICK_TYPE strips[] = DAQU_STRIPS;
    float across[DAQU_KEEP_COLUMNS], down[DAQU_KEEP_ROWS], value = 0;
    int32_t x, y, i;
#if DAQU_COSINES_OF_CELLS
    const int32_t full = DAQU_FRAMES, width = DAQU_FRAMES;
#define PLANE(slot, y, x) CELL(slot, y, x)
    (void)sample, (void)length;
#else
    const int32_t full = DAQU_LENGTH, width = length;
#define PLANE(slot, y, x) reading(sample, slot, y * DAQU_LENGTH + x)
#endif
    for (x = 0; x < width; x++) {
        cosines(across, DAQU_KEEP_COLUMNS, x, width, full);
        for (y = 0; y < DAQU_PLANE_ROWS; y++)
            for (i = 0; i < ENTRIES(strips); i += 2) {
                if (!i || strips[i] != strips[i - 2]) value = PLANE(strips[i], y, x);
                STRIP(i / 2, y) += value * across[strips[i + 1]];
            }
    }
    memset(node->features, 0, sizeof node->features);
    for (y = 0; y < DAQU_PLANE_ROWS; y++) {
        cosines(down, DAQU_KEEP_ROWS, y, DAQU_PLANE_ROWS, DAQU_PLANE_ROWS);
        for (i = 0; i < DAQU_FEATURES; i++)
            if (picks[4 * i] == PICK_COSINE)
                node->features[i] += down[picks[4 * i + 2]] * STRIP(picks[4 * i + 1], y);
    }
}
#endif

#ifdef DAQU_MEASURED
#define MEAN(slot) node->scratch[DAQU_MOMENTS_AT + 2 * (slot)]
#define VARIANCE(slot) node->scratch[DAQU_MOMENTS_AT + 2 * (slot) + 1]
#define APART(slot, t) (reading(sample, slot, t) - MEAN(slot))
#define FLOORED(slot) (VARIANCE(slot) + DAQU_ENERGY_FLOOR)

/* Fills the mean and the variance of the slots in DAQU_MEASURED. */
static void find_moments(daqu_node *node, const daqu_input *sample, int32_t length)
{
    static const int32_t slots[] = DAQU_MEASURED;
    int32_t i, t;
    for (i = 0; i < ENTRIES(slots); i++) {
        /* Sums start from the first reading, so that an offset does not drown a quiet channel. */
        float first = reading(sample, slots[i], 0), sum = 0, squares = 0;
        for (t = 0; t < length; t++) sum += reading(sample, slots[i], t) - first;
        MEAN(slots[i]) = first + sum / (float)length;
        for (t = 0; t < length; t++) {
            float apart = APART(slots[i], t);
            squares += apart * apart;
        }
        VARIANCE(slots[i]) = squares / (float)length;
    }
}
#endif

#ifdef DAQU_USES_MEDIAN
/* The lower median, by Hoare's selection. It shuffles the values. */
static float lower_median(float *values, int32_t count)
{
    int32_t middle = (count - 1) / 2, low = 0, high = count - 1;
    while (low < high) {
        float pivot = values[middle];
        int32_t left = low, right = high;
        while (left <= right) {
            while (left < high && values[left] < pivot) left++;
            while (right > low && pivot < values[right]) right--;
            if (left <= right) {
                float moved = values[left];
                values[left++] = values[right];
                values[right--] = moved;
            }
        }
        if (right < middle) low = left;
        if (middle < left) high = right;
    }
    return values[middle];
}
#endif

static float feature(daqu_node *node, const daqu_input *sample, int32_t length, int32_t i)
{
    const int32_t kind = picks[4 * i], slot = picks[4 * i + 1];
    const int32_t row = picks[4 * i + 2], column = picks[4 * i + 3];
    const float n = (float)length;
    float sum = 0, x = 0;
    int32_t t = 0;
    (void)sample, (void)slot, (void)row, (void)column, (void)n, (void)sum, (void)x, (void)t;
    switch (kind) {
#ifdef DAQU_USES_VALUE
    case PICK_VALUE:
        return DAQU_PADDED && column >= length ? 0 : reading(sample, slot, column);
#endif
#ifdef DAQU_USES_BAND
    case PICK_BAND:
        return CELL(slot, row, column);
#endif
#ifdef DAQU_USES_MEAN
    case PICK_MEAN:
        return MEAN(slot);
#endif
#ifdef DAQU_USES_SPREAD
    case PICK_SPREAD:
        return sqrtf(VARIANCE(slot));
#endif
#if defined DAQU_USES_LEAST || defined DAQU_USES_GREATEST
    case PICK_LEAST:
    case PICK_GREATEST:
        for (t = 0; t < length; t++) {
            float next = reading(sample, slot, t);
            if (!t || (kind == PICK_LEAST ? next < x : next > x)) x = next;
        }
        return x;
#endif
#ifdef DAQU_USES_MEDIAN
    case PICK_MEDIAN:
        for (t = 0; t < length; t++) node->scratch[DAQU_SORTED_AT + t] = reading(sample, slot, t);
        return lower_median(node->scratch + DAQU_SORTED_AT, length);
#endif
#ifdef DAQU_USES_LAST
    case PICK_LAST:
        return reading(sample, slot, length - 1);
#endif
#ifdef DAQU_USES_SLOPE
    case PICK_SLOPE:
        for (t = 0; t < length; t++) sum += APART(slot, t) * ((float)t - (n - 1) / 2);
        return length > 1 ? 12 * sum / (n * n - 1) : 0;
#endif
#if defined DAQU_USES_CHANGE || defined DAQU_USES_LOG_CHANGE
    case PICK_CHANGE:
    case PICK_LOG_CHANGE:
        for (t = 0; t < length; t++) {
            float next = reading(sample, slot, t);
            if (t) sum += fabsf(next - x) / (n - 1);
            x = next;
        }
#ifdef DAQU_USES_LOG_CHANGE
        if (kind == PICK_LOG_CHANGE) return logf(sum + sqrtf(DAQU_ENERGY_FLOOR));
#endif
        return sum;
#endif
#ifdef DAQU_USES_LOG_VARIANCE
    case PICK_LOG_VARIANCE:
        return logf(FLOORED(slot));
#endif
#if defined DAQU_USES_MEAN_LOG_VARIANCE || defined DAQU_USES_RELATIVE_LOG_VARIANCE
    case PICK_MEAN_LOG_VARIANCE:
    case PICK_RELATIVE_LOG_VARIANCE:
        for (t = 0; t < DAQU_CHANNELS; t++) sum += logf(FLOORED(t)) / DAQU_CHANNELS;
        return kind == PICK_MEAN_LOG_VARIANCE ? sum : logf(FLOORED(slot)) - sum;
#endif
#if defined DAQU_USES_SKEWNESS || defined DAQU_USES_LOG_KURTOSIS
    case PICK_SKEWNESS:
    case PICK_LOG_KURTOSIS:
        for (x = 1 / sqrtf(FLOORED(slot)); t < length; t++) {
            float z = APART(slot, t) * x;
            sum += z * z * (kind == PICK_SKEWNESS ? z : z * z);
        }
        return kind == PICK_SKEWNESS ? sum / n : logf(1 + sum / n);
#endif
#ifdef DAQU_USES_CORRELATION
    case PICK_CORRELATION:
        for (t = 0; t < length; t++) sum += APART(slot, t) * APART(row, t);
        return sum / (n * sqrtf(FLOORED(slot)) * sqrtf(FLOORED(row)));
#endif
#ifdef DAQU_USES_AUTOCORRELATION
    case PICK_AUTOCORRELATION:
        for (t = 1 << row; t < length; t++) sum += APART(slot, t) * APART(slot, t - (1 << row));
        return sum / (n * FLOORED(slot));
#endif
    default: /* a cosine */
        return node->features[i];
    }
}

static void transform(daqu_node *node, const daqu_input *sample)
{
    int32_t length = true_length(sample), i;
    memset(node->scratch, 0, sizeof node->scratch);
#ifdef DAQU_SPECTRAL
    find_energies(node, sample, length);
#endif
#ifdef DAQU_STRIPS
    find_cosines(node, sample, length);
#endif
#ifdef DAQU_MEASURED
    find_moments(node, sample, length);
#endif
    for (i = 0; i < DAQU_FEATURES; i++) node->features[i] = feature(node, sample, length, i);
}

#else
static void transform(daqu_node *node, const daqu_input *sample)
{
    int32_t i;
    for (i = 0; i < DAQU_FEATURES; i++) node->features[i] = (float)sample[i];
}
#endif
