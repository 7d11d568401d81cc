/* Brings a clip to the length of a sample, as the run did. */

#define FILTER_ORDER 10
#define FILTER_EDGE 0.9f /* as a share of the new Nyquist frequency */
#define HALF_PI 1.57079632679490f

/* One section of a Butterworth low-pass filter, over `count` values that lie `step` apart. It
 * starts as if the first had lasted for ever. */
static void smooth(float *values, size_t count, ptrdiff_t step, float edge, float damping)
{
    const float gain = 1 / (1 + edge * (edge + damping));
    float band = 0, low = *values;
    size_t i;
    for (i = 0; i < count; i++) {
        float *value = values + (ptrdiff_t)i * step;
        const float slope = gain * (band + edge * (*value - low));
        *value = low + edge * slope;
        band = 2 * slope - band;
        low = 2 * *value - low;
    }
}

/* Takes out the tones that would alias, forwards and then backwards. The values begin and end
 * at zero, and have room on both sides for their mirror images. */
static void low_pass(float *values, size_t count)
{
    const float ratio = (float)count / DAQU_LENGTH, edge = tanf(HALF_PI * FILTER_EDGE / ratio);
    size_t margin = (size_t)lrintf(3 * FILTER_ORDER * ratio), i;
    int pass;
    if (margin > count - 1) margin = count - 1;
    for (i = 1; i <= margin; i++) {
        *(values - i) = -values[i];
        values[count - 1 + i] = -values[count - 1 - i];
    }
    for (pass = 0; pass < FILTER_ORDER; pass++) {
        const float damping = 2 * sinf(HALF_PI * (float)(2 * pass % FILTER_ORDER + 1) / FILTER_ORDER);
        if (2 * pass < FILTER_ORDER) smooth(values - margin, count + 2 * margin, 1, edge, damping);
        else smooth(values + count - 1 + margin, count + 2 * margin, -1, edge, damping);
    }
}

/* The new reading i, of values that lack the line from 0 at their start to `rise` at their end. */
static float resampled(const float *values, size_t count, size_t i, float rise)
{
    const size_t steps = DAQU_LENGTH > 1 ? DAQU_LENGTH - 1 : 1;
    size_t at = (size_t)((uint64_t)i * (count - 1) / steps), end;
    float part = (float)((uint64_t)i * (count - 1) % steps) / (float)steps, sum = 0;
    if (DAQU_STRETCH_FILTERS || count < 2 * DAQU_LENGTH)
        return values[at] + (part > 0 ? part * (values[at + 1] - values[at]) : 0)
               + rise * (float)i / (float)steps;
    at = (size_t)((uint64_t)i * count / DAQU_LENGTH);
    end = (size_t)((uint64_t)(i + 1) * count / DAQU_LENGTH);
    for (i = at; i < end; i++) sum += values[i] + rise * (float)i / (float)(count - 1);
    return sum / (float)(end - at);
}

int daqu_stretch(const daqu_reading *clip, size_t count, daqu_reading *sample, float *work)
{
    const int is_float = (daqu_reading)0.5f > 0;
    float *values = work + count, rise;
    size_t i, k;
    if (!count) return DAQU_BAD_SAMPLE;
    for (i = 0; i < DAQU_SAMPLE_SIZE; i += DAQU_LENGTH, clip += count) {
        DAQU_REAL first = 0;
        for (k = 0; k < count; k++) {
            DAQU_REAL exact = (DAQU_REAL)clip[k];
            values[k] = (float)exact;
            if (!daqu_is_finite(&values[k])) return DAQU_BAD_SAMPLE;
#ifdef DAQU_SPREADS
            if (is_mark(values[k], i)) return DAQU_BAD_SAMPLE;
            if (DAQU_LIMITS_FIRST) exact = (DAQU_REAL)limited(exact, i) + AT(offsets);
#endif
            if (!k) first = exact;
            values[k] = (float)(exact - first);
        }
        rise = values[count - 1];
        for (k = 1; k < count; k++) values[k] -= rise * ((float)k / (float)(count - 1));
        if (DAQU_STRETCH_FILTERS && count > DAQU_LENGTH) low_pass(values, count);
        for (k = 0; k < DAQU_LENGTH; k++) {
            const DAQU_REAL exact = first + (DAQU_REAL)resampled(values, count, k, rise);
            sample[i + k] = is_float ? (daqu_reading)exact : (daqu_reading)lrintf((float)exact);
        }
    }
    return DAQU_OK;
}
