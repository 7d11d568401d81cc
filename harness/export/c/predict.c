#include <math.h>
#include <string.h>

#include "daqu.h"

/* A row of DAQU_OUTPUTS weights for each feature, or for each of a kernel machine's vectors. */
static const float weights[] = DAQU_WEIGHTS, biases[] = DAQU_BIASES;

static void add_row(float *sums, int32_t row, float factor)
{
    int32_t k;
    for (k = 0; k < DAQU_OUTPUTS; k++) sums[k] += factor * weights[row * DAQU_OUTPUTS + k];
}

#ifndef DAQU_VECTORS
static void compute(const float *features, float *outputs)
{
    int32_t j;
    for (j = 0; j < DAQU_FEATURES; j++) add_row(outputs, j, features[j]);
}

#else
/* Adds the rows of the vectors from `first` up to `end`, each weighted by its Gaussian kernel. */
static void add_kernels(const float *features, float *sums, int32_t first, int32_t end)
{
    static const float vectors[] = DAQU_VECTORS; /* in the features' own scale */
    int32_t vector, j;
    for (vector = first; vector < end; vector++) {
        float distance = 0;
        for (j = 0; j < DAQU_FEATURES; j++) {
            float apart = features[j] - vectors[vector * DAQU_FEATURES + j];
            distance += apart * apart;
        }
        distance *= DAQU_SHARPNESS;
        add_row(sums, vector, expf(distance < 60 ? -distance : -60));
    }
}

#ifndef DAQU_INTERCEPTS
static void compute(const float *features, float *outputs)
{
    add_kernels(features, outputs, 0, sizeof weights / sizeof weights[0] / DAQU_OUTPUTS);
}

#else
/* Each class meets each other one. Its output is a soft minimum of its margins. */
static void compute(const float *features, float *outputs)
{
    static const float intercepts[] = DAQU_INTERCEPTS;
    static const int32_t starts[] = DAQU_STARTS; /* of each class's vectors, and their end */
    float support[DAQU_OUTPUTS][DAQU_OUTPUTS];
    int32_t i, j;
    memcpy(support, intercepts, sizeof support);
    for (i = 0; i < DAQU_OUTPUTS; i++) add_kernels(features, support[i], starts[i], starts[i + 1]);
    for (i = 0; i < DAQU_OUTPUTS; i++) {
        float worst = 0, sum = 0;
        for (j = 0; j < DAQU_OUTPUTS; j++)
            if (support[i][j] - support[j][i] < worst) worst = support[i][j] - support[j][i];
        for (j = 0; j < DAQU_OUTPUTS; j++)
            sum += expf(DAQU_MARGIN_TO_LOGIT * (worst - support[i][j] + support[j][i]));
        outputs[i] = DAQU_MARGIN_TO_LOGIT * worst - logf(sum);
    }
}
#endif
#endif

int daqu_predict(daqu_node *node, const daqu_reading *sample, daqu_label *answer)
{
    static const int32_t classes[] = DAQU_OUTPUT_CLASSES;
    const float *features = daqu_features(node, sample);
    float outputs[DAQU_OUTPUTS] = {0};
    int32_t k, best = 0;
    for (k = 0; k < DAQU_FEATURES; k++)
        if (!daqu_is_finite(&features[k])) return DAQU_BAD_SAMPLE;
    compute(features, outputs);
    for (k = 0; k < DAQU_OUTPUTS; k++) {
        outputs[k] += biases[k];
        if (!daqu_is_finite(&outputs[k])) return DAQU_BAD_SAMPLE;
        if (outputs[k] > outputs[best]) best = k;
    }
#if DAQU_CLASSES
    *answer = classes[best];
#else
    (void)classes;
    *answer = (daqu_label)(outputs[0] * DAQU_LABEL_STD + DAQU_LABEL_MEAN) + DAQU_LABEL_OFFSET;
#endif
    return DAQU_OK;
}
