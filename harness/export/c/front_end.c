/* The front end: from one sample to node->features, before their normalization. */

#define PI 3.14159265358979f

#if DAQU_FRONT_END != DAQU_NONE
static const float input_mean[] = DAQU_INPUT_MEAN, input_std[] = DAQU_INPUT_STD;

/* A line is one channel of a series, or one row of an image. */
static float reading(const daqu_reading *sample, int32_t line, int32_t time)
{
    int32_t channel = line / DAQU_HEIGHT;
    return ((float)sample[line * DAQU_LENGTH + time] - input_mean[channel]) / input_std[channel];
}

/* A padded clip ends with its last reading that is not zero in some channel. */
static int32_t true_length(const daqu_reading *sample)
{
    int32_t length, channel;
    for (length = DAQU_LENGTH; DAQU_PADDED && length > 1; length--)
        for (channel = 0; channel < DAQU_CHANNELS; channel++)
            if (sample[channel * DAQU_LENGTH + length - 1] != 0) return length;
    return length;
}
#endif

#if DAQU_FRONT_END == DAQU_BANDS || DAQU_FRONT_END == DAQU_SPECTROGRAM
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
static void load_window(float (*z)[2], const daqu_reading *sample, int32_t channel, int32_t start,
                        int32_t count)
{
    float mean = 0, step[2], phase[2] = {1, 0};
    int32_t t;
    memset(z, 0, DAQU_WINDOW * sizeof *z);
    for (t = 0; t < count; t++) mean += z[t][0] = reading(sample, channel, start + t);
    mean /= (float)count;
    set_angle(step, 2 * PI / DAQU_WINDOW);
    for (t = 0; t < count; t++, turn(phase, step)) {
        z[t][0] -= mean;
        if (DAQU_FRONT_END == DAQU_SPECTROGRAM) z[t][0] *= (1 - phase[0]) * 0.81649658f;
    }
}

/* Fills cells[channel][band][frame]. */
static void log_energies(daqu_node *node, const daqu_reading *sample, float *cells)
{
    static const int32_t edges[] = DAQU_EDGES;
    const int32_t windows = DAQU_FRAMES * DAQU_HOPS, total = DAQU_CHANNELS * DAQU_CELLS;
    int32_t length = true_length(sample), count = length < DAQU_WINDOW ? length : DAQU_WINDOW;
    int32_t channel, window, band, bin, i;
    float mean = 0;
    memset(cells, 0, (size_t)total * sizeof *cells);
    for (channel = 0; channel < DAQU_CHANNELS; channel++)
        for (window = 0; window < windows; window++) {
            int64_t start = (int64_t)window * (length - count) / (windows - (windows > 1));
            load_window(node->spectrum, sample, channel, (int32_t)start, count);
            fourier(node->spectrum);
            for (band = 0; band < DAQU_BAND_COUNT; band++) {
                float power = 0, bins = (float)(edges[band + 1] - edges[band]);
                for (bin = edges[band]; bin < edges[band + 1]; bin++) {
                    const float *z = node->spectrum[reversed(bin)];
                    power += z[0] * z[0] + z[1] * z[1];
                }
                i = channel * DAQU_CELLS + band * DAQU_FRAMES + window / DAQU_HOPS;
                cells[i] += power / (bins * DAQU_WINDOW * DAQU_HOPS);
            }
        }
    for (i = 0; i < total; i++) mean += cells[i] = logf(cells[i] + DAQU_ENERGY_FLOOR);
    for (i = 0; DAQU_RELATIVE && i < total; i++) cells[i] -= mean / (float)total;
}
#endif

#ifdef DAQU_KEEP_ROWS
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

/* The lowest coefficients of each channel's plane, which is the sample's or the spectrogram's. */
static void transform(daqu_node *node, const daqu_reading *sample)
{
    float across[DAQU_KEEP_COLUMNS], down[DAQU_KEEP_ROWS];
    int32_t line, x, row, k;
#if DAQU_FRONT_END == DAQU_DCT
    const int32_t full = DAQU_LENGTH, width = true_length(sample);
#define PLANE(line, x) reading(sample, line, x)
#else
    const int32_t full = DAQU_FRAMES, width = DAQU_FRAMES;
#define PLANE(line, x) node->cells[line * DAQU_FRAMES + x]
    log_energies(node, sample, node->cells);
#endif
    memset(node->lines, 0, sizeof node->lines);
    memset(node->features, 0, sizeof node->features);
    for (x = 0; x < width; x++) {
        cosines(across, DAQU_KEEP_COLUMNS, x, width, full);
        for (line = 0; line < DAQU_CHANNELS * DAQU_PLANE_ROWS; line++) {
            float value = PLANE(line, x);
            for (k = 0; k < DAQU_KEEP_COLUMNS; k++) node->lines[line][k] += value * across[k];
        }
    }
    for (line = 0; line < DAQU_CHANNELS * DAQU_PLANE_ROWS; line++) {
        float *out = node->features + line / DAQU_PLANE_ROWS * DAQU_KEEP_ROWS * DAQU_KEEP_COLUMNS;
        cosines(down, DAQU_KEEP_ROWS, line % DAQU_PLANE_ROWS, DAQU_PLANE_ROWS, DAQU_PLANE_ROWS);
        for (row = 0; row < DAQU_KEEP_ROWS; row++)
            for (k = 0; k < DAQU_KEEP_COLUMNS; k++) *out++ += down[row] * node->lines[line][k];
    }
}

#elif DAQU_FRONT_END == DAQU_BANDS || DAQU_FRONT_END == DAQU_SPECTROGRAM
static void transform(daqu_node *node, const daqu_reading *sample)
{
    log_energies(node, sample, node->features);
}

#elif DAQU_FRONT_END == DAQU_STATISTICS
static void transform(daqu_node *node, const daqu_reading *sample)
{
    int32_t length = true_length(sample), channel, t;
    float n = (float)length, *out = node->features;
    for (channel = 0; channel < DAQU_CHANNELS; channel++) {
        float last = reading(sample, channel, 0), lowest = last, highest = last;
        float mean = 0, squares = 0, trend = 0, change = 0;
        for (t = 0; t < length; t++) mean += reading(sample, channel, t);
        mean /= n;
        for (t = 0; t < length; t++) {
            float x = reading(sample, channel, t);
            if (x < lowest) lowest = x;
            if (x > highest) highest = x;
            squares += (x - mean) * (x - mean);
            trend += (x - mean) * ((float)t - (n - 1) / 2);
            change += fabsf(x - last);
            last = x;
        }
        *out++ = mean;
        *out++ = sqrtf(squares / n);
        *out++ = lowest;
        *out++ = highest;
        *out++ = last;
        *out++ = length > 1 ? 12 * trend / (n * n - 1) : 0;
        *out++ = length > 1 ? change / (n - 1) : 0;
    }
}

#else
static void transform(daqu_node *node, const daqu_reading *sample)
{
    int32_t i;
    for (i = 0; i < DAQU_FEATURES; i++) node->features[i] = (float)sample[i];
}
#endif
